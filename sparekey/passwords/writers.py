"""The hash schemes that we can write, each with its default costs and their limits."""

import hashlib
import secrets
import string
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import argon2
import bcrypt
import nacl.pwhash

from sparekey.passwords import algorithms as a
from sparekey.passwords import formats
from sparekey.passwords.algorithms import to_base64

if TYPE_CHECKING:
    from sparekey.passwords.recipes import Recipe


def argon2id(password: str, memory_kib: int, passes: int, lanes: int = 1) -> str:
    if lanes == 1:  # libsodium is twice as fast, but has only one lane.
        return nacl.pwhash.argon2id.str(
            password.encode(), opslimit=passes, memlimit=memory_kib * 1024
        ).decode()
    return argon2.PasswordHasher(passes, memory_kib, lanes).hash(password)


def _argon2(password: str, r: "Recipe") -> str:
    if r.variant == "id":
        return argon2id(password, r.memory_kib, r.cost, r.lanes)
    return argon2.PasswordHasher(r.cost, r.memory_kib, r.lanes, type=argon2.Type[r.variant.upper()]).hash(
        password
    )


def _bcrypt(start: str, secret: Callable[[str], bytes]) -> Callable[[str, "Recipe"], str]:
    def write(password: str, r: "Recipe") -> str:
        made = bcrypt.hashpw(secret(password)[: a.BCRYPT_BYTES], bcrypt.gensalt(r.cost)).decode()
        return f"{start}${r.variant}{made[3:]}"

    return write


def _salt() -> str:
    return secrets.token_hex(16)  # Django rewrites a hash whose salt is under 22 characters.


def _short_salt() -> str:
    """Returns a salt of Werkzeug's length, since apps size their columns for that."""
    return "".join(secrets.choice(string.ascii_letters + string.digits) for _ in range(16))


def _django_pbkdf2(password: str, r: "Recipe") -> str:
    digest = a.pbkdf2(r.variant, password, (salt := _salt()).encode(), r.cost)
    return f"pbkdf2_{r.variant}${r.cost}${salt}${to_base64(digest)}"


def _hex_pbkdf2(password: str, r: "Recipe") -> str:
    digest = a.pbkdf2("sha256", password, (salt := _salt()).encode(), r.cost)
    return f"pbkdf2_sha256${r.cost}${salt}${digest.hex()}"


def _potato(password: str, r: "Recipe") -> str:
    return _hex_pbkdf2(password, r).split("$", 2)[2]


def _werkzeug_pbkdf2(password: str, r: "Recipe") -> str:
    digest = a.pbkdf2(r.variant, password, (salt := _short_salt()).encode(), r.cost)
    return f"pbkdf2:{r.variant}:{r.cost}${salt}${digest.hex()}"


def _jellyfin(password: str, r: "Recipe") -> str:
    digest = a.pbkdf2("sha512", password, salt := secrets.token_bytes(16), r.cost)
    return f"$PBKDF2-SHA512$iterations={r.cost}${salt.hex().upper()}${digest.hex().upper()}"


def _aspnet(password: str, r: "Recipe") -> str:
    digest = a.pbkdf2(r.variant, password, salt := secrets.token_bytes(16), r.cost, 32)
    return to_base64(
        a.ASPNET_HEADER.pack(1, a.ASPNET_ALGORITHMS.index(r.variant), r.cost, 16) + salt + digest
    )


def _django_scrypt(password: str, r: "Recipe") -> str:
    digest = a.scrypt(password, (salt := _salt()[:22]).encode(), r.cost, r.block_size, r.lanes)
    return f"scrypt${r.cost}${salt}${r.block_size}${r.lanes}${to_base64(digest)}"


def _werkzeug_scrypt(password: str, r: "Recipe") -> str:
    digest = a.scrypt(password, (salt := _short_salt()).encode(), r.cost, r.block_size, r.lanes)
    return f"scrypt:{r.cost}:{r.block_size}:{r.lanes}${salt}${digest.hex()}"


def _better_auth(password: str, r: "Recipe") -> str:
    digest = a.scrypt(password, (salt := _salt()).encode(), r.cost, 16, 1)
    return f"{salt}:{digest.hex()}"


def _by_passlib(password: str, r: "Recipe") -> str:
    from passlib.registry import get_crypt_handler

    handler = get_crypt_handler(f"pbkdf2_{r.variant}" if r.scheme == "passlib_pbkdf2" else r.scheme)
    return str(
        handler.using(rounds=r.cost, **{"ident": r.variant} if r.scheme == "phpass" else {}).hash(password)
    )


