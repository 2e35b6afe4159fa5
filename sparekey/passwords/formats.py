"""The formats of hash that we read, and how each is spelled.

A pattern's groups are named as the fields of a `Recipe`, so that a stored hash tells how to write its like.
"""

import hashlib
import re
import secrets
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

from sparekey.passwords import algorithms as a
from sparekey.passwords.algorithms import Parts, from_base64

CRUDAUTH_TAG = "crudauth$"  # its hashes look like plain bcrypt, so we mark them


def with_slashes(password: str) -> str:
    """Escapes quotes and backslashes, as PHP's addslashes does."""
    return re.sub(r"""['"\\]""", r"\\\g<0>", password)


def as_wordpress_takes_it(password: str) -> str:
    return with_slashes(password.strip(" \t"))


@dataclass(frozen=True)
class Format:
    """One format of hash: the regular expression that recognises it, and how to check a password."""

    name: str
    scheme: str | None  # The recipe that writes it, if we can.
    spelling: str
    matches: Callable[[str, Parts], bool]
    affordable: Callable[[Parts], bool] = lambda _: True
    zero: str = "A"  # A letter of its salt's and digest's alphabet, whose low bits are zero.
    normal: Callable[[str], str] | None = None  # What its maker does to a password first.

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        return re.compile(self.spelling)


Pbkdf2 = Callable[[Parts], tuple[str, bytes, int, bytes]]  # The algorithm, salt, rounds and digest.
Scrypt = Callable[[Parts], tuple[int, int, int]]
Decode = Callable[[str], bytes]


def _pbkdf2(name: str, scheme: str | None, spelling: str, fields: Pbkdf2, zero: str = "A") -> Format:
    def affordable(parts: Parts) -> bool:
        algorithm, _, rounds, digest = fields(parts)
        return a.pbkdf2_is_affordable(algorithm, rounds, len(digest))

    return Format(
        name, scheme, spelling, lambda word, p: a.matches_pbkdf2(word, *fields(p)), affordable, zero
    )


def _spelled(salt: Decode, digest: Decode, algorithm: str = "", rounds: int = 0) -> Pbkdf2:
    return lambda p: (
        algorithm or (p["variant"] or "sha1").lower(),
        salt(p["salt"]),
        rounds or int(p["cost"]),
        digest(p["digest"]),
    )


def _scrypt(scheme: str | None, spelling: str, cost: Scrypt, salt: Decode, digest: Decode) -> Format:
    return Format(
        "scrypt",
        scheme,
        spelling,
        lambda word, p: a.matches_scrypt(word, salt(p["salt"]), cost(p), digest(p["digest"])),
        lambda p: a.scrypt_is_affordable(*cost(p)),
        "0" if digest is _hex else "A",
    )


def _scrypt_cost(parts: Parts) -> tuple[int, int, int]:
    return int(parts["cost"]), int(parts["block_size"]), int(parts["lanes"])


def _bcrypt(
    name: str,
    scheme: str,
    start: str,
    secret: Callable[[str], bytes],
    normal: Callable[[str], str] | None = None,
) -> Format:
    return Format(
        name,
        scheme,
        start + _BCRYPT,
        lambda word, p: a.matches_bcrypt(secret(word), p),
        lambda p: int(p["cost"]) <= a.MAX_BCRYPT_COST,
        ".",
        normal,
    )


def _crypt(handler: str, start: str, salt: str, digest: int, scheme: str | None = None) -> Format:
    return Format(
        "crypt",
        scheme,
        rf"(?P<prefix>{LABEL})?(?P<hash>{start}(?P<salt>{salt})\$(?P<digest>{_CRYPT}{{{digest}}}))",
        partial(a.matches_crypt, handler),
        lambda p: int(p.groupdict().get("cost") or 0) <= a.MAX_CRYPT_ROUNDS,
        ".",
    )


