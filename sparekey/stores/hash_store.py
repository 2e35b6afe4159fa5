"""The base of the stores that hold password hashes, for which Sparekey does the hashing."""

from abc import abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from sparekey.core.account import Account
from sparekey.core.values import Refused
from sparekey.passwords.codec import Row
from sparekey.passwords.hasher import Hasher, PasswordMatch
from sparekey.passwords.schemes import Scheme
from sparekey.stores.abilities import (
    CanChangeAddress,
    CanCompareHashes,
    CanDelete,
    CanLockOut,
    CanRegister,
    NewAccount,
)
from sparekey.stores.protocol import AccountStore, NewPassword, Reason, Stale, StoreOptions


@dataclass(frozen=True)
class AccountChange:
    """A change to write to accounts.

    None leaves a field as it is, and an empty `email` removes the address.
    """

    password_hash: str | None = None
    email: str | None = None
    active: bool | None = None
    admin: bool | None = None
    verified: bool | None = None
    is_chosen: bool = False  # Somebody knows the new password, and is about to sign in with it.
    sign_out: bool = False
    recovery: bool = False  # The owner may have lost control, so other credentials end too.
    keep_session: str | None = None  # The key of a session in the app's own table that stays.


class HashStore(AccountStore, CanRegister, CanDelete, CanChangeAddress, CanLockOut, CanCompareHashes):
    """Turns passwords into hashes by its scheme, and every change into a call of `insert` or `update`."""

    def __init__(self, scheme: Scheme, options: StoreOptions) -> None:
        self.scheme, self.max_password_bytes, self.trims_passwords = scheme, scheme.max_bytes, scheme.trims
        self.hasher = Hasher(scheme, options.settings.hash_slots, self.hash_kinds, options.time_hash)

    @abstractmethod
    def hash_kinds(self) -> Collection[str]:
        """Returns a sample of each kind of stored hash, so that a wrong password takes as long as any."""

    @abstractmethod
    def insert(self, new: NewAccount) -> Account | None:
        """Adds an account with its hash and returns it, or returns None if its name is taken."""

    @abstractmethod
    def update(self, accounts: Collection[Account], change: AccountChange) -> list[Account]:
        """Changes the accounts whose stamp is still the one given, and returns them as they now are."""

    def check_password(self, account: Account | None, password: str) -> bool:
        match = self.hasher.verify(
            password, account.password_hash if account else None, self._inputs(account)
        )
        if account and match is PasswordMatch.RIGHT_BUT_OLD:
            self.update([account], AccountChange(self.hasher.make(password)))
        return match is not PasswordMatch.WRONG

    def prepare_password(self, account: Account | None, password: str) -> NewPassword | Refused:
        return NewPassword(self.hasher.make(password, self._inputs(account)))

    def set_password(
        self, account: Account, new: NewPassword, reason: Reason, keep_session: str | None = None
    ) -> Account | Stale | Refused:
        change = AccountChange(
            new.secret,
            is_chosen=reason is not Reason.FORCED,
            sign_out=reason is not Reason.FIRST,
            recovery=reason.is_recovery,
            keep_session=keep_session,
        )
        return self._update_one(account, change) or Stale()

    def warm_up(self) -> None:
        self.hasher.warm_up()

    def add(self, new: NewAccount, password: NewPassword | None = None) -> Account | None:
        self.check_name(new.username)
        return self.insert(new._replace(password_hash=password.secret) if password else new)

    def withdraw(self, account: Account, address: str | None = None) -> Account | None:
        return self._update_one(account, AccountChange(self.lock_hash(), email=address))

    def set_address(self, account: Account, address: str | None, verified: bool | None) -> Account | None:
        return self._update_one(account, AccountChange(email=address or "", verified=verified))

    def lock_hash(self) -> str:
        return self.scheme.unmatchable()

    def lock_out(self, accounts: Collection[Account], lock_hash: str) -> list[Account]:
        return self.update(accounts, AccountChange(lock_hash, sign_out=True, recovery=True))

    def matches_any(self, account: Account, password: str, hashes: Iterable[str]) -> bool:
        return self.hasher.matches_any(password, hashes, self._inputs(account))

    def _inputs(self, account: Account | None) -> Row | None:
        """Returns the other cells of the account that go into its hash, where the formula reads any."""
        return None

    def _update_one(self, account: Account, change: AccountChange) -> Account | None:
        return next(iter(self.update([account], change)), None)
