"""Copying our tables between databases, a few rows at a time. The caller holds the transactions."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from sparekey.core.errors import Unavailable
from sparekey.storage.engine import CHUNK, Database

Rows = list[list[Any]]
Advance = Callable[[int], None]


def count(db: Database, table: sa.Table) -> int:
    return int(db.scalar(sa.select(sa.func.count()).select_from(table)))


def copy(source: Database, target: Database, table: sa.Table, advance: Advance) -> None:
    """Copies the table's rows and its id counter, and tells `advance` the size of each chunk."""
    names = table.c.keys()
    for rows in _read(source, table):
        if target.is_sqlite:
            target.add(table, [dict(zip(names, row, strict=True)) for row in rows])
        else:
            _copy_in(target, table, rows)
        advance(len(rows))
    if table.autoincrement_column is not None:
        _set_last_id(target, table, max(_last_id(source, table), target.scalar(sa.func.max(table.c.id)) or 0))


def checksum(db: Database, table: sa.Table, advance: Advance) -> int:
    """Returns a checksum of every cell, whatever the rows' order. It compares only within one process."""
    total = 0
    for rows in _read(db, table):
        total += sum(hash(repr(row)) for row in rows)
        advance(len(rows))
    return total


def _read(db: Database, table: sa.Table) -> Iterator[Rows]:
    with db.read() as connection:
        result = connection.execute(sa.select(table), execution_options={"yield_per": CHUNK})
        for rows in result.partitions():
            yield [_without_nul(row) for row in rows]


def _without_nul(row: Sequence[Any]) -> list[Any]:
    return [cell.replace("\0", "\N{REPLACEMENT CHARACTER}") if type(cell) is str else cell for cell in row]


def _copy_in(db: Database, table: sa.Table, rows: Rows) -> None:
    import psycopg

    as_json = [place for place, column in enumerate(table.c) if isinstance(column.type, sa.JSON)]
    columns = ", ".join(f'"{column.name}"' for column in table.c)
    with db.write() as connection:
        driver: Any = connection.connection.driver_connection
        try:
            with (
                driver.cursor() as cursor,
                cursor.copy(f"COPY {table.name} ({columns}) FROM STDIN") as stream,
            ):
                for row in rows:
                    for place in as_json:
                        row[place] = None if row[place] is None else json.dumps(row[place])
                    stream.write_row(row)
        except psycopg.Error as error:
            raise Unavailable(f"The database {db} failed: {str(error).splitlines()[0]}.") from None


def _last_id(db: Database, table: sa.Table) -> int:
    """Returns the last id that the table gave out. Its row may be gone, but it must not be used again."""
    asked = (
        "SELECT seq FROM sqlite_sequence WHERE name = :name"
        if db.is_sqlite
        else "SELECT pg_sequence_last_value(pg_get_serial_sequence(:name, 'id'))"
    )
    return int(db.scalar(sa.text(asked).bindparams(name=table.name)) or 0)


def _set_last_id(db: Database, table: sa.Table, last: int) -> None:
    given = {"name": table.name, "last": last}
    if last and db.is_sqlite:
        db.run(sa.text("DELETE FROM sqlite_sequence WHERE name = :name"), given)
        db.run(sa.text("INSERT INTO sqlite_sequence VALUES (:name, :last)"), given)
    elif last:
        db.rows(sa.text("SELECT setval(pg_get_serial_sequence(:name, 'id'), :last)"), given)
