"""One way to run statements on SQLite and on PostgreSQL, and on an app's MySQL."""

import json
import sqlite3
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice, pairwise
from typing import Any, TypeVar
from urllib.parse import unquote

import sqlalchemy as sa
from sqlalchemy.dialects import sqlite

from sparekey.core.errors import Problem, Unavailable
from sparekey.storage.urls import parse_url

T = TypeVar("T")
Row = sa.Row[*tuple[Any, ...]]
Parameters = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None

CHUNK = 1000  # rows a statement or a transaction: enough to be cheap, too few to keep anyone waiting
_ROWS_A_STATEMENT = 50  # the driver keeps each length of statement compiled
_LOCK_SPACE = 0x53504B59  # "SPKY", so that our advisory locks do not meet an app's
_LOCK_BUCKETS = 1024  # PostgreSQL's lock table holds a few thousand in all


def chunks(items: Iterable[T], size: int = CHUNK) -> Iterator[list[T]]:
    remaining = iter(items)
    while chunk := list(islice(remaining, size)):
        yield chunk


def unindexed(column: sa.ColumnElement[str]) -> sa.ColumnElement[str]:
    """Wraps a text column so that the query planner cannot use its index for a condition."""
    return column + ""


class _Transaction(threading.local):
    connection: sa.Connection | None = None
    afterwards: list[Callable[[], object]]
    at_the_end: dict[Callable[[Any], object], Any]


