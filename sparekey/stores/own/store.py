"""Accounts in our own database, whose changes join the flow's transaction."""

from collections.abc import Collection, Iterable
from typing import Any

import sqlalchemy as sa

from sparekey.core import addresses
from sparekey.core.account import Account, username_key
from sparekey.core.times import Clock
from sparekey.passwords import formats
from sparekey.passwords.schemes import Scheme
from sparekey.storage import Database
from sparekey.storage.schema import accounts
from sparekey.stores.own.names import OwnNames
from sparekey.stores.presets import OWN
from sparekey.stores.protocol import AccountChange, NewAccount
from sparekey.stores.table_store import TableStore


class OwnStore(TableStore):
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
        self, search: str, locked: bool | None, offset: int, limit: int, count_up_to: int | None = None
    ) -> tuple[list[Account], int]:
        matching = self._matching(search) if search else None
        names, total = OwnNames(self._db, matching, locked).page_and_count(offset, limit, count_up_to)
        found = self.by_names(names)
        return [found[name] for name in names if name in found], total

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

    def _changed_row(self, change: AccountChange) -> dict[str, Any]:
        return _with_keys(super()._changed_row(change))


def _with_keys(row: dict[str, Any]) -> dict[str, Any]:
    if "email" in row:
        row["email_key"] = row["email"] and addresses.key(row["email"])
    if "password_hash" in row:
        row["hash_kind"] = formats.hash_kind_of(row["password_hash"])
    return row
