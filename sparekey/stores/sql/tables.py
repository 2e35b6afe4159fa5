"""Reflects an app's tables, and turns a preset's names and joins into SQL over them."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import sqlalchemy as sa

from sparekey.core.errors import Problem
from sparekey.storage import Database
from sparekey.stores.presets.model import Cell, Joined, Preset

Column = sa.Column[Any]
Condition = sa.ColumnElement[bool]

BYTES = (sa.types._Binary,)  # The only base that MySQL's TINYBLOB shares with BLOB and VARBINARY.
UNSET = ("", "0", "f", "false", "n", "no", "null", "{}", "[]", "0000-00-00 00:00:00", "0001-01-01 00:00:00")

_KEYS = (sa.UniqueConstraint, sa.PrimaryKeyConstraint)
_TEXT = "text", (sa.String, *BYTES)
_FLAG = "a boolean or an integer", (sa.Boolean, sa.Integer)
_TIMES = sa.DateTime, sa.Integer, sa.Numeric, sa.Float, sa.String, *BYTES
_TIME = "a time, a number or text", _TIMES
_FLAG_OR_TIME = "a boolean or a time", (sa.Boolean, sa.Date, *_TIMES)
_TYPES: dict[str, tuple[str, tuple[type[Any], ...]]] = {
    "id": ("an integer, a UUID or text", (sa.Integer, sa.Uuid, sa.String, *BYTES)),
    "username": _TEXT,
    "password_hash": _TEXT,
    "email": _TEXT,
    "active": _FLAG,
    "admin": _FLAG,
    "verified": ("a boolean, an integer or a time", (sa.Boolean, sa.Integer, sa.DateTime)),
    "deleted": _FLAG_OR_TIME,
    "token_version": ("an integer", (sa.Integer,)),
    "created_at": _TIME,
    "updated_at": _TIME,
    "language": _TEXT,
}


class Missing(Problem):
    """The database lacks a table or a column that a preset names."""


class Tables:
    """An app's user table, and the other tables of its schema, each reflected when first asked for."""

    def __init__(self, db: Database, name: str) -> None:
        self.db, self._found = db, dict[str, sa.Table | None]()
        self._holds_bytes: dict[Column, bool] = {}
        schema, _, bare = name.rpartition(".")
        self._schema = None if not schema or reflect(db, name, None) is not None else schema
        self.users = self.table(bare if self._schema else name, "ACCOUNTS_KIND and ACCOUNTS_TABLE")

    def find(self, name: str) -> sa.Table | None:
        """Returns the table, or None if it does not exist."""
        if name not in self._found:
            self._found[name] = reflect(self.db, name, self._schema)
        return self._found[name]

    def table(self, name: str, see: str = "the preset") -> sa.Table:
        """Returns the table, or raises Missing with a message that points the operator to `see`."""
        if (table := self.find(name)) is not None:
            return table
        with self.db.read() as connection:
            found = ", ".join(sorted(sa.inspect(connection).get_table_names(self._schema))) or "no tables"
        raise Missing(f"Expected a table `{name}` in {self.db}; found {found}. See {see}.")

    def column(self, name: str) -> Column:
        """Returns a column of the user table, or of another if named as `table.column`, or raises Missing."""
        table_name, _, bare = name.rpartition(".")
        table, name = (
            (self.table(table_name), bare) if table_name and name not in self.users.c else (self.users, name)
        )
        self.require(table, [name])
        return table.c[name]

    def require(self, table: sa.Table, names: Collection[str]) -> None:
        """Raises Missing unless the table has all of these columns."""
        if missing := [name for name in dict.fromkeys(names) if name not in table.c]:
            raise Missing(
                f"Expected `{table.name}` in {self.db} to have {', '.join(missing)}; found "
                f"{', '.join(table.c.keys())}. See ACCOUNTS_KIND and ACCOUNTS_COLUMNS."
            )

    def mapped(self, preset: Preset) -> dict[str, Column]:
        """Returns the column for each of our fields.

        Raises Problem if one is missing or of the wrong type.
        """
        self.require(self.users, [name for name in preset.columns.values() if "." not in name])
        present = {
            field: self.users.c[name] for field, name in preset.if_present.items() if name in self.users.c
        }
        columns = {field: column for field, column in present.items() if fits(field, column)}
        columns |= {field: self.column(name) for field, name in preset.columns.items()}
        joined = {self.users, *(self.column(name).table for name in preset.join)}
        for field, column in columns.items():
            where = f"`{column.name}` of `{column.table.name}`, as the {field},"
            if not fits(field, column):
                found = type(column.type).__name__
                raise Problem(
                    f"Expected {where} to be {_TYPES[field][0]}; found {found}. See ACCOUNTS_COLUMNS."
                )
            if column.table not in ({self.users} if field in ("id", "username") else joined):
                raise Problem(f"Expected {where} in `{self.users.name}`, or else a `join` in the preset.")
        return columns

    def column_names(self) -> dict[str, list[str]]:
        """Returns the columns of every table in the schema, without reflecting each."""
        with self.db.read() as connection, warnings.catch_warnings():
            warnings.simplefilter("ignore", sa.exc.SAWarning)
            inspector = sa.inspect(connection)
            if self.db.is_sqlite:  # Reflection would fail on a virtual table whose extension we lack.
                plain = "m.type = 'table' AND m.sql NOT LIKE 'CREATE VIRTUAL%'"
                asked = (
                    f"SELECT m.name, c.name FROM sqlite_master m, pragma_table_info(m.name) c WHERE {plain}"
                )
                pairs = [(table, column) for table, column in connection.exec_driver_sql(asked)]
            else:
                found = inspector.get_multi_columns(self._schema).items()
                pairs = [(table, column["name"]) for (_, table), columns in found for column in columns]
        names: dict[str, list[str]] = {}
        for table, column in pairs:
            names.setdefault(table, []).append(column)
        return names

    def lost(self, columns: Iterable[Column]) -> list[str]:
        """Returns the names of those columns, or their tables, that the database no longer has."""
        wanted: dict[sa.Table, set[Column]] = {}
        for column in columns:
            wanted.setdefault(column.table, set()).add(column)
        fold = str.lower if self.db.is_sqlite or self.db.is_mysql else str
        lost: list[str] = []
        with self.db.read() as connection, warnings.catch_warnings():
            warnings.simplefilter("ignore", sa.exc.SAWarning)
            for table, its in wanted.items():
                try:
                    found = sa.inspect(connection).get_columns(table.name, table.schema)
                except sa.exc.NoSuchTableError:
                    lost.append(f"`{table.name}`")
                else:
                    present = {fold(column["name"]) for column in found}
                    lost += sorted(named(column) for column in its if fold(column.name) not in present)
        return lost

    def source(self, joined: Joined, wanted: Collection[sa.Table] | None = None) -> sa.FromClause:
        """Returns the user table, outer-joined to the other tables, or only on the way to those wanted."""
        links = [(self.column(new), self.column(known)) for new, known in joined.join.items()]
        needed = {new.table for new, _ in links} if wanted is None else set(wanted)
        for new, known in reversed(links):
            needed |= {known.table} if new.table in needed else set()
        source: sa.FromClause = self.users
        for new, known in links:
            if new.table in needed:
                on = sa.and_(new == self._comparable(known, new), *self.where(joined.where, new.table))
                source = source.outerjoin(new.table, on)
        return source

    def rows_of(self, table: sa.Table, joined: Joined, users: Condition) -> Condition:
        """Returns the condition that picks the table's rows that belong to these users."""
        if table is self.users:
            return users
        for name, known in joined.join.items():
            if (new := self.column(name)).table is table:
                before = self.column(known)
                theirs = self.rows_of(before.table, joined, users)
                keys = sa.select(self._comparable(before, new)).where(theirs).correlate(None)
                return sa.and_(new.in_(keys), *self.where(joined.where, table))
        raise Problem(f"The preset has no `join` that leads to `{table.name}`.")

    def key_to(self, table: sa.Table, joined: Joined) -> Column | None:
        """Returns the table's column by which it is joined, or None for the user table."""
        return next((key for key in map(self.column, joined.join) if key.table is table), None)

    def has_rows(self, name: str) -> bool:
        """Returns whether there is such a table, with anything in it."""
        table = self.find(name) if name else None
        return table is not None and bool(self.db.rows(sa.select(sa.literal(1)).select_from(table).limit(1)))

    def where(self, cells: Mapping[str, Cell], table: sa.Table | None = None) -> list[Condition]:
        """Returns the conditions that the columns hold these values, or only those on `table`."""
        columns = ((self.column(name), cell) for name, cell in cells.items())
        return [self._holds(column, cell) for column, cell in columns if table in (None, column.table)]

    def is_set(self, column: Column) -> Condition:
        """Returns the condition that the column holds something other than NULL, false, zero or a blank."""
        return sa.func.coalesce(sa.func.lower(self.as_text(column)), "").not_in(UNSET)

    def as_text(self, column: Column) -> sa.ColumnElement[str]:
        """Returns the column as SQL text, whatever its type."""
        if isinstance(column.type, BYTES) and not self.db.is_mysql:
            return sa.func.convert_from(column, "UTF8", type_=sa.String)
        is_bit = type(column.type).__name__ == "BIT"  # MySQL would cast it to a control character.
        return sa.cast(column + 0 if is_bit else column, sa.String)

    def text(self, column: Column) -> sa.ColumnElement[str]:
        """Returns a column of text as it is, so that its index serves, and any other as text."""
        return self.as_text(column) if is_binary(column) else column

    def holds_bytes(self, column: Column, where: Collection[Condition] = ()) -> bool:
        """Returns whether the app keeps bytes there. On SQLite the values tell, when first asked."""
        if not self.db.is_sqlite:
            return is_binary(column)
        if column not in self._holds_bytes:
            asked = sa.select(sa.func.typeof(column), sa.func.length(column)).where(
                column.is_not(None), *where
            )
            rows = self.db.rows(asked.limit(1000))
            kinds = [kind for kind, length in rows if length] or [kind for kind, _ in rows]
            self._holds_bytes[column] = 2 * kinds.count("blob") > len(kinds) if kinds else is_binary(column)
        return self._holds_bytes[column]

    def _holds(self, column: Column, cell: Cell) -> Condition:
        if cell is None:
            return column.is_(None)
        if isinstance(cell, bool):
            return self.is_set(column) if cell else ~self.is_set(column)
        return (column if isinstance(column.type, sa.String) else self.as_text(column)) == str(cell)

    def _comparable(self, column: Column, other: Column) -> sa.ColumnElement[Any]:
        """Returns the column as text if the other one is, since PostgreSQL compares no number with text."""
        differs = isinstance(other.type, sa.String) and isinstance(column.type, sa.Integer | sa.Uuid)
        return sa.cast(column, sa.String) if differs and not self.db.is_mysql else column


