"""The throttle on guessing. It counts by what was typed, so a name with no account fares the same."""

import math
from collections.abc import Iterable

import sqlalchemy as sa

from sparekey.core import addresses
from sparekey.core.account import Account, username_key
from sparekey.core.keys import Keyring
from sparekey.core.times import DAY, MINUTE, Clock
from sparekey.storage import Database
from sparekey.storage.schema import guesses

FIRST_WAIT = 5  # seconds, doubled at each further failure
LONGEST_WAIT = 15 * MINUTE
FORGET_SECONDS = DAY

_row = guesses.c
# Every sign-in runs these two, so they are built once.
_NAMED = _row.key.in_(sa.bindparam("keys"))
_SLOWED = sa.select(_row.failures, _row.last_at).where(_NAMED, _row.failures >= sa.bindparam("free"))
_FORGET = sa.delete(guesses).where(_NAMED)


def _spelling(typed: str) -> str:
    """Returns what all spellings of a name or an address share."""
    return addresses.key(username_key(typed))


class SignInThrottle:
    """Slows down password guesses. Its table also holds the counters of the flows' other rate limits."""

    def __init__(self, db: Database, keys: Keyring, clock: Clock, free_attempts: int) -> None:
        self._db, self._keys, self._clock, self._free = db, keys, clock, free_attempts

    def wait(self, typed: str, account: Account | None = None) -> int:
        """Returns the seconds until this name may be tried again. At 0 the caller has taken the turn."""
        keys = self._counters(typed, account)
        slowed = {"keys": keys, "free": self._free}
        if not self._db.rows(_SLOWED, slowed):
            return 0
        with self._db.write():
            self._db.lock([account.id if account else keys[0]])
            ends = [last_at + self._pause(failures) for failures, last_at in self._db.rows(_SLOWED, slowed)]
            if (seconds := math.ceil(max(ends, default=0) - self._clock())) > 0:
                return int(seconds)
            # The wait starts anew now. Otherwise all guesses that arrive during this hash would pass.
            self._db.run(sa.update(guesses).where(_row.key.in_(keys)).values(last_at=self._clock()))
        return 0

    def count(self, typed: str, account: Account | None = None) -> None:
        """Counts a wrong password for this name."""
        keys = self._counters(typed, account)
        with self._db.write():
            # Without it, this could deadlock with `forget`.
            self._db.lock([account.id if account else keys[0]])
            for key in keys:
                self._add_one(key, failures=_row.failures + 1, last_at=self._clock())

    def allow_for_name(self, typed: str, most: int, seconds: float) -> int:
        """Counts a guess for a remote store before it is checked, so that parallel ones all count.

        Returns 0, or the seconds to wait if this name has had the `most`, each within `seconds` of the last.
        """
        return self._allow(self._keys.blind(f"passed name {_spelling(typed)}"), most, seconds)

    def allow_for_account(self, account: Account | None, most: int, seconds: float) -> bool:
        """Counts a guess as `allow_for_name` does, but by account. Returns whether it may be checked."""
        most = most if account else 2**31 - 1  # Unknown names share a count, and must cost a write too.
        return not self._allow(self._keys.blind(f"passed account {account and account.id}"), most, seconds)

    def count_within(self, what: str, seconds: float) -> int:
        """Counts one more of `what`, and returns the total in its current window, of at most a day."""
        over = _row.last_at <= self._clock() - seconds
        return self._add_one(
            self._keys.blind(what),
            failures=sa.case((over, 1), else_=_row.failures + 1),
            last_at=sa.case((over, self._clock()), else_=_row.last_at),
        )

    def counts_within(self, whats: Iterable[str], seconds: float) -> dict[str, int]:
        """Returns what `count_within` has counted so far for each, without adding to it."""
        named = {self._keys.blind(what): what for what in whats}
        current = _row.key.in_(named), _row.last_at > self._clock() - seconds
        found = {
            named[key]: count
            for key, count in self._db.rows(sa.select(_row.key, _row.failures).where(*current))
        }
        return dict.fromkeys(named.values(), 0) | found

    def count_reuse(self, session_key: str) -> int:
        """Counts one more old password offered through this link or session, and returns the total."""
        key, outlasts_any_link = self._keys.blind(f"reuse {session_key}"), self._clock() + 365 * DAY
        return self._add_one(key, outlasts_any_link, failures=_row.failures + 1)

    def forget(self, accounts: Iterable[Account]) -> None:
        """Clears the failures counted for these accounts' names and addresses."""
        keys = []
        for account in accounts:
            keys.append(self._keys.blind(f"passed account {account.id}"))
            for name in (account.username, *account.addresses):
                keys += [*self._counters(name, account), self._keys.blind(f"passed name {_spelling(name)}")]
        self._db.run(_FORGET, {"keys": keys})

    def prune(self) -> None:
        self._db.prune(_row.key, _row.last_at < self._clock() - FORGET_SECONDS)

    def _allow(self, key: str, most: int, seconds: float) -> int:
        with self._db.write():
            self._db.lock([key])
            found = self._db.rows(sa.select(_row.failures, _row.last_at).where(_row.key == key))
            count, last_at = found[0] if found else (0, 0)
            if (left := last_at + seconds - self._clock()) <= 0:
                count, left = 0, seconds
            if count >= most:
                return math.ceil(left)
            self._add_one(key, failures=count + 1, last_at=self._clock())
        return 0

    def _pause(self, failures: int) -> float:
        return min(FIRST_WAIT << min(failures - self._free, 20), LONGEST_WAIT)

    def _add_one(self, key: str, kept_from: float | None = None, /, **again: object) -> int:
        first = self._db.insert(guesses).values(key=key, failures=1, last_at=kept_from or self._clock())
        counted = first.on_conflict_do_update(index_elements=[_row.key], set_=again)
        with self._db.write():
            return int(self._db.scalar(counted.returning(_row.failures)))

    def _counters(self, typed: str, account: Account | None) -> list[str]:
        """Returns the keys of a name's two counters.

        All spellings share the first. The second is the account's, so the owner of `Ada` cannot clear it for
        `ada`.
        """
        name = _spelling(typed)
        return [
            self._keys.blind(f"name {name}"),
            self._keys.blind(f"account {account and account.id} {name}"),
        ]