def _ldap(variant: str) -> Format:
    """Returns a format such as `{SSHA}`: the base64 of a digest, and of its salt where SS names one."""
    letters = -(-hashlib.new(a.LDAP_DIGESTS[variant]).digest_size * 4 // 3)
    count = f"{letters + 1},200" if variant.startswith("SS") else letters
    spelling = rf"\{{(?P<variant>{variant})\}}(?P<salt>)(?P<digest>{_BASE64}{{{count}}})=*"
    return Format("LDAP", "ldap_sha", spelling, a.matches_ldap)


_NUMBER = r"[1-9][0-9]{0,19}"
_BASE64, _CRYPT, _HEX = "[A-Za-z0-9+/]", "[./A-Za-z0-9]", "[0-9a-f]"
_SALT = r"(?P<salt>[!-#%-~]{1,128})"
_COST = rf"(?P<cost>{_NUMBER})"
LABEL = r"\{[A-Za-z][\w@.-]{2,40}\}"  # As Spring, LDAP and Dovecot name a scheme.
_SHA = "(?P<variant>sha1|sha256|sha512)"
_BCRYPT = (
    r"(?P<hash>\$(?P<variant>2[aby])\$(?P<cost>0[4-9]|[1-3][0-9])\$"
    rf"(?P<salt>{_CRYPT}{{22}})(?P<digest>{_CRYPT}{{31}}))"
)
_ARGON2 = (
    rf"(?P<prefix>argon2|{LABEL})?(?P<hash>\$argon2(?P<variant>id|i|d)\$(?:v=(?P<version>16|19)\$)?"
    rf"m=(?P<memory_kib>{_NUMBER}),t={_COST},p=(?P<lanes>{_NUMBER})\$"
    rf"(?P<salt>{_BASE64}{{11,342}})\$(?P<digest>{_BASE64}{{16,342}}))"
)
_BASE64_END = r"\$(?P<salt>[A-Za-z0-9+/.]{2,342})=*\$(?P<digest>[A-Za-z0-9+/.]{22,342})=*"
_SHA_CRYPT_ROUNDS = rf"(?:rounds={_COST}\$)?"
_text, _hex = str.encode, bytes.fromhex

FORMATS = (
    Format("Argon2", "argon2id", _ARGON2, a.matches_argon2, a.argon2_is_affordable),
    _bcrypt("bcrypt", "bcrypt", rf"(?P<prefix>bcrypt\$|{LABEL})?", _text),
    _bcrypt(
        "CRUDAuth",
        "crudauth",
        re.escape(CRUDAUTH_TAG),
        a.crudauth_input,
        partial(unicodedata.normalize, "NFKC"),
    ),
    _bcrypt("bcrypt_sha256", "bcrypt_sha256", r"bcrypt_sha256\$", a.django_bcrypt_input),
    _bcrypt("WordPress", "wordpress", r"\$wp", a.wordpress_input, as_wordpress_takes_it),
    _pbkdf2(
        "Potato",
        "potato",
        rf"(?P<salt>{_HEX}{{32}})\$(?P<digest>{_HEX}{{64}})",
        _spelled(_text, _hex, "sha256", a.POTATO_ROUNDS),
        "0",
    ),
    _pbkdf2(
        "PBKDF2",
        "pbkdf2_sha256",
        rf"pbkdf2_(?P<variant>sha256|sha1)\${_COST}\${_SALT}\$(?P<digest>{_BASE64}{{43}}|{_BASE64}{{27}})=",
        _spelled(_text, from_base64),
    ),
    _pbkdf2(
        "PBKDF2",
        "pbkdf2_sha256_hex",
        rf"pbkdf2_sha256\${_COST}\${_SALT}\$(?P<digest>{_HEX}{{64}})",
        _spelled(_text, _hex, "sha256"),
        "0",
    ),
    _pbkdf2(
        "PBKDF2",
        "werkzeug_pbkdf2",
        rf"pbkdf2:{_SHA}:{_COST}\${_SALT}\$(?P<digest>{_HEX}{{40}}|{_HEX}{{64}}|{_HEX}{{128}})",
        _spelled(_text, _hex),
        "0",
    ),
    _pbkdf2(
        "PBKDF2",
        "passlib_pbkdf2",
        rf"\$pbkdf2(?:-{_SHA})?\${_COST}{_BASE64_END}",
        _spelled(from_base64, from_base64),
    ),
    _pbkdf2(
        "PBKDF2",
        None,
        rf"(?:\$pbkdf2|\{{PBKDF2)(?:-(?i:{_SHA}))?(?:\$i=|\}}){_COST}(?:,l=\d+)?{_BASE64_END}",
        _spelled(from_base64, from_base64),
    ),
    _pbkdf2(
        "PBKDF2",
        "jellyfin",
        rf"\$PBKDF2-SHA512\$iterations={_COST}\$(?P<salt>[0-9A-F]{{32}})\$(?P<digest>[0-9A-F]{{128}})",
        _spelled(_hex, _hex, "sha512"),
    ),
    _pbkdf2(
        "PBKDF2",
        None,
        rf"\{{pbkdf2\}}(?P<salt>{_HEX}{{16}})(?P<digest>{_HEX}{{64}})",
        _spelled(_hex, _hex, "sha1", 185_000),
        "0",
    ),
    _pbkdf2(
        "PBKDF2",
        None,
        rf"\{{pbkdf2(?:@SpringSecurity_v5_8)?\}}(?P<salt>{_HEX}{{32}})(?P<digest>{_HEX}{{64}})",
        _spelled(_hex, _hex, "sha256", 310_000),
        "0",
    ),
    _pbkdf2(
        "ASP.NET Identity",
        "aspnet",
        rf"AQAAAA[AEI]{_BASE64}{{5}}AAAAE(?P<salt>[A-P]{_BASE64}{{21}})(?P<digest>{_BASE64}{{43}})==",
        a.aspnet_fields,
    ),
    _pbkdf2(
        "ASP.NET Identity",
        None,
        rf"A(?P<salt>[A-P]{_BASE64}{{21}})(?P<digest>{_BASE64}{{43}})==",
        a.aspnet_fields,
    ),
    _scrypt(
        "django_scrypt",
        rf"scrypt\${_COST}\${_SALT}\$(?P<block_size>{_NUMBER})\$(?P<lanes>{_NUMBER})\$(?P<digest>{_BASE64}{{86}})==",
        _scrypt_cost,
        _text,
        from_base64,
    ),
    _scrypt(
        "werkzeug_scrypt",
        rf"scrypt:{_COST}:(?P<block_size>{_NUMBER}):(?P<lanes>{_NUMBER})\${_SALT}\$(?P<digest>{_HEX}{{128}})",
        _scrypt_cost,
        _text,
        _hex,
    ),
    replace(
        _scrypt(
            "better_auth",
            rf"(?P<salt>{_HEX}{{32}}):(?P<digest>{_HEX}{{128}})",
            lambda _: (16384, 16, 1),
            _text,
            _hex,
        ),
        normal=partial(unicodedata.normalize, "NFKC"),
    ),
    _scrypt(
        None,
        rf"\{{scrypt(?:@\w+)?\}}\$(?P<packed>{_HEX}{{5,6}}){_BASE64_END}",
        a.spring_scrypt_cost,
        from_base64,
        from_base64,
    ),
    _scrypt(
        None,
        rf"\$scrypt\$ln=(?P<exponent>\d\d?),r=(?P<block_size>{_NUMBER}),p=(?P<lanes>{_NUMBER}){_BASE64_END}",
        lambda p: (2 ** int(p["exponent"]), int(p["block_size"]), int(p["lanes"])),
        from_base64,
        from_base64,
    ),
    Format(
        "Firebase",
        None,
        r"\$fbscrypt\$v=1,n=(?P<exponent>\d\d?),r=(?P<block_size>\d\d?),p=1,"
        rf"ss=(?P<separator>{_BASE64}{{0,88}})=*,sk=(?P<key>{_BASE64}{{22,342}})=*{_BASE64_END}",
        a.matches_firebase,
        lambda p: a.scrypt_is_affordable(*a.firebase_cost(p)),
    ),
    Format(
        "phpass",
        "phpass",
        rf"(?P<hash>\$(?P<variant>[PH])\$(?P<exponent>[5-9A-S])(?P<salt>{_CRYPT}{{8}})(?P<digest>{_CRYPT}{{22}}))",
        partial(a.matches_crypt, "phpass"),
        lambda p: 2 ** a.CRYPT_ALPHABET.index(p["exponent"]) <= a.MAX_CRYPT_ROUNDS,
        ".",
        as_wordpress_takes_it,
    ),
    _crypt("sha512_crypt", rf"\$6\${_SHA_CRYPT_ROUNDS}", _CRYPT + "{0,16}", 86, "sha512_crypt"),
    _crypt("sha256_crypt", rf"\$5\${_SHA_CRYPT_ROUNDS}", _CRYPT + "{0,16}", 43, "sha256_crypt"),
    _crypt("md5_crypt", r"\$1\$", _CRYPT + "{0,8}", 22, "md5_crypt"),
    _crypt("apr_md5_crypt", r"\$apr1\$", _CRYPT + "{0,8}", 22, "apr_md5_crypt"),
    Format(
        "crypt",
        None,
        rf"\{{(?i:crypt)\}}(?P<hash>(?P<salt>{_CRYPT}{{2}})(?P<digest>{_CRYPT}{{11}}))",
        partial(a.matches_crypt, "des_crypt"),
        zero=".",
    ),
    Format(
        "Spring's SHA-256",
        None,
        rf"\{{sha256\}}(?P<salt>{_HEX}{{16}})(?P<digest>{_HEX}{{64}})",
        a.matches_spring_sha256,
        zero="0",
    ),
    *(_ldap(variant) for variant in a.LDAP_DIGESTS),
    Format(
        "LDAP",
        None,
        rf"\{{(?i:S?(?P<variant>MD5|SHA(?:256|384|512)?))\}}(?P<salt>)(?P<digest>{_BASE64}{{22,200}})=*",
        a.matches_ldap,
    ),
)


@dataclass(frozen=True, slots=True)
class Hash:
    """A stored hash, parsed into its format and its parts."""

    format: Format
    parts: Parts

    @property
    def affordable(self) -> bool:
        try:
            return self.format.affordable(self.parts)
        except ValueError:  # It cannot be decoded, so it matches nothing, at no cost.
            return True

    def matches(self, password: str) -> bool:
        try:
            return self.format.matches(password, self.parts)
        except ValueError:  # well spelled, but with parameters that its algorithm refuses
            return False

    @property
    def kind(self) -> str:
        """This hash with its salt and digest zeroed.

        It costs as much to check, and stands for all like it.
        """
        text = self.parts.string
        for start, end in (self.parts.span("salt"), self.parts.span("digest")):
            text = text[:start] + self.format.zero * (end - start) + text[end:]
        return text

    def scrambled(self) -> str:
        """Returns a well-formed hash like this one that no password matches."""
        text, (start, end) = self.parts.string, self.parts.span("digest")
        noise = secrets.token_hex(8)[: end - start - 1]  # hex digits are in every format's alphabet
        noise = noise.upper() if text[start:end].isupper() else noise
        return text[:start] + noise + text[start + len(noise) :]


def parse(text: str) -> Hash | None:
    for candidate in FORMATS if text else ():
        if parts := candidate.pattern.fullmatch(text):
            return Hash(candidate, parts)
    return None


def usable(text: str) -> Hash | None:
    """Returns the parsed hash, or None if it is malformed or too costly to check."""
    parsed = parse(text)
    return parsed if parsed and parsed.affordable else None


def hash_kind_of(text: str) -> str:
    """Returns the `Hash.kind` of a stored hash, or "" if it is not usable."""
    parsed = usable(text)
    return parsed.kind if parsed else ""
