"""Connects to an app's database."""

import os
from pathlib import Path
from urllib.parse import quote

import sqlalchemy as sa

from sparekey.core.errors import Problem
from sparekey.storage import Database
from sparekey.storage.urls import start_of
from sparekey.stores.protocol import LOCK_WAIT_SECONDS

SQLITE_MAGIC = b"SQLite format 3\0"  # How each such file starts.
DATABASE_SCHEMES = ("sqlite:///", "postgresql://", "postgres://", "mysql://", "mariadb://")


def connect(url: str, password: str | None, *, create: bool = False) -> Database:
    """Opens the database for reading and writing. With `create`, a SQLite file need not exist yet."""
    if not url.startswith(DATABASE_SCHEMES):
        raise Problem(
            f"Expected a URL that starts with sqlite:///, postgresql:// or mysql://; found {start_of(url)}."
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
    """Opens a SQLite file so that nothing can be written, and nothing is left beside it.

    To read a database in WAL mode SQLite makes files beside it, which only a writer clears away.
    """
    if any(path.with_name(path.name + suffix).exists() for suffix in ("-wal", "-journal")):
        options = {"mode": "ro"}
    elif os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
        options = {"mode": "rw"}
    else:
        options = {"mode": "ro", "immutable": "1"}
    url = sa.URL.create("sqlite", database=f"file:{quote(str(path))}", query=options | {"uri": "true"})
    return Database(url.render_as_string(), pragmas=["query_only = ON"])


def _limit_waiting(connection: sa.Connection) -> None:
    """Limits PostgreSQL's wait for locks, for this transaction only: a pooler may reuse the session."""
    connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{LOCK_WAIT_SECONDS}s'")