class Database:
    """A connection pool. A statement joins the calling thread's open `write()`, or else stands alone."""

    def __init__(
        self,
        url: str,
        *,
        password: str | None = None,
        pragmas: Sequence[str] = (),
        lock_wait_seconds: float = 30,
    ) -> None:
        self.is_sqlite, self.is_mysql = url.startswith("sqlite"), url.startswith(("mysql", "mariadb"))
        try:
            self.url = parse_url(url)
            if password and not (self.is_sqlite or self.url.password):
                self.url = self.url.set(password=password)
            self.engine = (
                _sqlite(self.url, pragmas, lock_wait_seconds)
                if self.is_sqlite
                else (_mysql if self.is_mysql else _postgres)(self.url, lock_wait_seconds)
            )
        except (sa.exc.ArgumentError, ValueError):
            raise Problem(
                "A database URL looks like sqlite:///PATH or postgresql://USER@HOST/NAME."
            ) from None
        self._current = _Transaction()
        self._writer, self._lock_wait_seconds = threading.Lock(), lock_wait_seconds

    def __str__(self) -> str:
        if self.is_sqlite and self.url.query.get("uri"):
            return f"sqlite:///{unquote((self.url.database or '').removeprefix('file:'))}"
        return self.url.set(query={}).render_as_string(hide_password=True)

    @property
    def in_transaction(self) -> bool:
        """Whether the calling thread is inside `write()`."""
        return self._current.connection is not None

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """Opens a writing transaction that commits when the block ends, or joins this thread's open one."""
        if self._current.connection is not None:
            yield self._current.connection
            return
        afterwards = self._current.afterwards = []
        at_the_end = self._current.at_the_end = {}
        with self._turn(), self.read() as connection:
            if self.is_sqlite:
                # A plain BEGIN that reads first fails at once, unretried, if another process has written.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            self._current.connection = connection
            try:
                yield connection
                for last_step, gathered in at_the_end.items():
                    last_step(gathered)
                _commit(connection)
            finally:
                self._current.connection = None
        for action in afterwards:
            action()

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """Yields a connection: that of this thread's open transaction, if there is one.

        A database error becomes Unavailable, except for IntegrityError and DataError.
        """
        if self._current.connection is not None:
            yield self._current.connection
            return
        try:
            with self.engine.connect() as connection:
                yield connection
        except sa.exc.TimeoutError:
            raise Unavailable(f"The database {self} has no free connection.") from None
        except sa.exc.DBAPIError as error:
            if isinstance(error, sa.exc.IntegrityError | sa.exc.DataError):
                raise
            raise Unavailable(f"The database {self} failed: {reason_of(error)}.") from None

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Makes this process's SQLite writers queue.

        SQLite itself would have them poll, with growing sleeps.
        """
        if self.is_sqlite and not self._writer.acquire(timeout=self._lock_wait_seconds):
            raise Unavailable(f"The database {self} is locked.")
        try:
            yield
        finally:
            if self.is_sqlite:
                self._writer.release()

    def before_commit(self, action: Callable[[T], object], new: Callable[[], T]) -> T:
        """Runs the action once at the end of the open transaction. Returns its argument, to be filled."""
        if action not in self._current.at_the_end:
            self._current.at_the_end[action] = new()
        gathered: T = self._current.at_the_end[action]
        return gathered

    def after_commit(self, action: Callable[[], object]) -> None:
        """Runs the action once after the open transaction commits, however often it is registered."""
        if action not in self._current.afterwards:
            self._current.afterwards.append(action)

    def rows(self, statement: sa.Executable, parameters: Parameters = None) -> Sequence[Row]:
        with self.read() as connection:
            return connection.execute(statement, parameters).all()

    def scalar(self, statement: sa.Executable) -> Any:
        with self.read() as connection:
            return connection.scalar(statement)

    def run(self, statement: sa.Executable, parameters: Parameters = None) -> int:
        """Runs a change, once for each of a list of parameters, and counts the rows it met."""
        if parameters is not None and not parameters:
            return 0
        with self.write() as connection:
            return connection.execute(statement, parameters).rowcount

    def add(self, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
        """Inserts rows that all have the same keys."""
        if not (self.is_sqlite and rows):
            self.run(sa.insert(table), rows)
            return
        self._run_over(f"INSERT INTO {table.name} ({_quoted(rows[0])}) {{values}}", table, rows)

    def amend(self, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
        """Updates rows by their `id`, which is the first of the keys that they all have."""
        if not (self.is_sqlite and rows):
            by_id = sa.update(table).where(table.c.id == sa.bindparam("this"))
            self.run(
                by_id,
                [{"this" if name == "id" else name: item for name, item in row.items()} for row in rows],
            )
            return
        fields = ", ".join(f'"{name}" = new.column{n}' for n, name in enumerate(rows[0], 1) if n > 1)
        self._run_over(
            f"UPDATE {table.name} SET {fields} FROM ({{values}}) AS new WHERE id = new.column1", table, rows
        )

    def _run_over(self, statement: str, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
        """One statement for many rows.

        sqlite3's executemany lets go of the GIL at every row, and winning it back from a busy
        thread costs more than the row. `benchmarks.changes` shows the gain.
        """
        names = list(rows[0])
        as_json = [place for place, name in enumerate(names) if isinstance(table.c[name].type, sa.JSON)]
        blank = f"({','.join('?' * len(names))})"
        with self.write() as connection:
            for batch in chunks(rows, _ROWS_A_STATEMENT):
                cells = [row[name] for row in batch for name in names]
                for place in as_json:
                    column = slice(place, None, len(names))
                    cells[column] = [None if cell is None else json.dumps(cell) for cell in cells[column]]
                connection.exec_driver_sql(
                    statement.format(values="VALUES " + ",".join([blank] * len(batch))), tuple(cells)
                )

    def insert(self, table: sa.Table) -> sqlite.Insert:
        """Returns an INSERT that supports ON CONFLICT, which both databases spell alike."""
        if self.is_sqlite:
            return sqlite.insert(table)
        from sqlalchemy.dialects import postgresql

        return postgresql.insert(table)  # type: ignore[return-value]

    def histogram(self, column: sa.Column[Any], edges: Sequence[float], *conditions: Any) -> list[int]:
        """Counts the rows between each edge and the next. Unlike GROUP BY, it only counts along an index."""
        count = sa.select(sa.func.count()).where(*conditions)
        bins = (count.where(column >= low, column < high).scalar_subquery() for low, high in pairwise(edges))
        return list(self.rows(sa.select(*bins))[0])

    def lock(self, names: Iterable[str]) -> None:
        """Takes PostgreSQL advisory locks on these names until the commit. SQLite has one writer anyway."""
        if not self.is_sqlite:
            buckets = sorted({zlib.crc32(name.encode()) % _LOCK_BUCKETS for name in names})
            self.rows(
                sa.text("SELECT pg_advisory_xact_lock(:space, b) FROM unnest(CAST(:buckets AS int[])) AS b"),
                {"space": _LOCK_SPACE, "buckets": buckets},
            )

    def lock_last(self, *, shared: bool) -> None:
        """Takes the advisory lock that comes after every other, so that its holder waits for nobody."""
        if not self.is_sqlite:
            take = sa.func.pg_advisory_xact_lock_shared if shared else sa.func.pg_advisory_xact_lock
            self.rows(sa.select(take(_LOCK_SPACE, _LOCK_BUCKETS)))

    def prune(self, key: sa.Column[Any], *conditions: sa.ColumnElement[bool]) -> None:
        """Deletes the matching rows of `key`'s table in short transactions, so that nobody waits for it."""
        doomed = sa.select(key).where(*conditions).limit(CHUNK)
        while keys := [row[0] for row in self.rows(doomed)]:
            self.run(sa.delete(key.table).where(key.in_(keys), *conditions))

    def use_wal(self) -> None:
        """Puts SQLite in WAL mode, for good. That switch ignores the busy timeout, so it is retried."""
        for tries_left in reversed(range(50)):
            try:
                self.rows(sa.text("PRAGMA journal_mode = WAL"))
                return
            except Unavailable as error:
                if not tries_left or "locked" not in str(error):
                    raise
                time.sleep(0.1)

    def scrub(self) -> None:
        """Empties SQLite's write-ahead log, where erased values would otherwise linger."""
        if self.is_sqlite:
            self.rows(sa.text("PRAGMA wal_checkpoint(PASSIVE)"))  # Most of the work, while writers go on.
            with self._turn(), self.read() as connection:
                lock_wait_seconds = connection.exec_driver_sql("PRAGMA busy_timeout").scalar()
                connection.exec_driver_sql("PRAGMA busy_timeout = 0")  # a long reader must not stall writers
                try:
                    connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
                finally:
                    connection.exec_driver_sql(f"PRAGMA busy_timeout = {lock_wait_seconds}")

    def close(self) -> None:
        self.engine.dispose()


