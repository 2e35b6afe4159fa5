"""Accounts in an app's own tables. Its schema is never altered."""

import threading
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from sparekey.core import addresses
from sparekey.core.account import SSO_ONLY, Account
from sparekey.core.caveats import Caveat
from sparekey.core.errors import Unavailable, Unsupported, WriteFailed
from sparekey.core.findings import Finding
from sparekey.core.times import HOUR
from sparekey.passwords import formats
from sparekey.passwords.schemes import Scheme
from sparekey.storage import chunks
from sparekey.stores.abilities import CanRegister
from sparekey.stores.hash_store import AccountChange
from sparekey.stores.presets.model import Preset
from sparekey.stores.protocol import Depth, StoreOptions, finding
from sparekey.stores.sql import servers
from sparekey.stores.sql.steps import SignOut
from sparekey.stores.sql.stored_hashes import StoredHashes
from sparekey.stores.sql.tables import Column, Condition, Tables
from sparekey.stores.table_store import TableStore

# What a form or an import may have left around a stored address. Each is one more probe of the index.
_PADDINGS = ("{}", "{} ", " {}", " {} ", "{}  ", "{}\t", "{}\n", "{}\r", "{}\r\n", "{}\xa0")


class AttachedStore(TableStore):
    """An app's accounts, read and written as its preset describes."""

    def __init__(
        self, tables: Tables, preset: Preset, scheme: Scheme, stored: StoredHashes, options: StoreOptions
    ) -> None:
        super().__init__(db := tables.db, preset, tables.mapped(preset), scheme, options)
        self._tables, self.stored = tables, stored
        self._passwordless_may_reset = options.settings.passwordless_may_reset
        self.signing_out = SignOut(db, tables, preset, self._columns)
        rules = {"admin": preset.admin, "sso": preset.sso, "deleted": preset.deactivated}
        self._rules = {
            name: rule for name, each in rules.items() if (rule := tables.any_of(each)) is not None
        }
        if (hash_table := self._columns["password_hash"].table) is not self._table:
            no_row = next(
                tables.column(new) for new in preset.join if tables.column(new).table is hash_table
            ).is_(None)
            self._rules["sso"] = sa.or_(self._rules.get("sso", sa.false()), no_row)
        self._collations = {
            name: servers.collation(db, self._columns[name])
            for name in ("username", "email")
            if name in self._columns
        }
        self._kinds: set[str] = set()
        self._scanned_at: float | None = None
        filled = {column.name for column in self._columns.values()} | set(preset.defaults)
        if preset.join or any(
            not c.nullable and c.server_default is None and c.name not in filled for c in self._table.c
        ):
            self.lacks.add(CanRegister)  # The table has a required column that we cannot fill.

    def hash_kinds(self) -> Collection[str]:
        """Returns the kinds of hash from a table scan, which is repeated in the background after an hour."""
        if self._scanned_at is None:
            self._scan()
        elif time.monotonic() - self._scanned_at > HOUR:
            self._scanned_at = time.monotonic()
            threading.Thread(target=self._scan, daemon=True).start()
        return self._kinds

    def _scan(self) -> None:
        with suppress(Unavailable):
            self._kinds = {formats.hash_kind_of(account.password_hash) for account in self.walk()}
            self._scanned_at = time.monotonic()

    def column_names(self) -> dict[str, str]:
        """Returns the app's column for each of our fields, as `table.column` if it is in a joined table."""
        return {
            field: column.name if column.table is self._table else f"{column.table.name}.{column.name}"
            for field, column in self._columns.items()
        }

    def caveats(self) -> list[Caveat]:
        return self.signing_out.caveats

    def diagnose(self, depth: Depth) -> list[Finding]:
        if depth is Depth.OUTAGE:
            is_read_only = servers.is_read_only(self._db)
            return [finding("failed", f"The database {self._db} is read-only.")] if is_read_only else []
        fault = self._too_narrow(len(self.scheme.sample.parts.string) - len(self.scheme.tag))
        warnings = self._warnings()
        if depth is Depth.EVERY_ACCOUNT and (unreachable := self._unreachable()):
            names = ", ".join(ascii(account.username) for account in unreachable[:5])
            warnings.append(
                f"No request can reach {len(unreachable):,} of the stored addresses, which are malformed or "
                f"oddly padded. Correct them in the app: {names}{' and more' * (len(unreachable) > 5)}."
            )
        return ([finding("failed", fault)] if fault else []) + [finding("warning", text) for text in warnings]

    def _warnings(self) -> list[str]:
        db, recipe, column = self._db, self.scheme.recipe, self._columns["password_hash"]
        warnings = list(filter(None, [self.stored.fault(recipe) or self.stored.doubt(recipe)]))
        if (read_only := servers.is_read_only(db)) or not servers.may_write(db, column):
            advice = "It is read-only." if read_only else f"Run: {servers.grant(db, column)}"
            warnings.append(
                f"Sparekey may not write to `{column.table.name}` in {db}, so no reset can succeed. {advice}"
            )
        for target in self.signing_out.forbidden:
            warnings.append(
                f"A reset does not sign the account out of the app. Run: {servers.grant(db, target)}"
            )
        if "email" not in self._columns:
            warnings.append("The store has no column for addresses, so every request waits for an admin.")
        elif not servers.is_indexed(db, self._caseless_address):
            warnings.append(self._index_advice(self._columns["email"]))
        return warnings

    def _unreachable(self) -> list[Account]:
        """Returns the accounts whose stored address no request can find. It reads every row."""
        if "email" not in self._columns:
            return []
        found, column = [], self._columns["email"]
        rows = self._select.add_columns(sa.func.lower(column)).where(column.is_not(None))
        with self._db.read() as connection:
            for *row, lowered in connection.execute(rows.execution_options(yield_per=1000)):
                if (address := str(row[3]).strip()) and not _can_be_asked_for(address, lowered):
                    found.append(self._account(row))
        return found

    def close(self) -> None:
        self._db.close()

    def _index_advice(self, email: Column) -> str:
        column, table, index = (
            servers.quoted(self._db, name) for name in (email, email.table, f"{email.table.name}_email_lower")
        )
        create = "CREATE INDEX" if self._db.is_sqlite or self._db.is_mysql else "CREATE INDEX CONCURRENTLY"
        indexed = f"lower({column})"
        if self._db.is_mysql:
            prefix = "" if getattr(email.type, "length", None) else "(191)"
            indexed = column + prefix if self._caseless_address is email else f"({indexed})"
        return (
            f"{table}.{column} has no index that ignores letter case, so each request reads the whole "
            f"table. Add one: {create} {index} ON {table} ({indexed});"
        )

    def _too_narrow(self, length: int) -> str | None:
        column = self._columns["password_hash"]
        if self._db.is_sqlite or length <= (width := getattr(column.type, "length", None) or length):
            return None
        return (
            f"`{column.table.name}`.`{column.name}` holds {width} characters, but the hash needs {length}, "
            "so no reset can succeed. Widen the column, or check the hash's scheme."
        )

    @cached_property
    def _source(self) -> sa.FromClause:
        return self._tables.source(self._preset)

    def _field(self, name: str) -> sa.ColumnElement[Any]:
        plain = super()._field(name)
        if name not in self._rules:
            return plain
        if name not in self._columns:
            return sa.case((self._rules[name], 1), else_=0)
        return sa.case((sa.or_(self._rules[name], self._tables.is_set(self._columns[name])), 1), else_=0)

    def _may_be_admin(self) -> Condition | None:
        return self._field("admin") == 1 if "admin" in self._rules else super()._may_be_admin()

    def _password_hash(self, stored: str) -> str:
        found = super()._password_hash(stored)
        return "" if found == SSO_ONLY and self._passwordless_may_reset else found

    def _locked(self, users: Condition) -> list[Account]:
        for key in map(self._tables.column, self._preset.join):
            theirs = sa.select(key).where(self._tables.rows_of(key.table, self._preset, users))
            self._db.rows(theirs.order_by(key).with_for_update(key_share=True))
        return super()._locked(users)

    def _write(self, users: Condition, rows: list[dict[str, Any]]) -> None:
        for table in {column.table for column in self._columns.values()}:
            names = {column.name for column in self._columns.values() if column.table is table}
            if rows and names & rows[0].keys():
                theirs = [{name: row[name] for name in row.keys() & {*names, "sparekey_id"}} for row in rows]
                self._db.run(sa.update(table).where(self._tables.rows_of(table, self._preset, users)), theirs)

    def _stored(self, column: Column, item: Any) -> Any:
        if column is not self._columns["password_hash"]:
            return super()._stored(column, item)
        if fault := self._too_narrow(len(item)):
            raise WriteFailed(fault)
        item = item or ("" if self._preset.empty_hash_is_sso else SSO_ONLY)
        # SQLite keeps bytes in any column, and an app that put them there may take no text.
        return (
            item.encode() if self.stored.are_bytes and self._db.is_sqlite else super()._stored(column, item)
        )

    def _checked(self, changed: list[Account], change: AccountChange) -> list[Account]:
        """Returns the accounts as read back after a write, or raises if the change did not take effect.

        A trigger or a row policy can drop a write in silence.
        """
        for account in changed:
            if change.password_hash and account.password_hash not in (change.password_hash, SSO_ONLY):
                raise WriteFailed(
                    f"The {self.name} store did not keep the new hash. Look for a trigger or a policy."
                )
            if change.password_hash and change.password_hash != SSO_ONLY and account.sso_only:
                raise Unsupported(
                    "The app marks this account as one that signs in through SSO. Change that there."
                )
            if change.active and not account.active:
                raise Unsupported(
                    "The app has deleted or blocked this account. Restore it in the app itself."
                )
        return changed

    def _sign_out(self, ids: list[Any], change: AccountChange) -> None:
        super()._sign_out(ids, change)
        self.signing_out.run(ids)

    def _can_hold(self, text: str) -> bool:
        return super()._can_hold(text) and all(
            servers.can_hold(each, text) for each in self._collations.values()
        )

    def _near_addresses(self, wanted: Collection[str]) -> Iterable[Account]:
        if "email" not in self._columns:
            return []
        forms = sorted(_stored_forms(wanted))
        return [
            account
            for chunk in chunks(forms, 10_000)
            for account in self._among(self._caseless_address, chunk)
        ]

    def named_alike(self, names: Collection[str]) -> list[Account]:
        return self._among(self._caseless_name, _lowered(names))

    @cached_property
    def _caseless_address(self) -> sa.ColumnElement[Any]:
        """The SQL expression for address look-ups: lower(email), unless the app ignores case another way."""
        column = self._columns["email"]
        if self._db.is_sqlite and servers.is_indexed(self._db, column.collate("NOCASE")):
            return column.collate("NOCASE")
        ignores_case = type(column.type).__name__ == "CITEXT" or self._collations["email"].endswith("_ci")
        return column if ignores_case else sa.func.lower(column)

    @cached_property
    def _caseless_name(self) -> sa.ColumnElement[Any]:
        if self._username is self._columns.get("email"):
            return self._caseless_address
        if self._collations["username"].endswith("_ci"):
            return self._username
        return self._username.collate("NOCASE") if self._db.is_sqlite else sa.func.lower(self._username)


def _stored_forms(wanted: Iterable[str]) -> set[str]:
    forms = _lowered(form for text in wanted for form in addresses.spellings(text))
    return {padding.format(form) for form in forms for padding in _PADDINGS}


def _can_be_asked_for(address: str, lowered: str) -> bool:
    try:
        addresses.checked(address)
    except addresses.BadAddress:
        return False
    return lowered == address.lower() or lowered in _stored_forms([address])


def _lowered(texts: Iterable[str]) -> set[str]:
    """Returns both results that SQL's lower() may give for each text.

    In SQLite, and in PostgreSQL's C locale, it lowers only ASCII letters.
    """
    return {form for text in texts for form in (text.lower(), text.encode(errors="replace").lower().decode())}
