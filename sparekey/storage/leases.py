"""Leases by name: locks that are held across transactions, while we wait for a remote store.

A lease is a row of `guesses`, with its holder's number in `failures` and its end in `last_at`. Its holder
renews it, so the lease of a worker that has died ends within seconds.
"""

import secrets
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import sqlalchemy as sa

from sparekey.core.errors import Unavailable
from sparekey.core.times import Clock
from sparekey.storage.engine import Database
from sparekey.storage.schema import guesses

LIFE_SECONDS, RENEW_SECONDS = 15, 3
WAIT_SECONDS = 20  # For another holder, who may be waiting for a slow app.
POLL_SECONDS = 0.05

_row = guesses.c


class Busy(Unavailable):
    """Someone else has kept a lease for as long as we would wait."""


class _Held(threading.local):
    keys: frozenset[str] = frozenset()


class Leases:
    """Lets one thread of all workers at a time work on something, with no transaction open."""

    def __init__(self, db: Database, clock: Clock) -> None:
        self._db, self._clock, self._held = db, clock, _Held()

    @contextmanager
    def holding(self, names: Iterable[str], wait_seconds: float = WAIT_SECONDS) -> Iterator[None]:
        """Holds all these leases during the block, or raises Busy. A thread may take its own again."""
        before = self._held.keys
        if not (keys := sorted({f"lease {name}" for name in names} - before)):
            yield
            return
        holder, deadline = secrets.randbits(31), time.monotonic() + wait_seconds
        while not self._take(keys, holder):
            if time.monotonic() > deadline:
                raise Busy("Another change is still waiting for the app.")
            time.sleep(POLL_SECONDS)
        ours, done = sa.and_(_row.key.in_(keys), _row.failures == holder), threading.Event()
        threading.Thread(target=self._renew, args=(ours, done), name="lease", daemon=True).start()
        self._held.keys = before.union(keys)
        try:
            yield
        finally:
            self._held.keys = before
            done.set()
            with suppress(Unavailable):  # Then it runs out.
                self._db.run(sa.delete(guesses).where(ours))

    def _take(self, keys: list[str], holder: int) -> bool:
        """Takes all of the leases or none, so that two holders never wait for each other."""
        now, wanted = self._clock(), _row.key.in_(keys)
        # One that ends too far ahead was taken before the clock stepped back.
        live = sa.select(_row.key).where(wanted, _row.last_at.between(now, now + 4 * LIFE_SECONDS))
        if self._db.rows(live):  # Those who wait take no lock.
            return False
        with self._db.write():
            self._db.lock(keys)
            if self._db.rows(live):
                return False
            self._db.run(sa.delete(guesses).where(wanted))
            until = self._clock() + LIFE_SECONDS
            self._db.add(guesses, [{"key": key, "failures": holder, "last_at": until} for key in keys])
        return True

    def _renew(self, ours: sa.ColumnElement[bool], done: threading.Event) -> None:
        while not done.wait(RENEW_SECONDS):
            with suppress(Unavailable):
                self._db.run(sa.update(guesses).where(ours).values(last_at=self._clock() + LIFE_SECONDS))