def named(column: Column) -> str:
    """Returns the column's name for a message."""
    return f"`{column.table.name}`.`{column.name}`"


def is_binary(column: Column) -> bool:
    return isinstance(column.type, BYTES) or "blob" in column.info


def is_unique(column: Column) -> bool:
    """Returns whether a key or an index allows each value of the column only once."""
    table = column.table
    keys = [each.columns for each in table.constraints if isinstance(each, _KEYS)]
    keys += [index.columns for index in table.indexes if index.unique and not _is_partial(index)]
    return any(key.keys() == [column.name] for key in keys)


def _is_partial(index: sa.Index) -> bool:
    return any(name.endswith("_where") and item is not None for name, item in index.dialect_kwargs.items())


def reflect(db: Database, name: str, schema: str | None) -> sa.Table | None:
    """Reads a table's definition from the database, or returns None if there is no such table."""
    metadata = sa.MetaData(schema=schema)
    if db.is_sqlite:
        sa.event.listen(metadata, "column_reflect", _trust_no_guess)
    with db.read() as connection, warnings.catch_warnings():
        warnings.simplefilter("ignore", sa.exc.SAWarning)  # They concern types that we do not use.
        try:
            return sa.Table(name, metadata, autoload_with=connection, resolve_fks=False)
        except sa.exc.NoSuchTableError:
            return None


def fits(field: str, column: Column) -> bool:
    """Returns whether the column's type can hold this field of ours. An unknown type passes."""
    is_bit = type(column.type).__name__ == "BIT" and sa.Boolean in _TYPES[field][1]
    return is_bit or isinstance(column.type, (*_TYPES[field][1], sa.types.NullType))


def _trust_no_guess(_inspector: object, _table: object, column: dict[str, Any]) -> None:
    """Marks two of SQLite's types as unknown, so that values are read as they are.

    It calls any type that it does not know, such as UUID, NUMERIC. And a BLOB column may well hold text.
    """
    if isinstance(column["type"], BYTES):
        column["type"], column["info"] = sa.types.NULLTYPE, {"blob": True}
    elif type(column["type"]) is sa.NUMERIC:
        column["type"] = sa.types.NULLTYPE
