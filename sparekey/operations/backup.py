"""A copy of the data folder, taken while the service runs, that is itself a data folder."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path

from sparekey.broker import embedded
from sparekey.core.data_dir import DataDir
from sparekey.core.errors import Problem
from sparekey.settings import Settings
from sparekey.storage.migrate import EMBEDDED_FILE

KEYS = ("secret_key", "admin_api_key")
TRIES = 5


def back_up(settings: Settings, target: Path) -> None:
    """Copies the embedded database, the broker's files and the keys to a new folder, whole or not at all."""
    source = DataDir(settings.data_dir).path
    if settings.database_url:
        raise Problem(
            "`backup` copies the embedded database. With DATABASE_URL, use that database's own tools."
        )
    if not (source / EMBEDDED_FILE).exists():
        raise Problem(f"There is no database in {source}. Check SPAREKEY_DATA_DIR.")
    if target.exists():
        raise Problem(f"{target} exists already. Name a new folder.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        draft = DataDir(Path(scratch, "backup"))
        # Requests move from the broker to the database, so in this order each is in at least one.
        _copy_broker(source / embedded.FOLDER, draft.file(embedded.FOLDER))
        _copy_database(source / EMBEDDED_FILE, draft.file(EMBEDDED_FILE))
        for key in KEYS:
            if (source / key).exists():
                shutil.copy2(source / key, draft.file(key))
        for path in filter(Path.is_file, draft.path.rglob("*")):
            with path.open("rb") as file:
                os.fsync(file.fileno())
        draft.path.rename(target)


def _copy_database(source: Path, target: Path) -> None:
    try:
        with closing(sqlite3.connect(source)) as live, closing(sqlite3.connect(target)) as copy:
            live.backup(copy)
    except sqlite3.Error as error:
        raise Problem(f"Cannot copy {source}: {error}. No backup was made.") from None


def _copy_broker(source: Path, target: Path) -> None:
    """Copies the broker's files, and starts again if their names changed meanwhile.

    They only grow, unless the broker rewrites them, which changes their names.
    """
    for _ in range(TRIES if source.exists() else 0):
        names = sorted(source.rglob("*"))
        shutil.rmtree(target, ignore_errors=True)
        with suppress(shutil.Error):
            shutil.copytree(source, target)
            if names == sorted(source.rglob("*")):
                return
    if source.exists():
        raise Problem("The broker's files could not be copied whole. Check the disk, and try again.")