def _md5_crypt(password: str, r: "Recipe") -> str:
    from passlib.registry import get_crypt_handler

    return str(get_crypt_handler(r.scheme).hash(password))


def _ldap_sha(password: str, r: "Recipe") -> str:
    salt = secrets.token_bytes(8 if r.variant.startswith("SS") else 0)
    digest = hashlib.new(a.LDAP_DIGESTS[r.variant], password.encode() + salt).digest()
    return f"{{{r.variant}}}{to_base64(digest + salt)}"


class Writer(NamedTuple):
    """The function that writes one scheme's hashes, with the scheme's allowed costs and defaults."""

    write: Callable[[str, "Recipe"], str]
    rank: int  # Of two schemes in one table, the higher is likely the app's newer one.
    costs: range
    defaults: dict[str, Any]
    max_bytes: int | None = None


_BCRYPT, _ROUNDS = range(4, a.MAX_BCRYPT_COST + 1), range(1000, a.MAX_PBKDF2_ROUNDS + 1)
_SCRYPT, _CRYPT = range(2, 2**21 + 1), range(1000, a.MAX_CRYPT_ROUNDS + 1)
_2B = {"variant": "2b", "cost": 12}

WRITERS = {
    "argon2id": Writer(
        _argon2, 5, range(1, 2049), {"variant": "id", "cost": 2, "memory_kib": 19456, "lanes": 1}
    ),
    "apr_md5_crypt": Writer(_md5_crypt, 0, range(1000, 1001), {"cost": 1000}, a.MAX_CRYPT_BYTES // 2),
    "aspnet": Writer(_aspnet, 2, _ROUNDS, {"variant": "sha512", "cost": 100_000}),
    "bcrypt": Writer(_bcrypt("", str.encode), 3, _BCRYPT, _2B, a.BCRYPT_BYTES),
    "bcrypt_sha256": Writer(_bcrypt("bcrypt_sha256$", a.django_bcrypt_input), 3, _BCRYPT, _2B),
    "better_auth": Writer(_better_auth, 4, range(16384, 16385), {"cost": 16384}),
    "crudauth": Writer(_bcrypt(formats.CRUDAUTH_TAG, a.crudauth_input), 3, _BCRYPT, _2B),
    "django_scrypt": Writer(_django_scrypt, 4, _SCRYPT, {"cost": 16384, "block_size": 8, "lanes": 5}),
    "formula": Writer(lambda digest, _: digest, 2, range(a.MAX_PBKDF2_ROUNDS + 1), {}),
    "jellyfin": Writer(_jellyfin, 2, _ROUNDS, {"cost": 210_000}),
    "ldap_sha": Writer(_ldap_sha, -1, range(1, 2), {"variant": "SSHA", "cost": 1}),
    "md5_crypt": Writer(_md5_crypt, 0, range(1000, 1001), {"cost": 1000}, a.MAX_CRYPT_BYTES // 2),
    "passlib_pbkdf2": Writer(_by_passlib, 2, _ROUNDS, {"variant": "sha256", "cost": 29_000}),
    "pbkdf2_sha256": Writer(_django_pbkdf2, 2, _ROUNDS, {"variant": "sha256", "cost": 1_000_000}),
    "pbkdf2_sha256_hex": Writer(_hex_pbkdf2, 2, _ROUNDS, {"cost": 600_000}),
    "phpass": Writer(_by_passlib, 0, range(7, 21), {"variant": "P", "cost": 13}, a.MAX_CRYPT_BYTES // 2),
    "potato": Writer(_potato, 2, range(a.POTATO_ROUNDS, a.POTATO_ROUNDS + 1), {"cost": a.POTATO_ROUNDS}),
    "sha256_crypt": Writer(_by_passlib, 1, _CRYPT, {"cost": 5000}, a.MAX_CRYPT_BYTES // 2),
    "sha512_crypt": Writer(_by_passlib, 1, _CRYPT, {"cost": 5000}, a.MAX_CRYPT_BYTES // 2),
    "werkzeug_pbkdf2": Writer(_werkzeug_pbkdf2, 2, _ROUNDS, {"variant": "sha256", "cost": 1_000_000}),
    "werkzeug_scrypt": Writer(_werkzeug_scrypt, 4, _SCRYPT, {"cost": 32768, "block_size": 8, "lanes": 1}),
    "wordpress": Writer(_bcrypt("$wp", a.wordpress_input), 4, _BCRYPT, {"variant": "2y", "cost": 10}),
}
