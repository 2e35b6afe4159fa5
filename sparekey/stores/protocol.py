"""What every store of accounts can do."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from sparekey.core import addresses
from sparekey.core.account import Account, username_key
from sparekey.core.caveats import Caveat
from sparekey.core.errors import Unavailable, Unsupported
from sparekey.passwords.schemes import Scheme

LOCK_WAIT_SECONDS = 5  # For the lock on an app's store, while we hold our own


class NewAccount(NamedTuple):
    username: str
    email: str | None
    password_hash: str  # empty if there is no password yet
    active: bool = True
    admin: bool = False
    verified: bool = False
    language: str | None = None


@dataclass(frozen=True)
class AccountChange:
    """What to write. None leaves a field as it is, and an empty `email` removes the address."""

    password_hash: str | None = None
    email: str | None = None
    active: bool | None = None
    admin: bool | None = None
    verified: bool | None = None
    sign_out: bool = False
    recovery: bool = False  # The owner may have lost control, so other credentials end too.
    sparing: str | None = None  # the key of a session in the app's own table that stays


class AppSession(NamedTuple):
    """A sign-in that the app made itself."""

    account: Account
    key: str
    created_at: float
    sso: bool


class Ability(StrEnum):
    REGISTER = "register"
    ACTIVATE = "activate or deactivate"
    PROMOTE = "promote"
    DELETE = "delete"
    ADDRESS = "change the address of"


class AccountReader(ABC):
    """Look-ups take many keys at once, up to a chunk, and leave out those that find nothing."""

    name: str
    abilities: frozenset[Ability]
    numeric_ids = False
    has_admins = False
    owns_sessionid_cookie = False

    @abstractmethod
    def by_ids(self, ids: Collection[str]) -> dict[str, Account]: ...

    @abstractmethod
    def by_names(self, names: Collection[str]) -> dict[str, Account]:
        """By username, in the letter case that the app itself demands."""

    @abstractmethod
    def _near_addresses(self, wanted: Collection[str]) -> Iterable[Account]:
        """At least the accounts that have one of these addresses."""

    @abstractmethod
    def page(self, search: str = "", offset: int = 0, limit: int = 50) -> list[Account]:
        """In order of username, those with `search` in their name or address."""

    @abstractmethod
    def count(self, search: str = "") -> int: ...

    @abstractmethod
    def walk(self) -> Iterator[Account]:
        """Every account in order of username, in little memory."""

    @abstractmethod
    def admins(self) -> list[Account]:
        """The active ones."""

    def caveats(self) -> list[Caveat]:
        return []

    def left_out(self) -> str | None:
        """A warning, if the store holds accounts that cannot be read."""
        return None

    def known_caveats(self) -> list[Caveat]:
        """For where an outage must not become an error. It then claims nothing."""
        try:
            return self.caveats()
        except Unavailable:
            return [Caveat.SESSIONS]

    def app_session(self, token: str) -> AppSession | None:
        return None

    def require(self, ability: Ability) -> None:
        if ability not in self.abilities:
            raise Unsupported(f"The {self.name} store cannot {ability} accounts. Do that in the app itself.")

    def by_id(self, account_id: str) -> Account | None:
        return self.by_ids([account_id]).get(account_id)

    def by_name(self, name: str) -> Account | None:
        return self.by_names([name]).get(name)

    def by_addresses(self, wanted: Collection[str]) -> dict[str, list[Account]]:
        owners: dict[str, list[Account]] = {}
        for account in self._near_addresses(wanted) if wanted else ():
            for key in set(map(addresses.key, account.addresses)):
                owners.setdefault(key, []).append(account)
        return {address: found for address in wanted if (found := owners.get(addresses.key(address)))}

    def by_address(self, address: str) -> list[Account]:
        return self.by_addresses([address]).get(address, [])

    def named_alike(self, names: Collection[str]) -> list[Account]:
        """At least those with one of these names in any letter case."""
        keys = set(map(username_key, names))
        return [account for account in self.walk() if username_key(account.username) in keys] if keys else []

    def by_loose_names_or_addresses(self, typed: Collection[str]) -> dict[str, list[Account]]:
        """Also the one account that has the name in another case. Hits and misses run the same queries."""
        addressed, named = self.by_addresses([text for text in typed if "@" in text]), self.by_names(typed)
        alike: dict[str, list[Account]] = {}
        for account in self.named_alike(typed):
            alike.setdefault(username_key(account.username), []).append(account)
        loose = {text: same for text in typed if len(same := alike.get(username_key(text), [])) == 1}
        return loose | {name: [account] for name, account in named.items()} | addressed

    def by_names_or_addresses(self, typed: Collection[str]) -> dict[str, list[Account]]:
        """An address comes first, so that nobody can divert it by taking it as a username."""
        found = self.by_addresses([text for text in typed if "@" in text])
        named = self.by_names([text for text in typed if text not in found])
        return found | {name: [account] for name, account in named.items()}


class AccountStore(AccountReader):
    scheme: Scheme

    @abstractmethod
    def hash_kinds(self) -> Collection[str]:
        """The kinds of hash that are stored, as `formats.kind_of` names them."""

    @abstractmethod
    def add(self, new: NewAccount) -> Account | None:
        """None if the name is taken."""

    @abstractmethod
    def update(self, accounts: Collection[Account], change: AccountChange) -> list[Account]:
        """Changes those whose stamp is still the one given, and returns them as they now are."""

    @abstractmethod
    def restore(self, hashes: Mapping[Account, str]) -> list[Account]:
        """Like `update`, but gives each account a hash of its own, and signs nobody out."""

    @abstractmethod
    def delete(self, account: Account) -> None: ...

    def check_name(self, username: str) -> None:
        """Raises Unsupported if the app forbids this name for a new account."""
        return

    def end_app_session(self, key: str) -> None:
        return None

    def probe(self) -> None:
        """Raises if the app's store cannot take a new password just now. It changes nothing."""
        return

    def faults(self) -> list[str]:
        """Why no reset can succeed."""
        return []

    def unreachable(self) -> list[Account]:
        """Those whose stored address no request can find. It reads every row."""
        return []

    def warnings(self) -> list[str]:
        return []

    def close(self) -> None:
        return None


def unreachable_warning(accounts: list[Account]) -> str:
    names = ", ".join(ascii(account.username) for account in accounts[:5])
    return (
        f"No request can reach {len(accounts):,} of the stored addresses, which are malformed or oddly "
        "padded. "
        f"Correct them in the app: {names}{' and more' * (len(accounts) > 5)}."
    )
