"""Opening our own database, and bringing its schema up to date."""

import sqlite3
from pathlib import Path

import sqlalchemy as sa

from sparekey.core.data_dir import DataDir
from sparekey.core.errors import Problem
from sparekey.settings import Settings
from sparekey.storage import schema
from sparekey.storage.engine import Database
from sparekey.storage.urls import parse_url

MIGRATIONS = Path(__file__).with_name("migrations")
VERSION_TABLE = "sparekey_version"
EMBEDDED_FILE = "sparekey.db"
OLDEST_SQLITE = (3, 35)  # It brought RETURNING.

_PRAGMAS = (
    "synchronous = FULL",  # A request leaves the broker after its commit, which must therefore be on disk.
    "secure_delete = ON",  # an erased nonce must leave the file too
    "temp_store = MEMORY",  # Otherwise a statement of many rows keeps its undo log in a file.
    "wal_autocheckpoint = 50000",  # Workers checkpoint every few seconds, without holding up a commit.
)


def connect(settings: Settings, *, make_folder: bool = False) -> Database:
    """Returns our database, by DATABASE_URL or else in the data folder, without checking its schema."""
    url, data = settings.database_url, DataDir(settings.data_dir)
    if url is None:
        path = data.file(EMBEDDED_FILE) if make_folder else data.path / EMBEDDED_FILE
        url = sa.URL.create("sqlite", database=str(path)).render_as_string()
    db = Database(url, pragmas=_PRAGMAS)
    if db.is_sqlite and sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise Problem(
            f"Sparekey needs SQLite 3.35 or later, and this Python has {sqlite3.sqlite_version}. "
            "Use a newer Python, such as uv's, or set DATABASE_URL to PostgreSQL."
        )
    if is_named_by(db, settings.accounts_url):
        raise Problem(
            f"DATABASE_URL and ACCOUNTS_URL both name {db}. Sparekey adds no tables to the app's "
            "database, so give it one of its own."
        )
    return db


def is_named_by(db: Database, url: str | None) -> bool:
    """Returns whether the URL names this same database."""
    try:
        other = parse_url(url or "")
    except (sa.exc.ArgumentError, ValueError):
        return False
    if db.is_sqlite and other.drivername == "sqlite":
        return Path(other.database or "").resolve() == Path(db.url.database or "").resolve()
    return other.set(drivername=db.url.drivername) == db.url


def is_current(db: Database) -> bool:
    """Returns whether the schema is up to date, or raises Problem if it is newer or not ours.

    It does without Alembic, which a running shim or worker need not load.
    """
    known = sorted(path.name.partition("_")[0] for path in MIGRATIONS.glob("versions/[0-9]*.py"))
    with db.read() as connection:
        tables = set(sa.inspect(connection).get_table_names())
    if VERSION_TABLE not in tables:
        if taken := sorted(tables & set(schema.metadata.tables)):
            raise Problem(
                f"{db} already has a table `{taken[0]}` that is not Sparekey's. Give DATABASE_URL a "
                "database of its own; an app's database goes in ACCOUNTS_URL."
            )
        return False
    found: str = db.scalar(sa.text(f"SELECT version_num FROM {VERSION_TABLE}"))
    if found not in known:
        raise Problem(f"The schema of {db} is version {found}, newer than {known[-1]}. Upgrade Sparekey.")
    return found == known[-1]


def migrate(db: Database) -> bool:
    """Brings the schema up to date, and returns whether there was anything to do.

    Any number of processes may call this at once.
    """
    current = is_current(db)  # first, so that a database that is not ours is left as it was
    if db.is_sqlite:
        db.use_wal()
    if current:
        return False
    with db.write() as connection:
        db.lock(["schema"])
        if is_current(db):
            return False
        from alembic import command
        from alembic.config import Config

        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        command.upgrade(config, "head")
    return True
