"""Accounts that a forced reset has locked out, each with the hash that it had before."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from sparekey.core.account import Account
from sparekey.storage.engine import CHUNK, Database
from sparekey.storage.schema import bulk_items, locks
from sparekey.storage.unreached import Unreached

_row = locks.c


class Lockout(NamedTuple):
    """One account's lockout, with its old hash sealed.

    One from version 0.1 has only the first three fields.
    """

    account_id: str
    username: str
    holders: int  # The jobs, not undone, and take-backs that locked it. 0 until the store has `lock_hash`.
    lock_hash: str | None  # What takes the place of the account's hash. No password matches it.
    stamp: str | None  # The account's stamp when its hash was sealed.
    key_id: str | None
    sealed: bytes | None

    def is_on(self, account: Account) -> bool:
        """Returns whether the account is still locked out.

        An app may set a new password by itself, which ends the lockout without our knowing.
        """
        return (
            account.password_hash == self.lock_hash if self.lock_hash else account.username == self.username
        )


class Lockouts:
    """The table of lockouts, which is named `locks`."""

    def __init__(self, db: Database, unreached: Unreached) -> None:
        self._db, self._unreached = db, unreached

    def of(self, account_ids: Collection[str]) -> dict[str, Lockout]:
        """Returns the stored lockouts by account id, including any that the app has since ended."""
        rows = self._db.rows(sa.select(locks).where(_row.account_id.in_(list(account_ids))))
        return {row.account_id: Lockout._make(row) for row in rows}

    def locked(self, accounts: Collection[Account]) -> set[str]:
        """Returns the ids of those accounts that are locked out now."""
        found = self.of([account.id for account in accounts])
        return {a.id for a in accounts if a.id in found and found[a.id].is_on(a)}

    def count(self) -> int:
        return int(self._db.scalar(sa.select(sa.func.count()).select_from(locks)))

    def walk(self, *, only_unsealed: bool = False) -> Iterator[list[Lockout]]:
        """Yields the lockouts in chunks, in order of username. `only_unsealed` picks those of version 0.1."""
        ordered = sa.select(locks).order_by(_row.username, _row.account_id).limit(CHUNK)
        ordered = ordered.where(_row.sealed.is_(None)) if only_unsealed else ordered
        rows = self._db.rows(ordered)
        while rows:
            yield [Lockout._make(row) for row in rows]
            later = sa.tuple_(_row.username, _row.account_id) > (rows[-1].username, rows[-1].account_id)
            rows = self._db.rows(ordered.where(later))

    def put(self, new: Sequence[Lockout]) -> None:
        """Stores the lockouts, replacing any that their accounts have."""
        self._delete([lockout.account_id for lockout in new])
        self._db.add(locks, [lockout._asdict() for lockout in new])

    def add_holders(self, account_ids: Collection[str], count: int) -> None:
        """Adds `count`, which may be negative, to the number of jobs that lock each account out."""
        theirs = sa.update(locks).where(_row.account_id.in_(account_ids))
        self._db.run(theirs.values(holders=_row.holders + count))

    def ids_after(self, account_id: str) -> list[str]:
        """Returns the next chunk of the ids that have a lockout."""
        later = sa.select(_row.account_id).where(_row.account_id > account_id)
        return [key for (key,) in self._db.rows(later.order_by(_row.account_id).limit(CHUNK))]

    def drop(self, account_ids: Collection[str]) -> None:
        """Ends these accounts' lockouts."""
        if account_ids:
            with self._db.write():
                self._delete(account_ids)
                self._unreached.clear(account_ids)

    def _delete(self, account_ids: Collection[str]) -> None:
        if account_ids:
            self._db.run(sa.delete(locks).where(_row.account_id.in_(account_ids)))

    def key_ids(self, job_id: str) -> set[str]:
        """Returns the ids of the keys that sealed the old hashes of this job's locked-out accounts."""
        item = bulk_items.c
        held = sa.select(item.account_id).where(item.job_id == job_id, item.chosen_at.is_(None))
        used = sa.select(_row.key_id).distinct().where(_row.account_id.in_(held), _row.key_id.is_not(None))
        return {row[0] for row in self._db.rows(used)}
