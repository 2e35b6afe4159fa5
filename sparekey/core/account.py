"""An account, as every store gives it and every flow takes it."""

import hashlib
import unicodedata
from typing import NamedTuple

MAX_USERNAME = 254  # many apps use the address as the name
MAX_PASSWORD = 1024
SSO_ONLY = "!"  # in place of a hash
DAMAGED = "damaged"  # It replaces an imported value that is no hash, since that may be somebody's password.
_INVISIBLE = dict.fromkeys(
    [0xAD, 0x200B, 0x200E, 0x200F, *range(0x202A, 0x202F), *range(0x2060, 0x206A), 0xFEFF]
)


class Account(NamedTuple):
    id: str
    username: str
    email: str | None
    password_hash: str
    stamp: str  # changes with the password and the address; links and sessions die with it
    active: bool = True
    admin: bool = False
    verified: bool = True
    language: str | None = None

    @property
    def sso_only(self) -> bool:
        return self.password_hash == SSO_ONLY

    @property
    def has_password(self) -> bool:
        return self.password_hash not in ("", SSO_ONLY)

    @property
    def needs_password(self) -> bool:
        return self.password_hash in ("", DAMAGED)

    def __repr__(self) -> str:
        return f"Account({self.username!r})"


def username_key(username: str) -> str:
    return unicodedata.normalize("NFC", username.strip()).lower()


def as_meant(pasted: str) -> str:
    """Without the invisible marks that come along when text is copied from a contact card."""
    return pasted.translate(_INVISIBLE).strip()


def checked_username(text: str) -> str:
    username = text.strip()
    if not 0 < len(username) <= MAX_USERNAME:
        raise ValueError(f"A username has 1 to {MAX_USERNAME} characters.")
    if not username.isprintable() and any(
        unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in username
    ):
        raise ValueError("A username has no control characters.")
    return username


def stamp(*facts: object) -> str:
    # Not repr, which spells some letters differently from one Python to the next.
    return hashlib.blake2b(ascii(facts).encode(), digest_size=12).hexdigest()
