"""rpodder's store."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from sparekey.core.caveats import Caveat
from sparekey.core.findings import Finding
from sparekey.stores.abilities import AppSession, HasAppSessions
from sparekey.stores.hash_store import AccountChange
from sparekey.stores.protocol import Depth, finding
from sparekey.stores.sql import servers
from sparekey.stores.sql.store import AttachedStore
from sparekey.stores.sql.tables import Condition

_RPODDER_SESSION = ("id", "user_id", "token", "expires_at", "created_at")


class RpodderStore(AttachedStore, HasAppSessions):
    """rpodder's accounts, with the `sessions` table in which it keeps its sign-ins and its own links."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._app_passwords = sa.table(
            "app_passwords", sa.column("user_id", self._id.type), schema=self._table.schema
        )
        self._sessions = self.tables.table("sessions")
        self.tables.require(self._sessions, _RPODDER_SESSION)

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
        return super().caveats() + [Caveat.APP_PASSWORDS] * (self._may_delete_app_passwords() is False)

    def diagnose(self, depth: Depth) -> list[Finding]:
        if depth is Depth.OUTAGE or self._may_delete_app_passwords() is not False:
            return super().diagnose(depth)
        names = self._app_passwords, self._db.scalar(sa.select(sa.func.current_user()))
        table, role = (servers.quoted(self._db, name) for name in names)
        grant = f"GRANT SELECT (user_id), DELETE ON {table} TO {role};"
        left = finding("warning", f"A reset leaves rpodder's app passwords in place. Run: {grant}")
        return [*super().diagnose(depth), left]

    def other_deletions(
        self, ids: list[Any], change: AccountChange
    ) -> Iterator[tuple[sa.TableClause, Condition]]:
        row = self._sessions.c
        theirs = sa.and_(row.user_id.in_(ids), sa.cast(row.id, sa.Text) != (change.keep_session or ""))
        # With its activation link, a deactivated account could activate itself in rpodder.
        yield (
            self._sessions,
            theirs if change.active is False else theirs & ~row.token.startswith("activate-"),
        )
        if change.recovery and self._may_delete_app_passwords():
            yield self._app_passwords, self._app_passwords.c.user_id.in_(ids)

    def _clauses(self) -> Iterator[sa.ClauseElement]:
        yield from super()._clauses()
        yield from (self._sessions.c[name] for name in _RPODDER_SESSION)

    def _may_delete_app_passwords(self) -> bool | None:
        """Returns whether our role may delete app passwords, or None if their table is missing.

        The answer is not cached, since an upgrade of rpodder adds the table.
        """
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
