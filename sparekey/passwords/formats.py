"""The hash formats that we read: how each is spelled, checked and priced."""

import base64
import hashlib
import hmac
import re
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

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

POTATO_ROUNDS = 100_000
BCRYPT_BYTES = 72  # all that bcrypt reads
CRUDAUTH_TAG = "crudauth$"  # its hashes look like plain bcrypt, so we mark them

Parts = re.Match[str]


@dataclass(frozen=True)
class Format:
    name: str
    pattern: re.Pattern[str]
    matches: Callable[[str, Parts], bool]
    affordable: Callable[[Parts], bool]
    zero: str = "A"  # the first letter of its salt's and digest's alphabet
    normal_form: Literal["NFKC"] | None = None


def pbkdf2(algorithm: str, password: str, salt: str, rounds: int) -> bytes:
    return hashlib.pbkdf2_hmac(algorithm, password.encode(), salt.encode(), rounds)


def crudauth_input(password: str) -> bytes:
    return base64.b64encode(hashlib.sha256(password.encode()).digest())


def _argon2(password: str, parts: Parts) -> bool:
    encoded = parts["hash"].encode()
    try:
        if parts["type"] == "id" and parts["version"] == "19" and parts["p"] == "1" and _is_usual(parts):
            return nacl.pwhash.verify(encoded, password.encode())  # libsodium is twice as fast
        return argon2.PasswordHasher().verify(encoded, password)
    except (nacl.exceptions.InvalidkeyError, argon2.exceptions.VerificationError):
        return False


def _is_usual(parts: Parts) -> bool:
    return (len(parts["salt"]), len(parts["digest"])) == (22, 43)


def _argon2_affordable(parts: Parts) -> bool:
    memory = int(parts["m"]) * 1024
    passes = int(parts["t"])
    return (
        memory <= MAX_MEMORY
        and max(memory, 2**20) * passes <= MAX_MEMORY_PASSES
        and int(parts["p"]) <= MAX_LANES
    )


def _bcrypt(secret: bytes, parts: Parts) -> bool:
    return bcrypt.checkpw(secret[:BCRYPT_BYTES], parts["hash"].encode())


def _crudauth(password: str, parts: Parts) -> bool:
    return _bcrypt(crudauth_input(password), parts)


def _django_bcrypt(password: str, parts: Parts) -> bool:
    return _bcrypt(hashlib.sha256(password.encode()).hexdigest().encode(), parts)


def _bcrypt_affordable(parts: Parts) -> bool:
    return int(parts["cost"]) <= MAX_BCRYPT_COST


def _django_pbkdf2(password: str, parts: Parts) -> bool:
    digest = pbkdf2(parts["algorithm"], password, parts["salt"], int(parts["rounds"]))
    return hmac.compare_digest(base64.b64encode(digest).decode().rstrip("="), parts["digest"])


def _scrypt(password: str, parts: Parts) -> bool:
    n, r, p = int(parts["n"]), int(parts["r"]), int(parts["p"])
    digest = hashlib.scrypt(
        password.encode(), salt=parts["salt"].encode(), n=n, r=r, p=p, maxmem=2 * MAX_MEMORY
    )
    return hmac.compare_digest(base64.b64encode(digest).decode().rstrip("="), parts["digest"])


def _scrypt_affordable(parts: Parts) -> bool:
    memory, passes = 128 * int(parts["n"]) * int(parts["r"]), int(parts["p"])
    return memory <= MAX_MEMORY and passes <= MAX_LANES and memory * passes <= MAX_MEMORY_PASSES // 2


def _potato(password: str, parts: Parts) -> bool:
    return hmac.compare_digest(
        pbkdf2("sha256", password, parts["salt"], POTATO_ROUNDS).hex(), parts["digest"]
    )


