"""An account, as every store gives it and every flow takes it."""

import hashlib
import unicodedata
from typing import NamedTuple

from sparekey.core import addresses

MAX_USERNAME = 254  # Many apps use the address as the name.
MAX_PASSWORD = 1024

# What stands in place of an account's hash. The empty text means that it has no password yet.
SSO_ONLY = "!"  # The account signs in through SSO, and must not get a password by a reset.
HIDDEN = "hidden"  # The account has a password, but its store shows no hashes.
DAMAGED = "damaged"  # An import held no hash here. The value is not kept, since it may be a password.

RECOVERY = "recovery address"  # The source of a contact that is kept in our own database.

_INVISIBLE = dict.fromkeys(
    [0xAD, 0x200B, 0x200E, 0x200F, *range(0x202A, 0x202F), *range(0x2060, 0x206A), 0xFEFF]
)


class Contact(NamedTuple):
    """An address of an account's owner."""

    address: str
    source: str = "email"  # The column, attribute or key that it came from.
    proved: bool = True  # Whether the app holds that the owner reads it.
    added_at: float = 0  # Of a recovery address: when the password's holder added it. 0 if an admin did.


class Account(NamedTuple):
    """An account, as it was when its store read it."""

    id: str
    username: str
    contacts: tuple[Contact, ...]  # The main one comes first.
    password_hash: str
    stamp: str  # It changes with the password and the contacts, which ends every link and session.
    active: bool = True
    admin: bool = False
    verified: bool = True
    language: str | None = None
    # What a later account with the same id or name would not share: a UUID, or the time of creation.
    identity: str = ""
    # Why it gets no public reset and is left out of a reset of everyone, such as "in the admins' group".
    privileged: str | None = None

    @property
    def email(self) -> str | None:
        """The main address, to which mail goes unless the owner asks by another."""
        return self.contacts[0].address if self.contacts else None

    @property
    def addresses(self) -> list[str]:
        """The addresses that may get a link: the main one, and the others that are proved."""
        return [each.address for place, each in enumerate(self.contacts) if each.proved or not place]

    def reached_at(self, address: str) -> "Account":
        """Returns the account with this address as its main one, if it is one of its `addresses`."""
        for contact in self.contacts[1:]:
            if contact.proved and addresses.key(contact.address) == addresses.key(address):
                others = (each for each in self.contacts if each is not contact and each.proved)
                return self._replace(contacts=(contact, *others))
        return self

    @property
    def fingerprint(self) -> str:
        """A digest that outlasts passwords and addresses, and that a later account with this id lacks."""
        return stamp(self.id, self.identity or self.username)

    @property
    def sso_only(self) -> bool:
        return self.password_hash == SSO_ONLY

    @property
    def may_reset_itself(self) -> bool:
        """Whether its owner may reset its password without an admin."""
        return self.active and not (self.sso_only or self.privileged)

    @property
    def has_password(self) -> bool:
        return self.password_hash not in ("", SSO_ONLY)

    @property
    def needs_password(self) -> bool:
        """Whether its owner has yet to choose a password, and has no SSO to sign in by."""
        return self.password_hash in ("", DAMAGED)

    def __repr__(self) -> str:
        return f"Account({self.username!r})"


def contacts_of(address: str | None, source: str = "email", proved: bool = True) -> tuple[Contact, ...]:
    """Returns the contacts that one stored address makes: none if it is blank."""
    return (Contact(bare, source, proved),) if address and (bare := address.strip()) else ()


def username_key(username: str) -> str:
    """Returns what all spellings of a username share, whatever their letter case and Unicode form."""
    return unicodedata.normalize("NFC", username.strip()).lower()


def as_meant(pasted: str) -> str:
    """Strips the invisible marks that come along when text is copied from a contact card."""
    return pasted.translate(_INVISIBLE).strip()


def checked_username(text: str) -> str:
    """Returns the name without outer spaces, or raises ValueError with the rule that it breaks."""
    username = text.strip()
    if not 0 < len(username) <= MAX_USERNAME:
        raise ValueError(f"A username has 1 to {MAX_USERNAME} characters.")
    if not username.isprintable() and any(
        unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in username
    ):
        raise ValueError("A username has no control characters.")
    return username


def stamp(*facts: object) -> str:
    """Returns a short digest of the facts, for `Account.stamp`."""
    # Not repr, which spells some letters differently from one Python to the next.
    return hashlib.blake2b(ascii(facts).encode(), digest_size=12).hexdigest()
