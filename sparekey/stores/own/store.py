"""Accounts in our own database, whose changes join the flow's transaction."""

from collections.abc import Collection, Iterable
from typing import Any

import sqlalchemy as sa

from sparekey.core import addresses
from sparekey.core.account import SSO_ONLY, Account, username_key
from sparekey.core.caveats import Caveat
from sparekey.passwords import formats, schemes
from sparekey.storage.schema import accounts, locks
from sparekey.stores.abilities import NewAccount, OwnAccounts
from sparekey.stores.hash_store import AccountChange
from sparekey.stores.presets.model import REQUIRED, Preset
from sparekey.stores.protocol import StoreOptions
from sparekey.stores.search import Search
from sparekey.stores.table_store import TableStore

Names = sa.Select[Any] | sa.CompoundSelect[Any]

_PRESET = Preset(
    name="own",
    table="accounts",
    columns={
        name: name
        for name in (*REQUIRED, "email", "active", "admin", "verified", "token_version", "language")
    },
    empty_hash_is_sso=False,
    caseless_names=True,
    can=("register", "delete", "change_address"),
)


class OwnStore(TableStore, OwnAccounts):
    """Our table `accounts`. Beside each name and address it keeps a key, by which both are found."""

    def __init__(self, options: StoreOptions) -> None:
        assert options.db
        chosen, columns = options.settings, {name: accounts.c[name] for name in _PRESET.columns}
        scheme = schemes.own(chosen.argon2_memory_kib, chosen.argon2_time_cost, chosen.argon2_parallelism)
        super().__init__(options.db, _PRESET, columns, scheme, options)

    def caveats(self) -> list[Caveat]:
        return []

    def hash_for_import(self, password: str) -> str:
        return self.hasher.make(password)

    def mark_sso_only(self, account: Account) -> None:
        self.update([account], AccountChange(SSO_ONLY))

    def without_taken(self, batch: Collection[NewAccount]) -> list[NewAccount]:
        names = sa.select(accounts.c.username).where(accounts.c.username.in_([new.username for new in batch]))
        taken = {row[0] for row in self._db.rows(names)}
        return [new for new in batch if new.username not in taken]

    def add_many(self, batch: Collection[NewAccount]) -> int:
        with self._db.write():
            rows = [self._new_row(new) for new in self.without_taken(batch)]
            self._db.add(accounts, rows)
        return len(rows)

    def hash_kinds(self) -> Collection[str]:
        """Returns the kinds of hash, by hopping through their index, so it is fast at any size."""
        kinds = [""]
        while kind := self._db.scalar(
            sa.select(sa.func.min(accounts.c.hash_kind)).where(accounts.c.hash_kind > kinds[-1])
        ):
            kinds.append(kind)
        return kinds[1:]

    def page_and_count(
        self, search: Search, locked: bool | None, offset: int, limit: int, count_up_to: int | None = None
    ) -> tuple[list[Account], int]:
        in_order = self._names(search, locked).order_by("username")
        names = [name for (name,) in self._db.rows(in_order.offset(offset).limit(limit))]
        if len(names) < limit and (names or not offset):
            total = offset + len(names)
        elif not search:
            held = (
                0 if locked is None else int(self._db.scalar(sa.select(sa.func.count()).select_from(locks)))
            )
            total = held if locked else self.count() - held
        else:  # Counting goes on from the page's end, so that both together are one pass.
            total = offset + limit if names else 0
            most = count_up_to if count_up_to and locked is not None else 2**31
            rest = self._names(search, locked, after=names[-1] if names else "")
            if locked is not None:  # The order lets SQLite merge two indexes, and the limit makes it stay.
                rest = rest.order_by("username").limit(max(0, most - total))
            total += int(self._db.scalar(sa.select(sa.func.count()).select_from(rest.subquery())))
        found = self.by_names(names)
        return [found[name] for name in names if name in found], total

    def _names(self, search: Search, locked: bool | None, after: str = "") -> Names:
        """Selects the usernames that match, and that are or are not locked out, from indexes alone."""
        found = sa.select(accounts.c.username).where(accounts.c.username > after, self._matching(search))
        held = sa.select(locks.c.username).where(locks.c.username > after)
        if locked is None:
            return found
        if locked and not search:
            return held
        if self._db.is_sqlite:
            return found.intersect(held) if locked else found.except_(held)
        is_locked = sa.exists().where(locks.c.username == accounts.c.username)  # EXCEPT would read all rows.
        return found.where(is_locked if locked else ~is_locked)

    def _near_addresses(self, wanted: Collection[str]) -> Iterable[Account]:
        return self._among(accounts.c.email_key, {addresses.key(address) for address in wanted})

    def named_alike(self, names: Collection[str]) -> list[Account]:
        return self._among(accounts.c.username_key, {username_key(name) for name in names})

    def _containing(self, search: Search) -> sa.ColumnElement[bool]:
        """Looks in the keys, which have no letter case, and which one index holds in order of username."""
        place = sa.func.instr if self._db.is_sqlite else sa.func.strpos
        return sa.or_(
            place(accounts.c.username_key, username_key(search.text)) > 0,
            place(accounts.c.email_key, addresses.key(search.text)) > 0,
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
