"""What every store of accounts does: it finds accounts, and checks, prepares and sets their passwords.

A new store subclasses `AccountStore`. What only some stores can do is in `abilities.py`.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from itertools import islice
from typing import ClassVar, NamedTuple, TypeVar

from sparekey.core import addresses
from sparekey.core.account import Account, username_key
from sparekey.core.caveats import Caveat
from sparekey.core.errors import Unavailable, Unsupported
from sparekey.core.findings import Finding, Status
from sparekey.core.times import Clock
from sparekey.core.values import Refused
from sparekey.settings import Settings
from sparekey.storage import Database
from sparekey.stores.search import Search

LOCK_WAIT_SECONDS = 5  # How long we wait for a lock on an app's store, since we hold our own meanwhile.


@dataclass(frozen=True)
class StoreOptions:
    """What a store is opened with."""

    settings: Settings  # `settings.accounts_url` says where the accounts are.
    clock: Clock = time.time
    db: Database | None = None  # Our own database, where Sparekey runs as a service.
    may_hash: bool = True  # False in the shim, which must not spend its time on hashes.
    create: bool = False  # Whether to make what the app itself would make at its first start.
    time_hash: Callable[[float], None] = lambda seconds: None  # It is told how long each hash took.


class Reason(StrEnum):
    """Why an account gets a new password. The audit log keeps the value."""

    RESET = "reset"
    CHANGE = "change"
    FIRST = "first"  # Someone who is signed in adds a password. It ends no session.
    ACTIVATION = "activation"
    ADMIN = "admin"
    FORCED = "forced"  # The old one must stop working, and nobody knows the new one.

    @property
    def is_recovery(self) -> bool:
        """Whether someone else may have had the account, so that its other credentials should end too."""
        return self in (Reason.RESET, Reason.ADMIN, Reason.FORCED)


@dataclass(frozen=True)
class NewPassword:
    """A password that is ready to be set."""

    secret: str = field(repr=False)  # Its hash, or the password itself for a store that does the hashing.
    # The present password, if the person has just given it, for a store that changes it under their name.
    current: str | None = field(default=None, repr=False)


class Stale:
    """The outcome of a write to an account that has changed, or gone, since it was read."""


class GuessLimit(NamedTuple):
    """The app locks an account at `failures` wrong passwords, and forgets them after `seconds`, if ever."""

    failures: int
    seconds: float | None


class Depth(IntEnum):
    """How closely `diagnose` looks. Each depth is for other callers."""

    OUTAGE = 1  # Each worker, every few seconds: can the store take a password just now?
    SETUP = 2  # Start-up: do the settings fit the store?
    EVERY_ACCOUNT = 3  # `doctor` and `attach`: the set-up, and what only a read of every account shows.


def finding(status: Status, detail: str) -> Finding:
    """Returns a line of `doctor`'s report that is about the store."""
    return Finding("accounts", status, detail)


class Ability:
    """The base of each thing that only some stores can do. A store that can do it inherits from it."""

    verb: ClassVar[str]  # It completes "The store cannot ... accounts".


A = TypeVar("A", bound=Ability)


