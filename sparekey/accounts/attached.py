"""Accounts in an app's own table. Its schema is never altered."""

import os
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from sparekey.accounts import potato_names
from sparekey.accounts.presets import Preset
from sparekey.accounts.sql import SqlStore
from sparekey.accounts.store import Ability, AppSession, Change
from sparekey.accounts.tables import check_types, reflect
from sparekey.core.caveats import Caveat
from sparekey.core.errors import Unavailable
from sparekey.core.times import HOUR, Clock
from sparekey.passwords import formats
from sparekey.passwords.schemes import Scheme
from sparekey.storage import Database

_RPODDER_SESSION = ("id", "user_id", "token", "expires_at", "created_at")


class AttachedStore(SqlStore):
    def __init__(self, db: Database, preset: Preset, scheme: Scheme, clock: Clock) -> None:
        super().__init__(db, reflect(db, preset.table, preset.columns.values()), preset, scheme, clock)
        check_types(self._columns)
        self._kinds: set[str] = set()
        self._scanned_at: float | None = None
        filled = {column.name for column in self._columns.values()} | set(preset.defaults)
        if any(not c.nullable and c.server_default is None and c.name not in filled for c in self._table.c):
            self.abilities -= {Ability.REGISTER}  # The table has a required column that we cannot fill.

    def hash_kinds(self) -> Collection[str]:
        """From a scan of the table, which is repeated in the background once it is an hour old."""
        if self._scanned_at is None:
            self._scan()
        elif time.monotonic() - self._scanned_at > HOUR:
            self._scanned_at = time.monotonic()
            threading.Thread(target=self._scan, daemon=True).start()
        return self._kinds

    def _scan(self) -> None:
        with suppress(Unavailable):
            self._kinds = {formats.kind_of(account.password_hash) for account in self.walk()}
            self._scanned_at = time.monotonic()

    def warnings(self) -> list[str]:
        warnings = []
        if not self._is_writable():
            warnings.append(
                f"Sparekey may not write to `{self._table.name}` in {self._db}, so no reset can succeed."
            )
        if "email" not in self._columns:
            warnings.append("ACCOUNTS_COLUMNS names no email column, so every request waits for an admin.")
        elif not self._is_indexed(self._caseless_address):
            quote = self._db.engine.dialect.identifier_preparer
            column, table = quote.quote(self._columns["email"].name), quote.format_table(self._table)
            index = quote.quote(f"{self._table.name}_email_lower")
            create = "CREATE INDEX" if self._db.is_sqlite else "CREATE INDEX CONCURRENTLY"
            warnings.append(
                f"{table}.{column} has no index that ignores letter case, so each request reads the whole "
                f"table. Add one: {create} {index} ON {table} (lower({column}));"
            )
        return warnings

    def close(self) -> None:
        self._db.close()

    @cached_property
    def _caseless_address(self) -> sa.ColumnElement[Any]:
        """lower(email), unless the app has indexed another way of ignoring case."""
        column = self._columns["email"]
        if self._db.is_sqlite and self._is_indexed(column.collate("NOCASE")):
            return column.collate("NOCASE")
        return column if type(column.type).__name__ == "CITEXT" else sa.func.lower(column)

    def _is_writable(self) -> bool:
        if self._db.is_sqlite:
            return os.access(self._db.url.database or "", os.W_OK)
        table = self._db.engine.dialect.identifier_preparer.format_table(self._table)
        granted = sa.func.has_column_privilege(table, self._columns["password_hash"].name, "UPDATE")
        return bool(self._db.scalar(sa.select(granted)))

    def _is_indexed(self, address: sa.ColumnElement[Any]) -> bool:
        query = sa.select(self._table).where(address == sa.literal_column("'a@example.com'"))
        with self._db.read() as connection:
            if not self._db.is_sqlite:
                connection.exec_driver_sql("SET LOCAL enable_seqscan = off")
            explain = "EXPLAIN QUERY PLAN" if self._db.is_sqlite else "EXPLAIN"
            plan = str(connection.exec_driver_sql(f"{explain} {query.compile(self._db.engine)}").all())
        return "'SEARCH " in plan or "Index Cond" in plan


