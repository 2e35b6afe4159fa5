"""rpodder's store."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from sparekey.core.caveats import Caveat
from sparekey.stores.abilities import AppSession, HasAppSessions
from sparekey.stores.hash_store import AccountChange
from sparekey.stores.sql import servers
from sparekey.stores.sql.store import AttachedStore

_RPODDER_SESSION = ("id", "user_id", "token", "expires_at", "created_at")


class RpodderStore(AttachedStore, HasAppSessions):
    """rpodder's accounts, with the `sessions` table in which it keeps its sign-ins and its own links."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._app_passwords = sa.table(
            "app_passwords", sa.column("user_id", self._id.type), schema=self._table.schema
        )
        self._sessions = self._tables.table("sessions")
        self._tables.require(self._sessions, _RPODDER_SESSION)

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

    def _warnings(self) -> list[str]:
        if not self.caveats():
            return super()._warnings()
        names = self._app_passwords, self._db.scalar(sa.select(sa.func.current_user()))
        table, role = (servers.quoted(self._db, name) for name in names)
        grant = f"GRANT SELECT (user_id), DELETE ON {table} TO {role};"
        return [*super()._warnings(), f"A reset leaves rpodder's app passwords in place. Run: {grant}"]

    def _sign_out(self, ids: list[Any], change: AccountChange) -> None:
        row = self._sessions.c
        theirs = sa.delete(self._sessions).where(
            row.user_id.in_(ids), sa.cast(row.id, sa.Text) != (change.keep_session or "")
        )
        # With its activation link, a deactivated account could activate itself in rpodder.
        self._db.run(theirs if change.active is False else theirs.where(~row.token.startswith("activate-")))
        if change.recovery and self._may_delete_app_passwords():
            self._db.run(sa.delete(self._app_passwords).where(self._app_passwords.c.user_id.in_(ids)))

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
