"""What only some stores can do. Flows ask for each in one way: `accounts.ability(CanDelete)`.

A method that changes an account does so only if its stamp is still the one given.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from sparekey.core.account import Account
from sparekey.stores.protocol import Ability, NewPassword
from sparekey.stores.search import Search


class NewAccount(NamedTuple):
    """An account that is to be added."""

    username: str
    email: str | None
    password_hash: str = ""  # Only an import brings one.
    active: bool = True
    admin: bool = False
    verified: bool = False
    language: str | None = None


class AppSession(NamedTuple):
    """A sign-in that the app made itself."""

    account: Account
    key: str
    created_at: float
    sso: bool


class CanRegister(Ability, ABC):
    """A store that can add accounts."""

    verb = "register"

    def check_name(self, username: str) -> None:
        """Raises Unsupported if the app forbids this name for a new account."""
        return

    @abstractmethod
    def add(self, new: NewAccount, password: NewPassword | None = None) -> Account | None:
        """Adds the account and returns it, or returns None if its name is taken."""

    @abstractmethod
    def withdraw(self, account: Account, address: str | None = None) -> Account | None:
        """Voids the password of a registration that was never activated, and gives it `address`, if any."""


class CanActivate(Ability, ABC):
    """A store that can activate and deactivate accounts."""

    verb = "activate or deactivate"

    @abstractmethod
    def set_active(self, account: Account, active: bool) -> None:
        """Lets the account sign in, or stops that and ends its sessions in the app."""


class CanVerify(Ability, ABC):
    """A store that records whether an account's address is confirmed."""

    verb = "confirm the address of"

    @abstractmethod
    def set_verified(self, account: Account) -> None:
        """Notes that the owner has shown that they read the account's main address."""


class CanPromote(Ability, ABC):
    """A store that can grant and take away admin rights."""

    verb = "promote"

    @abstractmethod
    def set_admin(self, account: Account, admin: bool) -> None: ...


class CanDelete(Ability, ABC):
    """A store that can delete accounts."""

    verb = "delete"

    @abstractmethod
    def delete(self, account: Account) -> None: ...


class CanChangeAddress(Ability, ABC):
    """A store that can change an account's main address."""

    verb = "change the address of"

    @abstractmethod
    def set_address(self, account: Account, address: str | None, verified: bool | None) -> Account | None:
        """Replaces or removes the main address. Returns the account as it now is, or None if it is stale.

        With None for `verified`, the app's flag stays as it is.
        """


class CanLockOut(Ability, ABC):
    """A store that can replace many hashes at once for a forced reset, and put them back for its undo."""

    verb = "lock out"

    def may_overwrite(self, account: Account) -> bool:
        """Returns whether the account's hash can be replaced without harm. If not, it is not locked out."""
        return True

    @abstractmethod
    def lock_hash(self) -> str:
        """Returns a new hash that is well formed for the app, and that no password matches."""

    @abstractmethod
    def lock_out(self, accounts: Collection[Account], lock_hash: str) -> list[Account]:
        """Gives the accounts this hash and ends their sessions. Returns those changed, as they now are."""

    @abstractmethod
    def restore(self, hashes: Mapping[Account, str]) -> list[Account]:
        """Gives each account its old hash, and signs nobody out. Returns those changed, as they now are."""


class CanCompareHashes(Ability, ABC):
    """A store that can check a password against old hashes, so that its reuse can be refused."""

    verb = "compare the old passwords of"

    @abstractmethod
    def matches_any(self, account: Account, password: str, hashes: Iterable[str]) -> bool:
        """Returns whether one of the hashes is of this password. Its time may show which."""


class HasAppSessions(Ability, ABC):
    """A store that can read the app's own sessions, so that they count as ours."""

    verb = "read the sessions of"

    @abstractmethod
    def app_session(self, token: str) -> AppSession | None:
        """Returns the app's session that has this token, or None if it is unknown or has expired."""

    @abstractmethod
    def end_app_session(self, key: str) -> None: ...


class OwnAccounts(Ability, ABC):
    """A store in our own database: no app changes it, and a write joins the flow's transaction."""

    verb = "import"

    @abstractmethod
    def without_taken(self, batch: Collection[NewAccount]) -> list[NewAccount]:
        """Returns the new accounts whose exact username is free."""

    @abstractmethod
    def add_many(self, batch: Collection[NewAccount]) -> int:
        """Adds the accounts whose exact username is free, with their hashes, and returns how many."""

    @abstractmethod
    def hash_for_import(self, password: str) -> str:
        """Hashes a plaintext password from an imported file."""

    @abstractmethod
    def mark_sso_only(self, account: Account) -> None:
        """Notes that an account without a password signs in through SSO."""

    @abstractmethod
    def page_and_count(
        self, search: Search, locked: bool | None, offset: int, limit: int, count_up_to: int | None = None
    ) -> tuple[list[Account], int]:
        """Returns a page of those who match and are, or are not, locked out, and the count of them all.

        Where counting is slow, it may stop at `count_up_to`.
        """
