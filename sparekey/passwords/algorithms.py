"""How a password is checked against each format of hash, and what that may cost."""

import base64
import hashlib
import hmac
import re
import struct

import argon2
import bcrypt
import nacl.exceptions
import nacl.pwhash

# A stored hash names its own cost, so without these one row could stall or exhaust a worker.
# Each allows a few seconds of work, well above any published recommendation.
MAX_MEMORY = 256 * 2**20
MAX_MEMORY_PASSES = 2 * 2**30  # bytes of memory times passes over it
MAX_LANES = 16
MAX_PBKDF2_ROUNDS = 5_000_000
MAX_BCRYPT_COST = 15
MAX_CRYPT_ROUNDS = 2**20  # For SHA-crypt and phpass, which run in Python.
MAX_CRYPT_BYTES = 256  # The longest password for those, whose time grows with its length.

POTATO_ROUNDS = 100_000
BCRYPT_BYTES = 72  # all that bcrypt reads
CRYPT_ALPHABET = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
ASPNET_ALGORITHMS = ("sha1", "sha256", "sha512")  # By their number in the hash.
ASPNET_HEADER = struct.Struct(">BIII")  # The version, the algorithm, the rounds and the salt's length.
# The LDAP hashes that we write, each with its algorithm.
LDAP_DIGESTS = {
    **dict.fromkeys(["SHA", "SSHA"], "sha1"),
    **dict.fromkeys(["SHA256", "SSHA256"], "sha256"),
    **dict.fromkeys(["SHA512", "SSHA512"], "sha512"),
}

Parts = re.Match[str]


def from_base64(text: str) -> bytes:
    """Decodes base64 with or without padding, and in passlib's variant, which writes "." for "+"."""
    return base64.b64decode(text.replace(".", "+").rstrip("=") + "==")


def to_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def pbkdf2(algorithm: str, password: str, salt: bytes, rounds: int, length: int | None = None) -> bytes:
    return hashlib.pbkdf2_hmac(algorithm, password.encode(), salt, rounds, length)


def scrypt(password: str, salt: bytes, n: int, r: int, p: int, length: int = 64) -> bytes:
    return hashlib.scrypt(password.encode(), salt=salt, n=n, r=r, p=p, dklen=length, maxmem=2 * MAX_MEMORY)


def crudauth_input(password: str) -> bytes:
    """Returns the digest that CRUDAuth passes to bcrypt in place of the password."""
    return base64.b64encode(hashlib.sha256(password.encode()).digest())


def django_bcrypt_input(password: str) -> bytes:
    """Returns the digest that Django's bcrypt_sha256 passes to bcrypt in place of the password."""
    return hashlib.sha256(password.encode()).hexdigest().encode()


def wordpress_input(password: str) -> bytes:
    """Returns the digest that WordPress passes to bcrypt in place of the password."""
    return base64.b64encode(hmac.digest(b"wp-sha384", password.encode(), "sha384"))


def matches_argon2(password: str, parts: Parts) -> bool:
    encoded = parts["hash"].encode()
    usual = parts["variant"], parts["version"], parts["lanes"], len(parts["salt"]), len(parts["digest"])
    try:
        if usual == ("id", "19", "1", 22, 43):
            return nacl.pwhash.verify(encoded, password.encode())  # libsodium is twice as fast
        return argon2.PasswordHasher().verify(encoded, password)
    except (nacl.exceptions.InvalidkeyError, argon2.exceptions.VerificationError):
        return False


def matches_bcrypt(secret: bytes, parts: Parts) -> bool:
    return bcrypt.checkpw(secret[:BCRYPT_BYTES], parts["hash"].encode())


def matches_pbkdf2(password: str, algorithm: str, salt: bytes, rounds: int, digest: bytes) -> bool:
    return hmac.compare_digest(pbkdf2(algorithm, password, salt, rounds, len(digest)), digest)


