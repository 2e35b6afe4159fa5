"""What a list has where a password should be: the password, a hash in some spelling, or a placeholder."""

import base64
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from sparekey.core.account import DAMAGED
from sparekey.core.errors import Problem
from sparekey.core.hash_shapes import is_hash
from sparekey.passwords import formats
from sparekey.passwords.algorithms import to_base64
from sparekey.settings.sources import read_text

PLACEHOLDER = "placeholder"

_PLACEHOLDER = re.compile(
    r"[\s*•●·#?._\\-]*|x+|\\N|#N/A|[<\[({*]*(null|none|nil|nan|n/a|undefined|empty|hidden|redacted|masked|"
    r"filtered|removed|encrypted|unchanged|unknown|not[ _]set|no[ _]password|blob|binary( data)?)[>\])}*]*"
    r"|(System|Microsoft)\.[\w.\[\]]+|\*\w+\*|.{0,2}\*{4,}.{0,2}"
    r"|\$\{[\w.]+(:[^{}]*)?\}",  # A variable that Keycloak would have filled in.
    re.IGNORECASE,
)
_NO_LOGIN = ("!", "!!")  # What Unix and Django store for an account that no password opens.
_DIGESTS = {"md5": "MD5", "sha1": "SHA", "sha256": "SHA256", "sha512": "SHA512"}


class Firebase(NamedTuple):
    """The password hash parameters of a project."""

    base64_signer_key: str
    base64_salt_separator: str
    rounds: str
    mem_cost: str

    @classmethod
    def read(cls, path: Path) -> "Firebase":
        """Reads the parameters from a file that holds them as Firebase's console shows them."""
        found = dict(
            re.findall(r"""\b(\w++)["']?\s*[:=]\s*["']?([\w+/=-]+)""", read_text(path, "the parameters"))
        )
        if missing := [name for name in cls._fields if name not in found]:
            raise Problem(
                f"{path} lacks {', '.join(missing)}. Copy the hash parameters from Firebase's console."
            )
        return cls(*(found[name] for name in cls._fields))

    def hash(self, digest: str, salt: str) -> str:
        """Joins a user's digest and salt with the project's parameters into one hash that we can check."""
        key, separator, digest, salt = (
            each.replace("-", "+").replace("_", "/") for each in (*self[:2], digest, salt)
        )
        return f"$fbscrypt$v=1,n={self.mem_cost},r={self.rounds},p=1,ss={separator},sk={key}${salt}${digest}"


def secret_of(
    fields: Mapping[str, str], place: str, firebase: Firebase | None, *, never_plain: bool
) -> tuple[str, str | None]:
    """Returns a row's hash as we spell it, and None; or "" and its plaintext password.

    PLACEHOLDER or DAMAGED may stand for the hash. With `never_plain`, the password column holds hashes.
    """
    stored, plain = fields.get("password_hash", ""), fields.get("password", "")
    if not (stored or plain):
        plain = _password_in_credentials(fields.get("credentials", ""))
    algorithm = re.sub(r"[\W_]", "", fields.get("algorithm", "").lower())
    had_text = bool(stored or plain)
    stored, plain = (text if text and not _PLACEHOLDER.fullmatch(text) else "" for text in (stored, plain))
    if stored and plain:
        raise Problem(f"{place}: there is both a password and a password_hash. Keep one.")
    if plain.startswith("{noop}") or stored.startswith("{noop}"):  # Spring's way to say that it is none.
        return "", (plain or stored).removeprefix("{noop}") or None
    is_stored = plain.strip() in _NO_LOGIN or is_hash(_unwrapped(plain.strip()))
    if plain and not (never_plain or algorithm or fields.get("salt") or is_stored):
        return "", plain
    if not (stored := stored or plain.strip()):
        return _from_credentials(fields.get("credentials", "")) or PLACEHOLDER * had_text, None
    stored = _unwrapped(stored)
    if fields.get("salt") and not formats.parse(stored):
        return (firebase.hash(stored, fields["salt"]) if firebase else DAMAGED), None
    return _by_algorithm(stored, algorithm), None


def _unwrapped(stored: str) -> str:
    """Decodes a hash that psql, mysql or Python printed as bytes. Other text is returned as it is."""
    if found := re.fullmatch(r"(?:\\{1,2}x|0x)(24(?:[0-7][0-9a-fA-F])+)", stored):
        return bytes.fromhex(found[1]).decode()
    return found[1] if (found := re.fullmatch(r"b'(\$.*)'", stored)) else stored


def _by_algorithm(stored: str, algorithm: str) -> str:
    if labelled := re.fullmatch(r"\{(MD5|SHA-1|SHA-256)\}([0-9a-f]{32}|[0-9a-f]{40}|[0-9a-f]{64})", stored):
        stored, algorithm = labelled[2], labelled[1].lower().replace("-", "")
    if algorithm in _DIGESTS and re.fullmatch(r"([0-9a-fA-F]{2})+", stored):
        return f"{{{_DIGESTS[algorithm]}}}{to_base64(bytes.fromhex(stored))}"
    if algorithm == "scryptfirebase" and len(parts := stored.split("$")) == 6:
        return Firebase(*parts[2:]).hash(*parts[:2])
    return f"{{CRYPT}}{stored}" if algorithm == "crypt" else stored


def _password_in_credentials(text: str) -> str:
    """Returns the plaintext password in Keycloak's or Okta's `credentials`, or "" if there is none."""
    with suppress(ValueError, RecursionError):
        given = json.loads(text or "[]")
        for credential in given if isinstance(given, list) else [given]:
            match credential:
                case {"type": "password", "value": str(word)} | {"password": {"value": str(word)}}:
                    word.encode()  # JSON can spell half a character, which cannot be hashed.
                    return word
    return ""


def _from_credentials(text: str) -> str:
    """Returns the hash in Keycloak's `credentials` or Auth0's `custom_password_hash`, as we spell it."""
    with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
        given = json.loads(text or "[]")
        if isinstance(given, dict):
            return _from_auth0(given) if "algorithm" in given else ""
        return next((_from_keycloak(each) for each in given if each["type"] == "password"), "")
    return DAMAGED


def _from_keycloak(credential: dict[str, Any]) -> str:
    if "secretData" in credential:
        facts = json.loads(credential["secretData"]) | json.loads(credential["credentialData"])
    else:  # Before version 8.
        facts = credential | {"value": credential["hashedSaltedValue"]}
    if formats.parse(facts["value"]):  # A provider such as bcrypt's stores a whole hash.
        return str(facts["value"])
    end, rounds = f"${facts['salt'].rstrip('=')}${facts['value'].rstrip('=')}", facts["hashIterations"]
    if facts["algorithm"] != "argon2":
        return f"${facts['algorithm']}${rounds}{end}"
    given = {name: items[0] for name, items in facts["additionalParameters"].items()}
    version = 16 if given.get("version") == "1.0" else 19
    return f"$argon2{given['type']}$v={version}$m={given['memory']},t={rounds},p={given['parallelism']}{end}"


def _from_auth0(given: dict[str, Any]) -> str:
    algorithm, stored = given["algorithm"], given["hash"]["value"]
    if "salt" in given or "password" in given:
        return DAMAGED
    if algorithm in _DIGESTS and given["hash"].get("encoding") == "base64":
        stored = base64.urlsafe_b64decode(stored + "==").hex()
    return _by_algorithm(stored, algorithm)
