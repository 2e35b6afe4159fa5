import base64
import hashlib
import unicodedata

import bcrypt
import pytest

from sparekey.passwords import schemes, writers
from sparekey.passwords.hasher import Hasher, PasswordMatch

COMPOSED = "crème brûlée 2026"
DECOMPOSED = unicodedata.normalize("NFD", COMPOSED)


def hasher(scheme=None, observe=lambda seconds: None):
    return Hasher(scheme or schemes.own(1024, 1, 1), 1, list, observe)


def older_crudauth(password):
    digest = base64.b64encode(hashlib.sha256(password.encode()).digest())
    return "crudauth$" + bcrypt.hashpw(digest, bcrypt.gensalt(4)).decode()


@pytest.mark.parametrize("chosen", [COMPOSED, DECOMPOSED])
@pytest.mark.parametrize("typed", [COMPOSED, DECOMPOSED])
def test_both_accent_forms_match_our_own_hash(chosen, typed):
    assert hasher().verify(typed, hasher().make(chosen)) is PasswordMatch.RIGHT


def test_a_password_is_never_trimmed_or_cut():
    password = f" {'x' * 1000}y "
    stored = hasher().make(password)

    verdicts = [hasher().verify(typed, stored) for typed in (password, password.strip(), password[:-2])]

    assert verdicts == [PasswordMatch.RIGHT, PasswordMatch.WRONG, PasswordMatch.WRONG]


def test_another_cost_format_or_unicode_form_is_due_for_an_upgrade():
    for typed, stored in [
        (COMPOSED, writers.argon2id(COMPOSED, 2048, 1)),
        (COMPOSED, schemes.foreign("bcrypt", 4).make(COMPOSED)),
        (DECOMPOSED, writers.argon2id(DECOMPOSED, 1024, 1)),
    ]:
        assert hasher().verify(typed, stored) is PasswordMatch.RIGHT_BUT_OLD


def test_an_apps_hash_is_over_the_bytes_as_typed_and_is_never_upgraded():
    attached = hasher(schemes.foreign("pbkdf2_sha256", 1000))

    assert attached.verify(DECOMPOSED, attached.make(COMPOSED)) is PasswordMatch.WRONG
    assert attached.verify(COMPOSED, writers.argon2id(COMPOSED, 1024, 1)) is PasswordMatch.RIGHT


def test_crudauths_hashes_match_over_the_normal_form_or_the_raw_one():
    attached = hasher(schemes.foreign("crudauth", 4))

    assert attached.verify("wide fish", attached.make("ｗｉｄｅ ﬁsh")) is PasswordMatch.RIGHT
    assert attached.verify("ｗｉｄｅ ﬁsh", older_crudauth("ｗｉｄｅ ﬁsh")) is PasswordMatch.RIGHT


@pytest.mark.parametrize("stored", [None, "", "!", "$2b$12$cut-off", f"$2b$31${'.' * 53}", COMPOSED])
def test_no_usable_hash_is_a_wrong_password_that_costs_a_hash(stored):
    hashes = []
    watched = hasher(observe=hashes.append)
    watched.warm_up()
    hashes.clear()

    assert watched.verify(stored or "", stored) is PasswordMatch.WRONG
    assert len(hashes) == 1
