"""The base of the stores that answer over the network or by a program, and so may be slow or down."""

import math
import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Collection
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cached_property

from sparekey.core.account import Account
from sparekey.core.errors import Unavailable
from sparekey.core.times import MINUTE
from sparekey.stores.protocol import AccountStore

# A session's account is read afresh at each request. If that takes longer than this, or fails, the last
# reading serves for a while, so that an admin can still open the panel and see the outage.
SESSION_WAIT_SECONDS, LAST_READING_SECONDS = 1.0, 15 * MINUTE

# Only so many threads may wait for the app, so that it cannot take all 40 of the shim's and stop the panel.
MAX_WAITING, PLACE_WAIT_SECONDS = 24, 2

CHECKS_TIMED = 32  # A wrong password takes as long as the slowest of this many recent checks.
SLOWEST_CHECK_SECONDS = 5  # A slower one is an outage, and no measure for others.


@dataclass
class _Reading:
    """One reading of a session's account, which may still be under way."""

    account: Future[Account | None] = field(default_factory=Future)
    began: float = field(default_factory=time.monotonic)


class RemoteStore(AccountStore):
    """A store that flows never call while they hold a lock on our database.

    A subclass implements `fetch` in place of `by_ids`. Each call ends within a time limit, and any outage
    raises Unavailable. `caveats` answers without asking the app, since the sender calls it.

    Flows write to an account under its lease, right after a `fetch`, so `set_password` need not compare
    stamps. The stamp changes with the contacts, and with the password if the app shows any sign of that.
    The only abilities that it may have are `CanLockOut` and `CanCompareHashes`, with the hash in the stamp.
    """

    is_remote = True
    check_step_seconds = 0.25  # The time of a wrong password is a multiple of this.

    @abstractmethod
    def fetch(self, ids: Collection[str]) -> dict[str, Account]:
        """Returns these accounts as the app has them now. One that is left out counts as deleted."""

    def by_ids(self, ids: Collection[str]) -> dict[str, Account]:
        if not ids:
            return {}
        if not self._places.acquire(timeout=PLACE_WAIT_SECONDS):
            raise Unavailable(f"Too many callers are waiting for the {self.name} store.")
        try:
            return self.fetch(ids)
        finally:
            self._places.release()

    def by_id_for_session(self, account_id: str) -> Account | None:
        return self._session_accounts.get(account_id)

    def check_guess(self, account: Account | None, password: str) -> bool:
        """Checks a password as `check_password` does, and makes every failure take the same time.

        An empty password is never passed on: a directory would take it for an anonymous sign-in.
        """
        began, asked = time.monotonic(), account if password else None
        is_right = self.check_password(asked, password) and asked is not None
        if (seconds := time.monotonic() - began) < SLOWEST_CHECK_SECONDS and asked:
            self._check_seconds.append(seconds)
        if not is_right:
            steps = math.floor(max(self._check_seconds.copy(), default=0) / self.check_step_seconds) + 1
            time.sleep(max(0, steps * self.check_step_seconds - seconds))
        return is_right

    @cached_property
    def _places(self) -> threading.Semaphore:
        return threading.Semaphore(MAX_WAITING)

    @cached_property
    def _check_seconds(self) -> deque[float]:
        return deque(maxlen=CHECKS_TIMED)

    @cached_property
    def _session_accounts(self) -> "_SessionAccounts":
        return _SessionAccounts(self)


class _SessionAccounts:
    """Reads the accounts of those who are signed in, and falls back on the last reading in an outage."""

    def __init__(self, store: RemoteStore) -> None:
        self._store, self._lock = store, threading.Lock()
        self._under_way: dict[str, _Reading] = {}
        self._last: dict[str, _Reading] = {}  # The oldest comes first.

    def get(self, account_id: str) -> Account | None:
        with self._lock:
            too_old = time.monotonic() - LAST_READING_SECONDS
            while self._last and self._last[oldest := next(iter(self._last))].began < too_old:
                del self._last[oldest]
            last, reading = self._last.get(account_id), self._under_way.get(account_id)
            if reading is None:
                reading = self._under_way[account_id] = _Reading()
                threading.Thread(target=self._read, args=(account_id, reading), daemon=True).start()
        if last is None:
            return reading.account.result()
        try:
            return reading.account.result(max(0, reading.began + SESSION_WAIT_SECONDS - time.monotonic()))
        except (TimeoutError, Unavailable):
            return last.account.result()

    def _read(self, account_id: str, reading: _Reading) -> None:
        try:
            account = self._store.by_id(account_id)
        except Exception as error:
            with self._lock:
                del self._under_way[account_id]
                reading.account.set_exception(error)
        else:
            with self._lock:
                self._last.pop(account_id, None)
                self._last[account_id] = self._under_way.pop(account_id)
                reading.account.set_result(account)