def reason_of(error: sa.exc.DBAPIError) -> str:
    """Returns the first line of a database error's message. Later ones quote the row."""
    arguments = error.orig.args if error.orig else ()
    said = arguments[-1] if len(arguments) == 2 else error.orig  # MySQL's driver gives a number and a text.
    reason = str(said).strip().partition("\n")[0].rstrip(".")
    if "malformed database schema" in reason:
        reason += f". A newer SQLite may have written it: this Python has {sqlite3.sqlite_version}"
    return reason


def _commit(connection: sa.Connection) -> None:
    try:
        connection.commit()
    except sa.exc.DBAPIError:
        connection.invalidate()  # after a busy COMMIT, SQLite keeps the transaction and its lock
        raise


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def _sqlite(url: sa.URL, pragmas: Sequence[str], lock_wait_seconds: float) -> sa.Engine:
    engine = sa.create_engine(
        url,
        connect_args={"timeout": lock_wait_seconds, "isolation_level": None, "check_same_thread": False},
        max_overflow=-1,
        pool_size=8,
        pool_use_lifo=True,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _: object) -> None:
        for pragma in ("foreign_keys = ON", *pragmas):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgres(url: sa.URL, lock_wait_seconds: float) -> sa.Engine:
    try:
        engine = sa.create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={
                "connect_timeout": 3,
                "tcp_user_timeout": int(lock_wait_seconds * 1000),
                "client_encoding": "utf8",  # Or a SQL_ASCII database would answer in bytes.
                "prepare_threshold": None,  # PgBouncer gives each transaction another server connection.
            },
            pool_pre_ping=True,
            pool_timeout=lock_wait_seconds,
            hide_parameters=True,
        )
    except ImportError:
        raise Problem("PostgreSQL needs psycopg. Install Sparekey with its `postgres` extra.") from None

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: Any, _: object) -> None:
        # Or the server would keep the locks of a worker whose machine has vanished for two hours.
        connection.execute(
            "SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3"
        )
        connection.execute("SET tcp_user_timeout = 30000")
        connection.commit()

    return engine


def _mysql(url: sa.URL, lock_wait_seconds: float) -> sa.Engine:
    seconds = int(lock_wait_seconds)
    # Without the strict mode, MySQL cuts a value that is too long, and reports success.
    session = (
        f"SET innodb_lock_wait_timeout = {seconds}, lock_wait_timeout = {seconds}, time_zone = '+00:00', "
        "sql_mode = CONCAT_WS(',', NULLIF(@@sql_mode, ''), 'STRICT_ALL_TABLES')"
    )
    try:
        return sa.create_engine(
            url.set(drivername="mysql+pymysql").update_query_dict({"charset": "utf8mb4"}),
            connect_args={"connect_timeout": 3, "read_timeout": 120, "init_command": session},
            pool_pre_ping=True,
            pool_timeout=lock_wait_seconds,
            hide_parameters=True,
        )
    except ImportError:
        raise Problem("MySQL and MariaDB need PyMySQL. Install Sparekey with its `mysql` extra.") from None