_NUMBER = r"[1-9][0-9]{0,19}"
_BASE64 = "[A-Za-z0-9+/]"
_SALT = r"(?P<salt>[!-#%-~]{1,128})"
_ARGON2 = (
    rf"(?:argon2)?(?P<hash>\$argon2(?P<type>id|i|d)\$(?:v=(?P<version>16|19)\$)?m=(?P<m>{_NUMBER}),t=(?P<t>{_NUMBER}),"
    rf"p=(?P<p>{_NUMBER})\$(?P<salt>{_BASE64}{{11,342}})\$(?P<digest>{_BASE64}{{16,342}}))"
)
_BCRYPT = (
    r"(?P<hash>\$2[aby]\$(?P<cost>0[4-9]|[1-3][0-9])\$"
    r"(?P<salt>[./A-Za-z0-9]{22})(?P<digest>[./A-Za-z0-9]{31}))"
)
_PBKDF2 = (
    rf"pbkdf2_(?P<algorithm>sha256|sha1)\$(?P<rounds>{_NUMBER})\${_SALT}\$"
    rf"(?P<digest>{_BASE64}{{43}}|{_BASE64}{{27}})="
)
_SCRYPT = (
    rf"scrypt\$(?P<n>{_NUMBER})\${_SALT}\$(?P<r>{_NUMBER})\$(?P<p>{_NUMBER})\$"
    rf"(?P<digest>{_BASE64}{{86}})=="
)
_POTATO = r"(?P<salt>[0-9a-f]{32})\$(?P<digest>[0-9a-f]{64})"

FORMATS = (
    Format("Argon2", re.compile(_ARGON2), _argon2, _argon2_affordable),
    Format("Potato", re.compile(_POTATO), _potato, lambda _: True, "0"),
    Format("PBKDF2", re.compile(_PBKDF2), _django_pbkdf2, lambda p: int(p["rounds"]) <= MAX_PBKDF2_ROUNDS),
    Format("scrypt", re.compile(_SCRYPT), _scrypt, _scrypt_affordable),
    Format(
        "CRUDAuth", re.compile(re.escape(CRUDAUTH_TAG) + _BCRYPT), _crudauth, _bcrypt_affordable, ".", "NFKC"
    ),
    Format(
        "bcrypt_sha256", re.compile(r"bcrypt_sha256\$" + _BCRYPT), _django_bcrypt, _bcrypt_affordable, "."
    ),
    Format(
        "bcrypt",
        re.compile(r"(?:bcrypt\$)?" + _BCRYPT),
        lambda w, p: _bcrypt(w.encode(), p),
        _bcrypt_affordable,
        ".",
    ),
)

_HASH_LIKE = re.compile(
    r"[0-9a-fA-F]{24,}\$\S*|[0-9a-fA-F]*\$[0-9a-fA-F]{48,}|[^$]{32}\$.{64}"
    r"|(\$2[aby]|\$argon2(id|i|d)|argon2|pbkdf2_sha\d+|bcrypt(_sha256)?|scrypt|crudauth)\$\S*"
    # Those that we cannot check: crypt's, passlib's, Werkzeug's, Django's oldest, and its "no password".
    r"|\$([1567yPH]|2x?|apr1|scrypt|pbkdf2(-sha\d+)?|bcrypt-sha256)\$\S{30,}"
    r"|((pbkdf2|scrypt):[\w:]+|md5|sha1)\$\w*\$[0-9a-f]{32,}|![A-Za-z0-9]{40}"
)


def looks_like_hash(text: str) -> bool:
    """Whether this is a hash, be it a damaged one. Taken for a password, it would sign in whoever read it."""
    return _HASH_LIKE.fullmatch(text) is not None


@dataclass(frozen=True, slots=True)
class Hash:
    format: Format
    parts: Parts

    @property
    def affordable(self) -> bool:
        return self.format.affordable(self.parts)

    def matches(self, password: str) -> bool:
        try:
            return self.format.matches(password, self.parts)
        except ValueError:  # well spelled, but with parameters that its algorithm refuses
            return False

    @property
    def kind(self) -> str:
        """This hash with salt and digest blanked: as costly to check, and one text for each cost."""
        text = self.parts.string
        for start, end in (self.parts.span("salt"), self.parts.span("digest")):
            text = text[:start] + self.format.zero * (end - start) + text[end:]
        return text

    def scrambled(self) -> str:
        """A well-formed hash like this one that no password matches."""
        text, start = self.parts.string, self.parts.start("digest")
        noise = secrets.token_hex(8)  # hex digits are in every format's alphabet
        return text[:start] + noise + text[start + len(noise) :]


def parse(text: str) -> Hash | None:
    for candidate in FORMATS:
        if parts := candidate.pattern.fullmatch(text):
            return Hash(candidate, parts)
    return None


def usable(text: str) -> Hash | None:
    """The hash, unless it is malformed or too costly."""
    parsed = parse(text)
    return parsed if parsed and parsed.affordable else None


def kind_of(text: str) -> str:
    parsed = usable(text)
    return parsed.kind if parsed else ""