class PotatoTable(AttachedStore):
    def check_name(self, username: str) -> None:
        potato_names.check(username)

    def _is_taken(self, username: str) -> bool:
        names = self._db.rows(sa.select(self._username))  # SQL cannot fold case as Potato does
        return potato_names.folder(username) in (potato_names.folder(str(name)) for (name,) in names)


class RpodderStore(AttachedStore):
    """rpodder keeps its sign-ins, and its own links, in a table beside the users."""

    def __init__(self, db: Database, preset: Preset, scheme: Scheme, clock: Clock) -> None:
        super().__init__(db, preset, scheme, clock)
        schema = f"{self._table.schema}." if self._table.schema else ""
        self._app_passwords = sa.table(
            "app_passwords", sa.column("user_id", self._id.type), schema=self._table.schema
        )
        self._sessions = reflect(db, f"{schema}{preset.sessions_table}", _RPODDER_SESSION)

    def app_session(self, token: str) -> AppSession | None:
        if token.lower().startswith(("reset-", "activate-", "app-")):  # An app password is no sign-in.
            return None
        for row in self._db.rows(sa.select(self._sessions).where(self._sessions.c.token == token)):
            if _seconds(row.expires_at) > self._clock() and (account := self.by_id(str(row.user_id))):
                return AppSession(account, str(row.id), _seconds(row.created_at), token.startswith("sso-"))
        return None

    def end_app_session(self, key: str) -> None:
        self._db.run(sa.delete(self._sessions).where(sa.cast(self._sessions.c.id, sa.Text) == key))

    def caveats(self) -> list[Caveat]:
        return [Caveat.APP_PASSWORDS] if self._may_delete_app_passwords() is False else []

    def warnings(self) -> list[str]:
        if not self.caveats():
            return super().warnings()
        quote = self._db.engine.dialect.identifier_preparer
        table, role = (
            quote.format_table(self._app_passwords),
            self._db.scalar(sa.select(sa.func.current_user())),
        )
        grant = f"GRANT SELECT (user_id), DELETE ON {table} TO {quote.quote(role)};"
        return [*super().warnings(), f"A reset leaves rpodder's app passwords in place. Run: {grant}"]

    def _sign_out(self, ids: list[Any], change: Change) -> None:
        row = self._sessions.c
        theirs = sa.delete(self._sessions).where(
            row.user_id.in_(ids), sa.cast(row.id, sa.Text) != (change.sparing or "")
        )
        # With its activation link, a deactivated account could activate itself in rpodder.
        self._db.run(theirs if change.active is False else theirs.where(~row.token.startswith("activate-")))
        if change.recovery and self._may_delete_app_passwords():
            self._db.run(sa.delete(self._app_passwords).where(self._app_passwords.c.user_id.in_(ids)))

    def _may_delete_app_passwords(self) -> bool | None:
        """None if the table is missing. It is asked each time, since an upgrade of rpodder adds it."""
        with self._db.read() as connection:
            if not sa.inspect(connection).has_table(self._app_passwords.name, self._table.schema):
                return None
        table = self._db.engine.dialect.identifier_preparer.format_table(self._app_passwords)
        granted = (
            sa.func.has_table_privilege(table, "DELETE"),
            sa.func.has_column_privilege(table, "user_id", "SELECT"),
        )
        return self._db.is_sqlite or all(self._db.rows(sa.select(*granted))[0])


def _seconds(stored: object) -> float:
    try:
        when = stored if isinstance(stored, datetime) else datetime.fromisoformat(str(stored))
    except ValueError:
        return 0  # an unreadable time counts as long past
    return (when if when.tzinfo else when.replace(tzinfo=UTC)).timestamp()
