"""The throttle on guessing. It counts by what was typed, so a name with no account fares the same."""

import math
from collections.abc import Iterable

import sqlalchemy as sa

from sparekey import addresses
from sparekey.accounts.store import Account, username_key
from sparekey.database import Database
from sparekey.database.schema import guesses
from sparekey.keys import Keyring
from sparekey.times import DAY, MINUTE, Clock

FIRST_WAIT = 5  # seconds, doubled at each further failure
LONGEST_WAIT = 15 * MINUTE
MEMORY = DAY

_row = guesses.c


class Guesses:
    def __init__(self, db: Database, keys: Keyring, clock: Clock, free_attempts: int) -> None:
        self._db, self._keys, self._clock, self._free = db, keys, clock, free_attempts

    def wait(self, typed: str) -> int:
        """The seconds until this name may be tried again."""
        counted = sa.select(_row.failures, _row.last_at).where(_row.key == self._key(typed))
        for failures, last_at in self._db.rows(counted):
            if failures >= self._free:
                pause = min(FIRST_WAIT << min(failures - self._free, 20), LONGEST_WAIT)
                return max(0, math.ceil(float(last_at + pause) - self._clock()))
        return 0

    def count(self, typed: str) -> None:
        first = self._db.insert(guesses).values(key=self._key(typed), failures=1, last_at=self._clock())
        again = {"failures": _row.failures + 1, "last_at": self._clock()}
        self._db.run(first.on_conflict_do_update(index_elements=[_row.key], set_=again))

    def forget(self, accounts: Iterable[Account]) -> None:
        keys = [self._key(name) for account in accounts for name in (account.username, account.email) if name]
        self._db.run(sa.delete(guesses).where(_row.key.in_(keys)))

    def prune(self) -> None:
        self._db.prune(_row.key, _row.last_at < self._clock() - MEMORY)

    def _key(self, typed: str) -> str:
        return self._keys.blind(addresses.key(username_key(typed)))
