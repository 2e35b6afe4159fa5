"""Pages of our own store's usernames. The locks are in the same database, and indexed in the same order."""

from functools import cached_property
from typing import Any

import sqlalchemy as sa

from sparekey.storage import Database
from sparekey.storage.schema import accounts, locks

Names = sa.Select[Any] | sa.CompoundSelect[Any]

FEW = 0.05  # Up to this share of the accounts, looking each one up is faster than a search of all.


class OwnNames:
    """Those that match a search, pass the filter by lock, or both. None stands for no such condition."""

    def __init__(self, db: Database, matching: sa.ColumnElement[bool] | None, locked: bool | None) -> None:
        self._db, self._matching, self._locked = db, matching, locked

    def page_and_count(self, offset: int, limit: int, count_up_to: int | None) -> tuple[list[str], int]:
        """Both from one pass along an index."""
        if count_up_to and self._matching is not None and self._locked is not None:
            first = self._read(self._for_a_few(self._matching), 0, count_up_to)
            return first[offset : offset + limit], len(first)
        page = self._read(self._merged(self._matching), offset, limit)
        if len(page) < limit and (page or not offset):
            return page, offset + len(page)
        if self._matching is None and self._locked is not None:
            return page, self._passing()
        if self._matching is None or not page:
            return page, self._count(self._merged(self._matching))
        return page, offset + limit + self._count(self._merged(self._matching, after=page[-1]))

    def _merged(self, matching: sa.ColumnElement[bool] | None, after: str = "") -> Names:
        """The fastest way to go through all of them."""
        found, held = sa.select(accounts.c.username), sa.select(locks.c.username)
        if after:
            found, held = found.where(accounts.c.username > after), held.where(locks.c.username > after)
        if matching is not None:
            found = found.where(matching)
        elif self._locked:
            return held
        if self._locked is None:
            return found
        if not self._db.is_sqlite:  # PostgreSQL merges by itself, and would read all rows for an EXCEPT.
            return found.where(self._has_lock_as_asked())
        return found.intersect(held) if self._locked else found.except_(held)

    def _for_a_few(self, matching: sa.ColumnElement[bool]) -> Names:
        """The fastest way to the first of them: along one condition, with a look-up for the other."""
        if self._db.is_sqlite and self._passing() <= FEW * self._everyone:
            name = _subquery(self._merged(None)).c.username
            return sa.select(name).where(sa.exists().where(accounts.c.username == name, matching))
        return sa.select(accounts.c.username).where(matching, self._has_lock_as_asked())

    def _has_lock_as_asked(self) -> sa.ColumnElement[bool]:
        is_locked = sa.exists().where(locks.c.username == accounts.c.username)
        return is_locked if self._locked else ~is_locked

    def _passing(self) -> int:
        """How many pass the filter by lock."""
        held = self._count(sa.select(locks.c.username))
        return held if self._locked else self._everyone - held

    @cached_property
    def _everyone(self) -> int:
        return self._count(sa.select(accounts.c.username))

    def _read(self, names: Names, offset: int, limit: int) -> list[str]:
        return [row[0] for row in self._db.rows(names.order_by("username").offset(offset).limit(limit))]

    def _count(self, names: Names) -> int:
        return int(self._db.scalar(sa.select(sa.func.count()).select_from(_subquery(names))))


def _subquery(names: Names) -> sa.Subquery:
    # In order, SQLite merges the two indexes. The LIMIT keeps its planner from dropping the order.
    in_order = names.order_by("username").limit(2**31) if isinstance(names, sa.CompoundSelect) else names
    return in_order.subquery()
