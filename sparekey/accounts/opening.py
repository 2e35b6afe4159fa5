"""From the settings to the store that they name."""

import re
from pathlib import Path

import sqlalchemy as sa

from sparekey.accounts.attached import AttachedStore, PotatoTable, RpodderStore
from sparekey.accounts.own import OwnStore
from sparekey.accounts.potato_file import PotatoFile
from sparekey.accounts.presets import PRESETS
from sparekey.accounts.store import LOCK_WAIT_SECONDS, AccountStore
from sparekey.core.errors import Problem
from sparekey.core.times import Clock
from sparekey.passwords import schemes
from sparekey.settings import Settings
from sparekey.storage import Database

DATABASE_SCHEMES = ("sqlite:///", "postgresql://", "postgres://")
_STORES = {"potato": PotatoTable, "rpodder": RpodderStore}


def open_store(
    settings: Settings, own: Database, clock: Clock, *, may_hash: bool = True, create: bool = False
) -> AccountStore:
    """`create` makes Potato's table if it is missing, as Potato itself would at its first start."""
    url, kind = settings.accounts_url, settings.accounts_kind
    if url is None or kind is None:
        cost = settings.argon2_memory_kib, settings.argon2_time_cost, settings.argon2_parallelism
        return OwnStore(own, schemes.own(*cost), clock)
    if kind == "potato" and "://" not in url.removeprefix("file://"):
        return PotatoFile(Path(url.removeprefix("file://")), may_hash=may_hash)
    if not url.startswith(DATABASE_SCHEMES):
        start = re.match(r"[\w+]+://", url)  # anything after it may be a password
        found = start[0] if start else "no such start"
        raise Problem(f"Expected ACCOUNTS_URL to start with sqlite:/// or postgresql://; found {found}.")

    preset = PRESETS[kind].adjusted(settings.accounts_table, settings.accounts_columns)
    scheme = schemes.foreign(settings.accounts_hash_scheme or preset.scheme, settings.accounts_hash_cost)
    create = create and kind == "potato"
    db = Database(url, lock_wait_seconds=LOCK_WAIT_SECONDS)
    if db.is_sqlite:
        path = Path(db.url.database or "").resolve()
        if create:
            path.parent.mkdir(parents=True, exist_ok=True)
        elif not path.is_file():
            raise Problem(f"Expected ACCOUNTS_URL to name a SQLite database; found no file at {path}.")
    else:
        sa.event.listen(db.engine, "begin", _limit_waiting)
    try:
        if create and preset.table == PRESETS[kind].table:
            _make_potato_table(db, preset.table)
        return _STORES.get(kind, AttachedStore)(db, preset, scheme, clock)
    except BaseException:
        db.close()
        raise


def _limit_waiting(connection: sa.Connection) -> None:
    """For the transaction only, since a pooler may hand the session to the app next."""
    connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{LOCK_WAIT_SECONDS}s'")


def _make_potato_table(db: Database, name: str) -> None:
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
