"""Accounts in our own database, whose changes join the flow's transaction."""

from collections.abc import Collection, Iterable
from typing import Any

import sqlalchemy as sa

from sparekey.accounts.presets import OWN
from sparekey.accounts.sql import SqlStore
from sparekey.accounts.store import Change, NewAccount
from sparekey.core import addresses
from sparekey.core.account import Account, username_key
from sparekey.core.times import Clock
from sparekey.passwords import formats
from sparekey.passwords.schemes import Scheme
from sparekey.storage import Database
from sparekey.storage.schema import accounts, locks


class OwnStore(SqlStore):
    def __init__(self, db: Database, scheme: Scheme, clock: Clock) -> None:
        super().__init__(db, OWN, {name: accounts.c[name] for name in OWN.columns}, scheme, clock)

    def without_taken(self, batch: Collection[NewAccount]) -> list[NewAccount]:
        names = sa.select(accounts.c.username).where(accounts.c.username.in_([new.username for new in batch]))
        taken = {row[0] for row in self._db.rows(names)}
        return [new for new in batch if new.username not in taken]

    def add_many(self, batch: Collection[NewAccount]) -> int:
        """Adds those whose exact name is free, and counts them."""
        with self._db.write():
            rows = [self._new_row(new) for new in self.without_taken(batch)]
            self._db.add(accounts, rows)
        return len(rows)

    def hash_kinds(self) -> Collection[str]:
        """Hops through the index from one kind to the next, however many accounts there are."""
        kinds = [""]
        while kind := self._db.scalar(
            sa.select(sa.func.min(accounts.c.hash_kind)).where(accounts.c.hash_kind > kinds[-1])
        ):
            kinds.append(kind)
        return kinds[1:]

    def page_and_count(
        self, search: str, locked: bool | None, offset: int, limit: int
    ) -> tuple[list[Account], int]:
        """Both from one pass along an index. The locks are in the same database, and in the same order."""

        def names(after: str = "") -> sa.Select[Any] | sa.CompoundSelect[Any]:
            found = sa.select(accounts.c.username).where(self._matching(search))
            held = sa.select(locks.c.username)
            if after:
                found, held = found.where(accounts.c.username > after), held.where(locks.c.username > after)
            if locked is None or (locked and not search):
                return held if locked else found
            return found.intersect(held) if locked else found.except_(held)

        def count(query: sa.Select[Any] | sa.CompoundSelect[Any]) -> int:
            # In order, SQLite merges the two indexes. Its LIMIT keeps the planner from dropping that.
            query = query.order_by("username").limit(2**31) if isinstance(query, sa.CompoundSelect) else query
            return int(self._db.scalar(sa.select(sa.func.count()).select_from(query.subquery())))

        page = [row[0] for row in self._db.rows(names().order_by("username").offset(offset).limit(limit))]
        if len(page) < limit and (page or not offset):
            total = offset + len(page)
        elif not search:
            total = self.count() - count(sa.select(locks.c.username)) if locked is False else count(names())
        else:
            total = offset + limit + count(names(page[-1])) if page else count(names())
        found = self.by_names(page)
        return [found[name] for name in page if name in found], total

    def _near_addresses(self, wanted: Collection[str]) -> Iterable[Account]:
        return self._among(accounts.c.email_key, {addresses.key(address) for address in wanted})

    def named_alike(self, names: Collection[str]) -> list[Account]:
        return self._among(accounts.c.username_key, {username_key(name) for name in names})

    def _containing(self, search: str) -> sa.ColumnElement[bool]:
        place = sa.func.instr if self._db.is_sqlite else sa.func.strpos
        return sa.or_(
            place(accounts.c.username_key, username_key(search)) > 0,
            place(accounts.c.email_key, addresses.key(search)) > 0,
        )

    def _new_row(self, new: NewAccount) -> dict[str, Any]:
        return _with_keys(new._asdict()) | {"username_key": username_key(new.username), "token_version": 0}

    def _changed_row(self, change: Change) -> dict[str, Any]:
        return _with_keys(super()._changed_row(change))


def _with_keys(row: dict[str, Any]) -> dict[str, Any]:
    if "email" in row:
        row["email_key"] = row["email"] and addresses.key(row["email"])
    if "password_hash" in row:
        row["hash_kind"] = formats.kind_of(row["password_hash"])
    return row