class AccountReader(ABC):
    """The half of a store that changes nothing, which is all that the shim gets.

    Each look-up has a default that walks through every account, so a large store overrides them. Look-ups
    take up to 1,000 keys at once, and leave out those that find nothing.
    """

    name: str  # As it stands in messages: "the django store".
    lacks: Collection[type[Ability]] = ()  # Abilities that the class has, but not for this app.
    is_remote = False  # Whether it is a RemoteStore, which is never called inside a transaction of ours.
    numeric_ids = False  # Whether the API gives ids as numbers.
    has_admins = False  # Whether an account can be an admin. If not, the panel opens by the API key.
    owns_sessionid_cookie = False  # Whether the app's `sessionid` cookie is none of ours to read.
    max_password_bytes: int | None = None  # Where the app would cut a longer password short.
    trims_passwords = False  # Whether the app drops the spaces around a password.

    def ability(self, wanted: type[A]) -> A | None:
        """Returns the store, typed as having this ability, or None if it does not have it."""
        return self if isinstance(self, wanted) and wanted not in self.lacks else None

    def require(self, wanted: type[A]) -> A:
        """Returns the store as `ability` does, or raises Unsupported with a message for the admin."""
        if (able := self.ability(wanted)) is None:
            raise Unsupported(
                f"The {self.name} store cannot {wanted.verb} accounts. Do that in the app itself."
            )
        return able

    @abstractmethod
    def walk(self) -> Iterator[Account]:
        """Yields every account, in order of username."""

    def by_ids(self, ids: Collection[str]) -> dict[str, Account]:
        return {account.id: account for account in self.walk() if account.id in ids}

    def as_asked(self, typed: Collection[str], asked_at: float | None = None) -> AbstractContextManager[None]:
        """Groups the look-ups for a batch of public requests, the last of which came at `asked_at`, or now.

        A store that must ask its app does so once, on entry, and alike for known and unknown names.
        """
        return nullcontext()

    def by_id_for_session(self, account_id: str) -> Account | None:
        """Finds the account of someone who is signed in. In an outage, a store may answer from memory."""
        return self.by_id(account_id)

    def by_names(self, names: Collection[str]) -> dict[str, Account]:
        """Finds accounts by username, in the letter case that the app itself demands."""
        return {account.username: account for account in self.walk() if account.username in names}

    def named_alike(self, names: Collection[str]) -> list[Account]:
        """Returns at least the accounts that have one of these usernames in any letter case."""
        keys = set(map(username_key, names))
        return [account for account in self.walk() if username_key(account.username) in keys] if keys else []

    def _near_addresses(self, wanted: Collection[str]) -> Iterable[Account]:
        """Returns at least the accounts that have one of these addresses. `by_addresses` drops the rest."""
        return self.walk()

    def page(self, search: Search, offset: int, limit: int) -> list[Account]:
        """Returns a page of the accounts that match, in order of username."""
        return list(islice(filter(search.matches, self.walk()), offset, offset + limit))

    def count(self, search: Search | None = None) -> int:
        return sum(1 for account in self.walk() if not search or search.matches(account))

    def admins(self) -> list[Account]:
        """Returns the admins who are active."""
        return [each for each in self.walk() if each.admin and each.active] if self.has_admins else []

    def caveats(self) -> list[Caveat]:
        """Returns what a new password does not achieve here. Pages and mails tell people of each."""
        return [Caveat.SESSIONS]

    def diagnose(self, depth: Depth) -> list[Finding]:
        """Returns what is wrong, and changes nothing. A `failed` finding means that resets cannot work."""
        return []

    def left_out(self) -> str | None:
        """Returns a warning if the store holds accounts that cannot be read."""
        return None

    # The rest is built on the above, and no store overrides it.

    def known_caveats(self) -> list[Caveat]:
        """Returns the caveats without raising. During an outage it says that sessions may remain."""
        try:
            return self.caveats()
        except Unavailable:
            return [Caveat.SESSIONS]

    def by_id(self, account_id: str) -> Account | None:
        return self.by_ids([account_id]).get(account_id)

    def by_name(self, name: str) -> Account | None:
        return self.by_names([name]).get(name)

    def by_addresses(self, wanted: Collection[str]) -> dict[str, list[Account]]:
        """Finds the accounts that have each address, in any spelling. Several may share one."""
        owners: dict[str, list[Account]] = {}
        for account in self._near_addresses(wanted) if wanted else ():
            for key in set(map(addresses.key, account.addresses)):
                owners.setdefault(key, []).append(account)
        return {address: found for address in wanted if (found := owners.get(addresses.key(address)))}

    def by_address(self, address: str) -> list[Account]:
        return self.by_addresses([address]).get(address, [])

    def by_names_or_addresses(self, typed: Collection[str]) -> dict[str, list[Account]]:
        """Finds accounts by address, or else by username, so that no username can divert an address."""
        found = self.by_addresses([text for text in typed if "@" in text])
        named = self.by_names([text for text in typed if text not in found])
        return found | {name: [account] for name, account in named.items()}

    def by_loose_names_or_addresses(self, typed: Collection[str]) -> dict[str, list[Account]]:
        """Finds accounts as `by_names_or_addresses` does, and also by a username in the wrong letter case.

        It runs the same queries whether or not it finds any, so that its time tells the public nothing.
        """
        addressed, named = self.by_addresses([text for text in typed if "@" in text]), self.by_names(typed)
        alike: dict[str, list[Account]] = {}
        for account in self.named_alike(typed):
            alike.setdefault(username_key(account.username), []).append(account)
        loose = {text: same for text in typed if len(same := alike.get(username_key(text), [])) == 1}
        return loose | {name: [account] for name, account in named.items()} | addressed


class AccountStore(AccountReader):
    """A store of accounts, as a worker has it. Any method raises Unavailable while the store is down."""

    @abstractmethod
    def check_password(self, account: Account | None, password: str) -> bool:
        """Returns whether this is the account's password.

        For None, which stands for an unknown name, it returns False, and takes as long as for a wrong
        password, so that the time does not tell whether an account exists.
        """

    def check_guess(self, account: Account | None, password: str) -> bool:
        """Checks a password that anyone may have typed. A RemoteStore evens out its time here."""
        return self.check_password(account, password)

    def guess_limit(self) -> GuessLimit | None:
        """Returns when the app locks an account for wrong passwords, so that we pass on fewer than that.

        It is asked only of a RemoteStore.
        """
        return None

    def prepare_password(self, account: Account | None, password: str) -> NewPassword | Refused:
        """Does the slow part of setting a password, such as hashing, while no lock is held.

        The account is None if it is about to be registered. Sparekey's own policy has passed the password.
        """
        return NewPassword(password)

    @abstractmethod
    def set_password(
        self, account: Account, new: NewPassword, reason: Reason, keep_session: str | None = None
    ) -> Account | Stale | Refused:
        """Sets the password and ends the app's sessions, if the account's stamp is still the one given.

        It returns the account as it now is, with a new stamp (but see RemoteStore). `Refused` is for a
        password that the app's own rules turn down. `keep_session` is the key of an app's session that stays.
        """

    def warm_up(self) -> None:
        """Does at a worker's start what would otherwise slow the first sign-in."""
        return

    def close(self) -> None:
        return
