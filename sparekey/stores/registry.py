"""From the settings to the store that they name."""

import os
import re
from pathlib import Path
from urllib.parse import quote

import sqlalchemy as sa

from sparekey.core.errors import Problem
from sparekey.core.times import Clock
from sparekey.passwords import formats, schemes
from sparekey.settings import Settings
from sparekey.storage import Database
from sparekey.stores import presets
from sparekey.stores.files.potato import PotatoFile
from sparekey.stores.own.store import OwnStore
from sparekey.stores.presets.model import Preset
from sparekey.stores.protocol import LOCK_WAIT_SECONDS, AccountStore
from sparekey.stores.sql.rpodder import RpodderStore
from sparekey.stores.sql.store import AttachedStore, PotatoTable
from sparekey.stores.sql.stored_hashes import StoredHashes
from sparekey.stores.sql.tables import Tables

DATABASE_SCHEMES = ("sqlite:///", "postgresql://", "postgres://", "mysql://", "mariadb://")
_STORES: dict[str, type[AttachedStore]] = {"potato": PotatoTable, "rpodder": RpodderStore}


def open_store(
    settings: Settings, own: Database, clock: Clock, *, may_hash: bool = True, create: bool = False
) -> AccountStore:
    """`create` makes Potato's table if it is missing, as Potato itself would at its first start."""
    url, kind = settings.accounts_url, settings.accounts_kind
    if url is None:
        cost = settings.argon2_memory_kib, settings.argon2_time_cost, settings.argon2_parallelism
        return OwnStore(own, schemes.own(*cost), clock)
    if kind == "potato" and "://" not in url.removeprefix("file://"):
        return PotatoFile(
            Path(url.removeprefix("file://")),
            may_hash=may_hash,
            passwordless_may_reset=settings.passwordless_may_reset,
        )
    preset = presets.load(kind, settings.accounts_preset)
    preset = presets.adjusted(preset, settings.accounts_table, settings.accounts_columns)
    create = create and kind == "potato"
    db = connect(url, settings.accounts_password, create=create)
    try:
        if create and preset.table == presets.load(kind).table:
            _make_potato_table(db, preset.table)
        return attach(db, preset, settings, clock)
    except BaseException:
        db.close()
        raise


def connect(url: str, password: str | None, *, create: bool = False) -> Database:
    if not url.startswith(DATABASE_SCHEMES):
        start = re.match(r"[\w+]+://", url)  # anything after it may be a password
        found = start[0] if start else "no such start"
        raise Problem(
            f"Expected ACCOUNTS_URL to start with sqlite:///, postgresql:// or mysql://; found {found}."
        )
    db = Database(url, password=password, lock_wait_seconds=LOCK_WAIT_SECONDS)
    if db.is_sqlite:
        path = Path(db.url.database or "").resolve()
        if create:
            path.parent.mkdir(parents=True, exist_ok=True)
        elif not path.is_file():
            raise Problem(f"Expected ACCOUNTS_URL to name a SQLite database; found no file at {path}.")
    elif not db.is_mysql:
        sa.event.listen(db.engine, "begin", _limit_waiting)
    return db


def read_only(path: Path) -> Database:
    """To read a database in WAL mode SQLite makes files beside it, which only a writer clears away."""
    if any(path.with_name(path.name + suffix).exists() for suffix in ("-wal", "-journal")):
        options = {"mode": "ro"}
    elif os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
        options = {"mode": "rw"}
    else:
        options = {"mode": "ro", "immutable": "1"}
    url = sa.URL.create("sqlite", database=f"file:{quote(str(path))}", query=options | {"uri": "true"})
    return Database(url.render_as_string(), pragmas=["query_only = ON"])


def attach(db: Database, preset: Preset, settings: Settings, clock: Clock) -> AttachedStore:
    tables = Tables(db, preset.table)
    column = tables.mapped(preset)["password_hash"]
    name = settings.accounts_hash_scheme or next((recipe.scheme for recipe in preset.hashes), None)
    tag = formats.CRUDAUTH_TAG if name == "crudauth" else ""
    stored = StoredHashes.sample(db, column, tables.where(preset, column.table), tag)
    recipe = schemes.named(name, None, next((each for each in preset.hashes if each.scheme == name), None))
    recipe = schemes.named(name, settings.accounts_hash_cost, stored.raised(recipe))
    scheme = schemes.by_recipe(recipe, preset.password, settings.accounts_pepper)
    if settings.accounts_strict and (fault := stored.fault(recipe)):
        raise Problem(f"{fault} Run `sparekey attach` again.")
    store = _STORES.get(preset.name, AttachedStore)
    return store(
        tables, preset, scheme, clock, stored, passwordless_may_reset=settings.passwordless_may_reset
    )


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
