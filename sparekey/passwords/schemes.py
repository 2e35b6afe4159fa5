"""The hashes that we write: our own, and the one that an app's login reads."""

import base64
import secrets
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import argon2
import bcrypt
import nacl.pwhash

from sparekey.core.errors import Problem
from sparekey.passwords import formats

OWASP_MEMORY_KIB = 19456


@dataclass(frozen=True)
class Scheme:
    make: Callable[[str], str]
    own: bool = False  # our own store normalises passwords and replaces old hashes
    max_bytes: int | None = None
    tag: str = ""  # what we put before such a hash to know it again; the app never sees it

    @cached_property
    def sample(self) -> formats.Hash:
        parsed = formats.parse(self.make(secrets.token_urlsafe()))
        assert parsed is not None
        return parsed

    def unmatchable(self) -> str:
        """Stops a password from working without saying that the account signs in through SSO."""
        return self.sample.scrambled()


def argon2id(password: str, memory_kib: int, passes: int, lanes: int = 1) -> str:
    if lanes == 1:  # libsodium is twice as fast, but has only one lane.
        return nacl.pwhash.argon2id.str(
            password.encode(), opslimit=passes, memlimit=memory_kib * 1024
        ).decode()
    return argon2.PasswordHasher(passes, memory_kib, lanes).hash(password)


def own(memory_kib: int, passes: int, lanes: int) -> Scheme:
    if memory_kib * 1024 * passes > formats.MAX_MEMORY_PASSES:
        raise Problem("ARGON2_MEMORY_KIB times ARGON2_TIME_COST must not pass 2 GiB. Lower one of them.")
    return Scheme(
        lambda text: argon2id(unicodedata.normalize("NFC", text), memory_kib, passes, lanes), own=True
    )


def _bcrypt(secret: bytes, cost: int) -> str:
    return bcrypt.hashpw(secret, bcrypt.gensalt(cost)).decode()


def _crudauth(password: str, cost: int) -> str:
    return formats.CRUDAUTH_TAG + _bcrypt(
        formats.crudauth_input(unicodedata.normalize("NFKC", password)), cost
    )


def _django(password: str, rounds: int) -> str:
    salt = secrets.token_hex(16)  # Django rewrites a hash whose salt is under 22 characters
    digest = base64.b64encode(formats.pbkdf2("sha256", password, salt, rounds)).decode()
    return f"pbkdf2_sha256${rounds}${salt}${digest}"


def _potato(password: str, rounds: int) -> str:
    salt = secrets.token_hex(16)
    return f"{salt}${formats.pbkdf2('sha256', password, salt, rounds).hex()}"


_BCRYPT_COSTS = range(4, formats.MAX_BCRYPT_COST + 1)

# By name: how it is made, its usual cost, and the costs allowed.
_FOREIGN: dict[str, tuple[Callable[[str, int], str], int, range]] = {
    "argon2id": (lambda password, passes: argon2id(password, OWASP_MEMORY_KIB, passes), 2, range(1, 17)),
    "bcrypt": (lambda password, cost: _bcrypt(password.encode(), cost), 12, _BCRYPT_COSTS),
    "crudauth": (_crudauth, 12, _BCRYPT_COSTS),
    "pbkdf2_sha256": (_django, 1_000_000, range(1000, formats.MAX_PBKDF2_ROUNDS + 1)),
    "potato": (_potato, formats.POTATO_ROUNDS, range(formats.POTATO_ROUNDS, formats.POTATO_ROUNDS + 1)),
}


def foreign(name: str | None, cost: int | None = None) -> Scheme:
    if name not in _FOREIGN:
        raise Problem(f"ACCOUNTS_HASH_SCHEME must be one of {', '.join(_FOREIGN)}; found {name or 'none'}.")
    make, usual, allowed = _FOREIGN[name]
    if cost is not None and cost not in allowed:
        raise Problem(f"ACCOUNTS_HASH_COST for {name} must be {allowed[0]} to {allowed[-1]}; found {cost}.")
    return Scheme(
        lambda password: make(password, cost or usual),
        max_bytes=formats.BCRYPT_BYTES if name == "bcrypt" else None,
        tag=formats.CRUDAUTH_TAG if name == "crudauth" else "",
    )