def matches_scrypt(password: str, salt: bytes, cost: tuple[int, int, int], digest: bytes) -> bool:
    return hmac.compare_digest(scrypt(password, salt, *cost, len(digest)), digest)


def matches_crypt(handler: str, password: str, parts: Parts) -> bool:
    """Checks a password with the named passlib handler. One over MAX_CRYPT_BYTES never matches."""
    from passlib.registry import get_crypt_handler

    fits = len(password.encode()) <= MAX_CRYPT_BYTES
    return fits and bool(get_crypt_handler(handler).verify(password, parts["hash"]))


def matches_ldap(password: str, parts: Parts) -> bool:
    """Checks an LDAP hash, which is the digest of password and salt, followed by the salt, if any."""
    variant, stored = parts["variant"], from_base64(parts["digest"])
    digest = hashlib.new(LDAP_DIGESTS.get(variant.upper(), variant.lower()), password.encode())
    digest.update(stored[digest.digest_size :])
    return hmac.compare_digest(digest.digest(), stored[: digest.digest_size])


def matches_spring_sha256(password: str, parts: Parts) -> bool:
    digest = bytes.fromhex(parts["salt"]) + password.encode()
    for _ in range(1024):
        digest = hashlib.sha256(digest).digest()
    return hmac.compare_digest(digest.hex(), parts["digest"])


def matches_firebase(password: str, parts: Parts) -> bool:
    """Checks a Firebase hash, which is the project's signer key encrypted under the password's scrypt."""
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    salt = from_base64(parts["salt"]) + from_base64(parts["separator"])
    key = scrypt(password, salt, *firebase_cost(parts), 32)
    encrypted = (
        Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor().update(from_base64(parts["key"]))
    )
    return hmac.compare_digest(encrypted, from_base64(parts["digest"]))


def firebase_cost(parts: Parts) -> tuple[int, int, int]:
    """Returns scrypt's N, r and p for a Firebase hash."""
    return 2 ** int(parts["exponent"]), int(parts["block_size"]), 1


def spring_scrypt_cost(parts: Parts) -> tuple[int, int, int]:
    """Returns scrypt's N, r and p, which Spring packs into one hex number."""
    exponent, r, p = bytes.fromhex(parts["packed"].zfill(6))
    return 2**exponent, r, p


def aspnet_fields(parts: Parts) -> tuple[str, bytes, int, bytes]:
    """Returns the algorithm, salt, rounds and digest that are packed into an ASP.NET Identity hash."""
    stored, at = from_base64(parts.string), ASPNET_HEADER.size
    if stored[0] == 0:  # Before ASP.NET Core.
        return "sha1", stored[1:17], 1000, stored[17:]
    _, algorithm, rounds, _ = ASPNET_HEADER.unpack(stored[:at])
    return ASPNET_ALGORITHMS[algorithm], stored[at : at + 16], rounds, stored[at + 16 :]


def argon2_is_affordable(parts: Parts) -> bool:
    return argon2_cost_is_affordable(int(parts["memory_kib"]), int(parts["cost"]), int(parts["lanes"]))


def argon2_cost_is_affordable(kib: int, passes: int, lanes: int) -> bool:
    memory = kib * 1024
    within = memory <= MAX_MEMORY and lanes <= MAX_LANES
    return within and max(memory, 2**20) * passes <= MAX_MEMORY_PASSES


def scrypt_is_affordable(n: int, r: int, p: int) -> bool:
    memory = 128 * n * r
    return memory <= MAX_MEMORY and p <= MAX_LANES and memory * p <= MAX_MEMORY_PASSES // 2


def pbkdf2_is_affordable(algorithm: str, rounds: int, length: int) -> bool:
    """Returns whether the work is within our limit. Each block of the digest takes all the rounds."""
    return rounds * -(-length // hashlib.new(algorithm).digest_size) <= MAX_PBKDF2_ROUNDS
