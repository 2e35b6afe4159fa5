"""`sparekey move`. The copy is one transaction, so an interrupted one leaves the target empty."""

import shutil
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa
from pydantic import ValidationError

from sparekey.broker import embedded, waiting_requests
from sparekey.broker.address import Broker
from sparekey.broker.waiting_requests import WaitingRequests
from sparekey.core.data_dir import DataDir
from sparekey.core.errors import Problem
from sparekey.operations import identity
from sparekey.operations.identity import Identity
from sparekey.settings import Settings
from sparekey.storage import migrate, schema, table_copy
from sparekey.storage.engine import Database
from sparekey.storage.shared_state import SharedState

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]

_TABLES = schema.metadata.sorted_tables


class Moved(NamedTuple):
    """What a move copied, and where to."""

    url: str  # Without its password.
    rows: int
    requests: int


def move_to(settings: Settings, url: str, progress: Progress) -> Moved:
    """Copies our tables and the embedded broker's requests to an empty database, and checks the copy."""
    data = DataDir(settings.data_dir)
    if not settings.database_url and not (data.path / migrate.EMBEDDED_FILE).exists():
        raise Problem(f"There is no database in {data.path}. Check SPAREKEY_DATA_DIR.")
    with ExitStack() as held:
        if data.path.exists():
            held.enter_context(data.in_use())
        if settings.broker_url:
            identity.refuse_while_running(Broker(settings))
        source = held.enter_context(closing(migrate.connect(settings)))
        if not migrate.is_current(source):
            raise Problem(f"{source} is not up to date. Run `sparekey migrate` first.")
        target = held.enter_context(closing(_target(settings, url, source)))
        requests = _waiting_in(data)
        with target.write():
            target.lock(["move"])
            _refuse_data(source, target)
            replaced = [SharedState(db).get(Identity) for db in (source, target)]
            target.run(sa.delete(schema.shared_state))
            rows = _copy(source, target, progress)
            with SharedState(target).changing(Identity) as own:
                made = identity.new(*(each for old in replaced for each in (old.id, *old.replaces)))
                own.id, own.salt, own.replaces = made.id, made.salt, made.replaces
            with SharedState(target).changing(WaitingRequests) as carried:
                carried.tasks += requests.tasks
                for name, entries in requests.streams.items():
                    carried.streams[name] = carried.streams.get(name, []) + entries
            if not target.is_sqlite:
                target.run(sa.text(f"ANALYZE {', '.join(table.name for table in _TABLES)}"))
        shown = target.url.update_query_dict({"password": "***"} if "password" in target.url.query else {})
        return Moved(shown.render_as_string().replace("%2A", "*"), rows, len(requests))


def _target(settings: Settings, url: str, source: Database) -> Database:
    try:
        target = migrate.connect(
            settings.model_copy(update={"database_url": Settings(database_url=url).database_url})
        )
    except ValidationError:
        raise Problem("The target looks like postgresql://USER@HOST/NAME or sqlite:///PATH.") from None
    if migrate.is_named_by(source, url):
        raise Problem(f"{target} is the source. Leave DATABASE_URL as it was until the move is done.")
    if target.is_sqlite:
        if target.url.database in (None, "", ":memory:"):
            raise Problem("The target must be a file, as in sqlite:///PATH.")
        Path(target.url.database or "").touch(mode=0o600)
    with target.read() as connection:
        foreign = set(sa.inspect(connection).get_table_names()) - {
            migrate.VERSION_TABLE,
            *schema.metadata.tables,
        }
    if foreign:
        raise Problem(f"{target} is not empty: it has a table `{min(foreign)}`. Name an empty database.")
    if not migrate.is_current(target):
        _refuse_data(source, target)
    migrate.migrate(target)
    return target


def _refuse_data(source: Database, target: Database) -> None:
    with target.read() as connection:
        there = set(sa.inspect(connection).get_table_names()) - {schema.shared_state.name}
    if full := [table.name for table in _TABLES if table.name in there and table_copy.count(target, table)]:
        is_copy = (
            migrate.is_current(target)
            and SharedState(source).get(Identity).id in SharedState(target).get(Identity).replaces
        )
        what = "an earlier move from this database has finished" if is_copy else f"`{full[0]}` has rows"
        raise Problem(f"{target} is not empty: {what}. Name an empty database.")


def _waiting_in(data: DataDir) -> WaitingRequests:
    """Returns the requests that wait in the embedded broker.

    It reads a copy of the broker's files, which a running server would change.
    """
    if not (data.path / embedded.FOLDER).exists():
        return WaitingRequests()
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(data.path / embedded.FOLDER, Path(folder, embedded.FOLDER))
        scratch = DataDir(Path(folder))
        with (
            scratch.in_use(),
            embedded.running(scratch),
            closing(Broker(Settings(data_dir=scratch.path)).connect()) as client,
        ):
            return waiting_requests.read(client)


def _copy(source: Database, target: Database, progress: Progress) -> int:
    total, done = sum(table_copy.count(source, table) for table in _TABLES), 0

    def advance(rows: int) -> None:
        nonlocal done
        report(done := done + rows)

    with progress("Copying", total) as report:
        for table in _TABLES:
            table_copy.copy(source, target, table, advance)
    done = 0
    with progress("Checking", 2 * total) as report:
        for table in _TABLES:
            if table_copy.checksum(source, table, advance) != table_copy.checksum(target, table, advance):
                raise Problem(
                    f"The copy of `{table.name}` differs from the source, so nothing was moved. "
                    "See that nothing else uses either database, and try again."
                )
    return total
