"""Reads accounts from an app's own tables. `store.py` adds the writing."""

import threading
import time
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from sparekey.core.account import SSO_ONLY, Account, stamp
from sparekey.core.errors import Unavailable
from sparekey.core.times import HOUR
from sparekey.passwords.codec import Row
from sparekey.passwords.schemes import Scheme
from sparekey.storage import chunks
from sparekey.stores.presets.model import Preset
from sparekey.stores.protocol import StoreOptions
from sparekey.stores.search import Search
from sparekey.stores.sql import naming, rules, servers
from sparekey.stores.sql.contacts import Contacts, Further, lowered, main_of, merged, stored_forms
from sparekey.stores.sql.hash_cells import HashCells
from sparekey.stores.sql.stored_hashes import StoredHashes
from sparekey.stores.sql.tables import Column, Condition, Tables, is_binary
from sparekey.stores.sql.values import as_bytes, raw
from sparekey.stores.table_store import TableStore


class AttachedReader(TableStore):
    """An app's accounts, as its preset describes them. Its parts are public, for `attach` and `doctor`."""

    def __init__(
        self, tables: Tables, preset: Preset, scheme: Scheme, stored: StoredHashes, options: StoreOptions
    ) -> None:
        self.columns = tables.mapped(preset)
        super().__init__(tables.db, preset, dict(self.columns), scheme, options)
        self.tables, self.preset, self.settings, self.stored = tables, preset, options.settings, stored
        self.cells = HashCells(tables, preset, scheme.codec)
        self.contacts = Contacts(tables, preset, self.columns)
        given = {"admin": preset.admin, "sso": preset.sso, "deleted": preset.deactivated}
        found = {name: rules.any_of(tables, each, self._clock) for name, each in given.items()}
        self._rules = {name: rule for name, rule in found.items() if rule is not None}
        if (key := tables.key_to(self.cells.hash.table, preset)) is not None:  # No row means no password.
            self._rules["sso"] = sa.or_(self._rules.get("sso", sa.false()), key.is_(None))
        searched = (self._username, *(source.column for source in self.contacts.sources))
        self._collations = [servers.collation(self._db, column) for column in searched]
        self._kinds: dict[Hashable, str] = {}
        self._scanned_at: float | None = None

    def hash_kinds(self) -> Collection[str]:
        """Returns the kinds of hash from a table scan, which is repeated in the background after an hour."""
        if self._scanned_at is None:
            self._scan()
        elif time.monotonic() - self._scanned_at > HOUR:
            self._scanned_at = time.monotonic()
            threading.Thread(target=self._scan, daemon=True).start()
        return self._kinds.values()

    def _scan(self) -> None:
        with suppress(Unavailable):
            read = ((self.scheme.codec.read(each.password_hash), each.password_hash) for each in self.walk())
            # A known format's kind is itself a hash, with nothing secret in it.
            self._kinds = {
                found.kind: found.kind if isinstance(found.kind, str) else text
                for found, text in read
                if found
            }
            self._scanned_at = time.monotonic()

    def close(self) -> None:
        self._db.close()

    def by_keys(self, keys: Iterable[Any]) -> list[Account]:
        """Finds accounts by their ids as the app's column holds them."""
        return [account for chunk in chunks(keys) for account in self._among(self._id, chunk)]

    def key_of(self, account: Account) -> Any:
        """Returns the account's id as the app's column holds it."""
        return self._native([account.id])[0]

    def row_of(self, account: Account, columns: Sequence[Column]) -> list[bytes | None]:
        """Returns the account's cells in these columns, as a formula takes them."""
        asked = (
            sa.select(*map(raw, columns)).select_from(self._source).where(self._id == self.key_of(account))
        )
        return [as_bytes(cell) for row in self._db.rows(asked.limit(1)) for cell in row]

    def _inputs(self, account: Account | None) -> Row | None:
        if not (account and self.cells.inputs):
            return None
        cells = self.row_of(account, list(self.cells.inputs.values()))
        return {name: cell or b"" for name, cell in zip(self.cells.inputs, cells, strict=False)}

    @cached_property
    def _source(self) -> sa.FromClause:
        joined = {self.tables.column(name).table for name in self._preset.join}
        return self.tables.source(self._preset, joined - {self.contacts.main_table})

    @cached_property
    def _people(self) -> Condition:
        others = rules.any_of(self.tables, self._preset.not_people, self._clock)
        return sa.true() if others is None else rules.is_false(others)

    @cached_property
    def _select(self) -> sa.Select[Any]:
        cells = (raw(column).label(f"cell_{place}") for place, column in enumerate(self.cells.others))
        return super()._select.add_columns(*cells)

    def _field(self, name: str) -> sa.ColumnElement[Any]:
        if name in self.columns and self.columns[name].table is self.contacts.main_table:
            return sa.literal(1) if name == "verified" else sa.null()  # Only a confirmed address is read.
        if name == "identity" and self.settings.keeps_recovery:  # Else we may have no grant to read it.
            created = naming.columns_named(self.tables.users, naming.CREATED)
            return raw(min(created, key=lambda column: column.name)) if created else sa.null()
        if name not in self._rules:
            return super()._field(name)
        flag = [self.tables.is_set(self.columns[name])] if name in self.columns else []
        return sa.case((sa.or_(self._rules[name], *flag), 1), else_=0)

    def _accounts(self, rows: Sequence[Sequence[Any]]) -> Iterator[Account]:
        if not (self.contacts.further or self.scheme.codec.is_packed):
            return super()._accounts(rows)
        further = self.contacts.of([row[0] for row in rows])
        return (self._whole_account(row, further.get(row[0], [])) for row in rows)

    def _whole_account(self, row: Sequence[Any], further: Further) -> Account:
        """Returns the account of a row, with the other cells of its hash and its further addresses."""
        end = len(row) - len(self.cells.others)
        key, username, stored, email, *rest = row[:end]
        main = email if email and email.strip() else main_of(further)
        account = self._account([key, username, self.cells.joined(stored, row[end:]), main, *rest])
        if main is None:
            return account
        account = account._replace(contacts=merged(account.contacts if main is email else (), further))
        others = sorted(account.addresses[1:])
        return account._replace(stamp=stamp(account.stamp, *others)) if others else account

    def _may_be_admin(self) -> Condition | None:
        return self._field("admin") == 1 if "admin" in self._rules else super()._may_be_admin()

    def _password_hash(self, stored: str) -> str:
        found = super()._password_hash(stored)
        return "" if found == SSO_ONLY and self.settings.passwordless_may_reset else found

    def _can_hold(self, text: str) -> bool:
        fits = text.isascii() or all(servers.can_hold(each, text) for each in self._collations)
        return fits and super()._can_hold(text)

    def _among(self, column: sa.ColumnElement[Any], keys: Collection[Any]) -> list[Account]:
        if column is self._username and is_binary(self._username):  # SQLite may hold a name in either form.
            as_stored = [key.encode(errors="replace") if isinstance(key, str) else key for key in keys]
            keys = [*as_stored, *(keys if self._db.is_sqlite else ())]
        return super()._among(column, keys)

    def _near_addresses(self, wanted: Collection[str]) -> Iterable[Account]:
        found: list[Account] = []
        for forms in chunks(sorted(stored_forms(wanted)), 10_000):
            found += self._among(self.contacts.in_row.caseless, forms) if self.contacts.in_row else []
            if self.contacts.further:
                found += self.by_keys(self.contacts.owners(list(filter(self._can_hold, forms))))
        return dict.fromkeys(found)

    def named_alike(self, names: Collection[str]) -> list[Account]:
        return self._among(self._caseless_name, lowered(names))

    @cached_property
    def _caseless_name(self) -> sa.ColumnElement[Any]:
        if self.contacts.in_row and self._username is self.contacts.in_row.column:
            return self.contacts.in_row.caseless
        if self._collations[0].endswith("_ci"):
            return self._username
        if self._db.is_sqlite and not is_binary(self._username):
            return self._username.collate("NOCASE")
        return sa.func.lower(self.tables.text(self._username))

    def _containing(self, search: Search) -> Condition:
        in_name = search.in_sql([self.tables.text(self._username)], is_mysql=self._db.is_mysql)
        return sa.or_(in_name, *self.contacts.matching(search))
