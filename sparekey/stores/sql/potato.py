"""Accounts in Potato's SQL table."""

import sqlalchemy as sa

from sparekey.storage import Database
from sparekey.stores import potato_names
from sparekey.stores.sql.store import AttachedStore


class PotatoTable(AttachedStore):
    """Potato's table, in which a new name must also be safe as the name of a folder."""

    def check_name(self, username: str) -> None:
        potato_names.check(username)

    def _is_taken(self, username: str) -> bool:
        names = self._db.rows(sa.select(self._username))  # SQL cannot fold case as Potato does
        return potato_names.folder(username) in (potato_names.folder(str(name)) for (name,) in names)


def make_table(db: Database, name: str) -> None:
    """Makes the table if it is missing, as Potato itself would at its first start."""
    with db.read() as connection:
        if sa.inspect(connection).has_table(name):
            return
    if db.is_sqlite:
        db.use_wal()
    time_type = sa.Text if db.is_sqlite else sa.DateTime
    table = sa.Table(
        name,
        sa.MetaData(),
        sa.Column("username", sa.Text, primary_key=True),
        sa.Column("password_hash", sa.Text, nullable=False),
        sa.Column("email", sa.Text),
        sa.Column("created_at", time_type, server_default=sa.func.current_timestamp()),
        sa.Column("updated_at", time_type, server_default=sa.func.current_timestamp()),
    )
    with db.write() as connection:
        db.lock(["schema"])
        table.create(connection, checkfirst=True)
