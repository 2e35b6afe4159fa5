"""The tables of an app's database, and a look at what they hold."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from sparekey.core.errors import Unavailable
from sparekey.storage import Database
from sparekey.stores.presets.model import Setting
from sparekey.stores.sql import naming
from sparekey.stores.sql.contacts import lowered
from sparekey.stores.sql.naming import is_named
from sparekey.stores.sql.tables import Column, is_binary, reflect
from sparekey.stores.sql.values import raw

SAMPLE = 200

_SETTINGS = (
    r".*(setting|config|option|key|secret|propert|variable|param|meta|system|site|pref|env|constant).*"
)
_PEPPER = r".*(salt|pepper).*"


class Catalogue:
    """Every table of an app's database, reflected, with a way to sample a column's values."""

    def __init__(self, db: Database) -> None:
        self.db = db
        with db.read() as connection:
            inspector = sa.inspect(connection)
            others = [] if db.is_sqlite or db.is_mysql else inspector.get_schema_names()
            schemas = [None, *sorted(set(others) - {"information_schema", inspector.default_schema_name})]
            names = [
                (name, schema) for schema in schemas for name in sorted(inspector.get_table_names(schema))
            ]
        found = (self._reflected(name, schema) for name, schema in names)
        self.tables = {table.fullname: table for table in found if table is not None}

    def beside(self, table: sa.Table, name: str) -> sa.Table | None:
        """Returns the table of this name in the same schema as `table`, if there is one."""
        return self.tables.get(f"{table.schema}.{name}" if table.schema else name)

    def values(self, column: Column, *, distinct: bool = False) -> list[Any]:
        """Returns a sample of the column's non-NULL values, or an empty list if our role may not read it."""
        asked = sa.select(sa.type_coerce(column, sa.types.NULLTYPE)).where(column.is_not(None)).limit(SAMPLE)
        return [row[0] for row in self._rows(asked.distinct() if distinct else asked)]

    def owner(self, table: sa.Table, fields: Mapping[str, Column]) -> tuple[Column, Column] | None:
        """Returns how a table names our accounts, unless its column may as well name another table's."""
        users = fields["id"].table
        found = naming.owner_of(table, fields) if table.schema == users.schema else None
        if found is None or found[0].foreign_keys or found[1] is not fields["id"]:
            return found
        kind = re.sub("u?u?id$", "", naming.squashed(found[0].name))
        named_so = [each for each in self.tables.values() if is_named(each.name, f"({kind}|user)s?")]
        return found if users in named_so or not named_so else None

    def is_filled(self, column: Column) -> bool:
        """Returns whether at least half of the table's first rows have a value in this column."""
        rows = self._rows(sa.select(raw(column)).limit(SAMPLE))
        return 2 * sum(cell not in (None, "", b"") for (cell,) in rows) >= len(rows)

    def holding(self, table: sa.Table, text: str) -> list[Column]:
        """Returns the table's columns in which some row has this name or address, in any letter case."""
        found = []
        for column in table.c:
            if is_binary(column) and not self.db.is_sqlite:  # PostgreSQL could not read a hash as text.
                test = column == text.encode()
            elif isinstance(column.type, sa.String | sa.types.NullType):
                test = sa.func.lower(sa.cast(column, sa.String)).in_(lowered([text]))
            else:
                continue
            found += [column] if self._rows(sa.select(sa.literal(1)).where(test).limit(1)) else []
        return found

    def peppers(self, users: sa.Table) -> Iterator[tuple[Setting, str]]:
        """Yields the values that the app's settings call a salt or a pepper, each with where it is."""
        for table in self.tables.values():
            texts = [column for column in table.c if isinstance(column.type, sa.String)]
            if (
                texts
                and table is not users
                and table.schema == users.schema
                and is_named(table.name, _SETTINGS)
            ):
                rows = self._rows(sa.select(*texts).limit(5 * SAMPLE))
                for row in rows:
                    cells = {
                        f"{table.name}.{each.name}": cell or "" for each, cell in zip(texts, row, strict=True)
                    }
                    yield from _peppers_in(cells, is_only_row=len(rows) == 1)

    def _rows(self, statement: sa.Executable) -> Sequence[Sequence[Any]]:
        """Returns the rows, or none if our role may not read them."""
        try:
            return self.db.rows(statement)
        except Unavailable as error:
            if "denied" not in str(error) and "collations" not in str(error):
                raise
            return []

    def _reflected(self, name: str, schema: str | None) -> sa.Table | None:
        try:
            return reflect(self.db, name, schema)
        except Unavailable as error:  # A virtual table, whose extension only the app loads.
            if "no such module" not in str(error):
                raise
            return None

    def __str__(self) -> str:
        return ", ".join(list(self.tables)[:30]) + (" and more" if len(self.tables) > 30 else "")


def _peppers_in(cells: dict[str, str], *, is_only_row: bool) -> Iterator[tuple[Setting, str]]:
    """Yields the cells of a row of settings that its key, or in a table of one row their column, so names."""
    key = next((name for name, cell in cells.items() if len(cell) < 60 and is_named(cell, _PEPPER)), None)
    for name, cell in cells.items():
        if len(cell) >= 8 and is_only_row and is_named(name, _PEPPER):
            yield Setting(column=name), cell
        elif len(cell) >= 8 and key not in (None, name):
            yield Setting(column=name, where={str(key): cells[str(key)]}), cell
