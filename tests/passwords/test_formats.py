"""Each format, against the implementation that defines it."""

import importlib.util
from functools import cache
from importlib.metadata import distribution

import argon2
import bcrypt
import nacl.pwhash
import pytest
from crudauth import utils as crudauth
from django.contrib.auth import hashers
from hypothesis import given
from hypothesis import settings as hypothesis
from hypothesis import strategies as st
from passlib import hash as passlib

from sparekey.core.errors import Problem
from sparekey.core.hash_shapes import is_hash
from sparekey.passwords import formats, schemes, writers

AWKWARD = ' pâte à choux \N{KEY} $;" '
LONG = "x" * 80 + "-past-the-bcrypt-limit"
SALT, DIGEST = "A" * 22, "A" * 43


@cache
def potato():
    """Loaded by its path, because its package needs much that is not installed."""
    path = distribution("potato-annotation").locate_file("potato/authentication.py")
    spec = importlib.util.spec_from_file_location("potatos_authentication", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def django(kind, **cheap):
    hasher = type("Cheap", (kind,), cheap)()
    return lambda password: hasher.encode(password, hasher.salt())


def plain_bcrypt(prefix):
    return lambda password: prefix + bcrypt.hashpw(password.encode()[:72], bcrypt.gensalt(4)).decode()[3:]


WRITERS = {
    "pbkdf2_sha256": django(hashers.PBKDF2PasswordHasher, iterations=100),
    "pbkdf2_sha1": django(hashers.PBKDF2SHA1PasswordHasher, iterations=100),
    "django argon2": django(hashers.Argon2PasswordHasher, memory_cost=64),
    "bcrypt_sha256": django(hashers.BCryptSHA256PasswordHasher, rounds=4),
    "scrypt": django(hashers.ScryptPasswordHasher, work_factor=16),
    "argon2id": argon2.PasswordHasher(1, 64, 1).hash,
    "argon2id, lanes": argon2.PasswordHasher(1, 64, 4).hash,
    "argon2id, other lengths": argon2.PasswordHasher(1, 64, 1, hash_len=64, salt_len=8).hash,
    "argon2i": argon2.PasswordHasher(1, 64, 1, type=argon2.Type.I).hash,
    "argon2d": argon2.PasswordHasher(1, 64, 1, type=argon2.Type.D).hash,
    "passlib scrypt": passlib.scrypt.using(rounds=4).hash,
    "potato": lambda password: potato()._hash_password_with_salt(password),
    **{prefix: plain_bcrypt(prefix) for prefix in ("$2a", "$2b", "$2y", "bcrypt$$2b")},
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_hash_matches_its_password_and_no_other(write):
    stored = write(AWKWARD)
    parsed = formats.usable(stored)

    assert parsed.matches(AWKWARD)
    assert not parsed.matches(AWKWARD.strip())
    assert not formats.usable(parsed.scrambled()).matches(AWKWARD)
    assert formats.hash_kind_of(write(LONG)) == formats.hash_kind_of(parsed.kind) == parsed.kind
    assert is_hash(stored)
    assert is_hash(stored[:-20])
    assert formats.parse(stored[:30]) is None


def test_only_plain_bcrypt_ignores_the_end_of_a_long_password():
    cut = [name for name, write in WRITERS.items() if formats.usable(write(LONG)).matches(LONG[:-1])]

    assert cut == ["$2a", "$2b", "$2y", "bcrypt$$2b"]


def test_crudauths_hash_is_read_once_it_is_tagged():
    stored = crudauth.get_password_hash(LONG)

    assert formats.usable(formats.CRUDAUTH_TAG + stored).matches(LONG)


READERS = {
    "pbkdf2_sha256": (1000, hashers.PBKDF2PasswordHasher().verify),
    "crudauth": (4, lambda typed, made: crudauth.verify_password(typed, made.removeprefix("crudauth$"))),
    "potato": (None, lambda typed, made: potato()._verify_password(typed, made)),
    "bcrypt": (4, lambda typed, made: bcrypt.checkpw(typed.encode(), made.encode())),
    "argon2id": (1, lambda typed, made: argon2.PasswordHasher().verify(made, typed)),
}


@pytest.mark.parametrize("name", READERS)
def test_the_app_reads_what_we_write_for_it(name):
    cost, verify = READERS[name]
    password = AWKWARD + "ｗｉｄｅ e\N{COMBINING ACUTE ACCENT}"

    assert verify(password, schemes.foreign(name, cost).make(password))


def test_django_sees_no_reason_to_rewrite_our_hash():
    assert not hashers.PBKDF2PasswordHasher().must_update(schemes.foreign("pbkdf2_sha256").make(AWKWARD))


@hypothesis(derandomize=True, max_examples=25, deadline=None, database=None)
@given(st.text(max_size=200))
def test_libsodium_and_argon2_cffi_read_each_other(password):
    theirs = argon2.PasswordHasher(2, 64, 1)

    assert theirs.verify(writers.argon2id(password, 64, 2), password)
    assert nacl.pwhash.verify(theirs.hash(password).encode(), password.encode())


@pytest.mark.parametrize("lanes", [1, 2])
def test_our_own_hash_has_the_chosen_cost(lanes):
    assert schemes.own(2048, 3, lanes).make(AWKWARD).startswith(f"$argon2id$v=19$m=2048,t=3,p={lanes}$")


@pytest.mark.parametrize(
    "stored",
    [
        f"$argon2id$v=19$m=4194304,t=1,p=1${SALT}${DIGEST}",
        f"$argon2id$v=19$m=8,t=2147483648,p=1${SALT}${DIGEST}",
        f"$argon2id$v=19$m=19456,t=2,p=255${SALT}${DIGEST}",
        f"pbkdf2_sha256$2147483648$salt${DIGEST}=",
        f"scrypt$4194304$salt$8$1${DIGEST * 2}==",
        f"$2b$31${'.' * 53}",
        f"crudauth$$2b$16${'.' * 53}",
    ],
)
def test_a_costly_hash_is_known_but_never_run(stored):
    assert formats.parse(stored)
    assert formats.usable(stored) is None


@pytest.mark.parametrize(
    "stored",
    [
        f"$argon2id$v=19$m=1,t=1,p=1${SALT}${DIGEST}",
        f"$argon2id$v=19$m=8,t=1,p=16${SALT}${DIGEST}",
        f"$argon2id$v=19$m=64,t=1,p=1${'B' * 22}${'B' * 43}",
        f"$argon2id$v=19$m=64,t=1,p=1${'A' * 13}${DIGEST}",
        f"scrypt$1$salt$8$1${DIGEST * 2}==",
        f"scrypt$1000$salt$8$1${DIGEST * 2}==",
        f"$2b$04${'z' * 53}",
    ],
)
def test_parameters_that_the_algorithm_refuses_are_a_wrong_password(stored):
    assert formats.usable(stored).matches(AWKWARD) is False


@pytest.mark.parametrize(
    "stored",
    [
        f"$6${SALT}${DIGEST}",
        f"$y$j9T${SALT}${DIGEST}",
        django(hashers.MD5PasswordHasher)(AWKWARD),
        hashers.make_password(None),
    ],
    ids=["crypt", "yescrypt", "md5", "unusable"],
)
def test_a_hash_that_we_cannot_check_is_still_no_password(stored):
    assert (formats.parse(stored), is_hash(stored)) == (None, True)


@pytest.mark.parametrize(
    "password", [AWKWARD, LONG, "$5$ a day", "$1$dollar", "!important", "abc$123", "a" * 64]
)
def test_a_password_is_not_taken_for_a_hash(password):
    assert not is_hash(password)


def test_a_scheme_that_we_could_not_read_back_is_refused():
    with pytest.raises(Problem, match="ARGON2_MEMORY_KIB"):
        schemes.own(262144, 16, 1)
    with pytest.raises(Problem, match="ACCOUNTS_HASH_COST for bcrypt must be 4 to 15"):
        schemes.foreign("bcrypt", 16)
    with pytest.raises(Problem, match="ACCOUNTS_HASH_SCHEME"):
        schemes.foreign("md5")
