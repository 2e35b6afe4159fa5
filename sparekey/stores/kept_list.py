"""The accounts of an app as they were last read, in memory."""

import threading
from collections.abc import Iterable, Sequence

from sparekey.core import addresses
from sparekey.core.account import Account, username_key
from sparekey.core.times import HOUR

DOUBT_SECONDS = HOUR  # How long an account is kept after a list that looks cut off has left it out.


def keys_of(account: Account) -> set[str]:
    """Returns the forms under which the account is found, by its name or an address."""
    return {username_key(account.username), *map(addresses.key, account.addresses)}


def keys_for(typed: Iterable[str]) -> set[str]:
    """Returns the forms to look for, for texts that may be names or addresses."""
    return {key for text in typed for key in (username_key(text), addresses.key(text))}


class KeptList:
    """Accounts by id, name and address, for any number of threads. Times are those of `time.monotonic`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._accounts: dict[str, Account] = {}  # In the app's order.
        self._ids_by_key: dict[str, set[str]] = {}
        self._read_alone_at: dict[str, float] = {}
        self._absent_since: dict[str, float] = {}

    def __len__(self) -> int:
        return len(self._accounts)

    @property
    def doubted(self) -> int:
        """How many accounts are kept although the last list left them out."""
        return len(self._absent_since)

    def all(self) -> list[Account]:
        with self._lock:
            return list(self._accounts.values())

    def by_ids(self, ids: Iterable[str]) -> dict[str, Account]:
        with self._lock:
            return {key: self._accounts[key] for key in ids if key in self._accounts}

    def near(self, typed: Iterable[str]) -> list[Account]:
        """Returns the accounts that have one of the texts as their name or address, in any spelling."""
        keys = keys_for(typed)
        with self._lock:
            ids = {each for key in keys for each in self._ids_by_key.get(key, ())}
            return [self._accounts[each] for each in sorted(ids)]

    def put(self, account_id: str, account: Account | None, read_at: float) -> None:
        """Notes what a request for this one account found. None means that it is gone."""
        with self._lock:
            if read_at >= self._read_alone_at.get(account_id, read_at):
                self._read_alone_at[account_id] = read_at
                self._absent_since.pop(account_id, None)
                self._set(account_id, account)

    def replace(self, listed: Sequence[Account], read_at: float) -> None:
        """Takes a whole list, which was asked for at `read_at`. What was read alone since then stays."""
        with self._lock:
            self._read_alone_at = {key: at for key, at in self._read_alone_at.items() if at > read_at}
            new = {account.id: account for account in listed}
            new |= self._cut_off_from(new, read_at)
            for key in new.keys() | self._accounts.keys():
                if key not in self._read_alone_at:
                    self._set(key, new.get(key))
            self._accounts = {
                key: self._accounts[key] for key in new | self._accounts if key in self._accounts
            }

    def _cut_off_from(self, new: dict[str, Account], now: float) -> dict[str, Account]:
        """Returns the accounts to keep although the list lacks them. They lose an admin's rights meanwhile.

        A list looks cut off if several accounts are missing from its end, or most from anywhere.
        """
        order = list(self._accounts)
        absent = [key for key in order if key not in new]
        end = max((place for place, key in enumerate(order) if key in new), default=-1)
        suspect = absent if 2 * len(absent) > len(order) else order[end + 1 :]
        doubted = {*(suspect if len(suspect) > 1 else ()), *self._absent_since}
        names = {account.username for account in new.values()}
        self._absent_since = {
            key: since
            for key in absent
            if key in doubted
            and self._accounts[key].username not in names
            and now - (since := self._absent_since.get(key, now)) < DOUBT_SECONDS
        }
        return {key: self._accounts[key]._replace(admin=False) for key in self._absent_since}

    def _set(self, account_id: str, account: Account | None) -> None:
        if (old := self._accounts.get(account_id)) == account:
            return
        for key in keys_of(old) if old else ():
            self._ids_by_key[key].discard(account_id)
            if not self._ids_by_key[key]:
                del self._ids_by_key[key]
        if account is None:
            del self._accounts[account_id]
            return
        self._accounts[account_id] = account
        for key in keys_of(account):
            self._ids_by_key.setdefault(key, set()).add(account_id)
