"""Reflects an app's tables, and turns a preset's names, joins and rules into SQL over them."""

import warnings
from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from sparekey.core.errors import Problem
from sparekey.storage import Database
from sparekey.stores.presets.model import Joined, Preset, Rule

Column = sa.Column[Any]
Condition = sa.ColumnElement[bool]

BYTES = (sa.LargeBinary, sa.BINARY, sa.VARBINARY)
UNSET = ("", "0", "f", "false", "n", "no", "null", "{}", "[]", "0000-00-00 00:00:00", "0001-01-01 00:00:00")

_TEXT = "text", (sa.String,)
_FLAG = "a boolean or an integer", (sa.Boolean, sa.Integer)
_TIMES = sa.DateTime, sa.Integer, sa.Numeric, sa.Float, sa.String
_TIME = "a time, a number or text", _TIMES
_FLAG_OR_TIME = "a boolean or a time", (sa.Boolean, sa.Date, *_TIMES)
_TYPES: dict[str, tuple[str, tuple[type[Any], ...]]] = {
    "id": ("an integer, a UUID or text", (sa.Integer, sa.Uuid, sa.String, *BYTES)),
    "username": _TEXT,
    "password_hash": ("text", (sa.String, *BYTES)),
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

    def source(self, preset: Preset) -> sa.FromClause:
        """Returns the FROM clause for accounts: the user table, outer-joined to the preset's other tables."""
        source: sa.FromClause = self.users
        for new, known in preset.join.items():
            table = self.column(new).table
            source = source.outerjoin(
                table, sa.and_(self.column(new) == self.column(known), *self.where(preset, table))
            )
        return source

    def rows_of(self, table: sa.Table, joined: Joined, users: Condition) -> Condition:
        """Returns the condition that picks the table's rows that belong to these users."""
        if table is self.users:
            return users
        for new, known in joined.join.items():
            if self.column(new).table is table:
                before = self.column(known)
                keys = sa.select(before).where(self.rows_of(before.table, joined, users)).correlate(None)
                return sa.and_(self.column(new).in_(keys), *self.where(joined, table))
        raise Problem(f"The preset has no `join` that leads to `{table.name}`.")

    def any_of(self, rules: Collection[Rule]) -> Condition | None:
        """Returns the condition that at least one rule holds, or None if no rule applies.

        A rule about a table or a column that this version of the app lacks is left out.
        """
        conditions = []
        for rule in rules:
            try:
                joins = [self.column(new) == self.column(known) for new, known in rule.join.items()]
                test = sa.and_(self._test(rule), *joins, *self.where(rule))
            except Missing:
                continue
            conditions.append(sa.exists().where(test).correlate(self.users) if joins else test)
        return sa.or_(*conditions) if conditions else None

    def _test(self, rule: Rule) -> Condition:
        column = self.column(rule.column)
        if rule.contains:
            return _as_text(column).contains(rule.contains, autoescape=True)
        if rule.one_of:
            return _as_text(column).in_(rule.one_of)
        return _as_text(column).not_in(rule.not_one_of) if rule.not_one_of else self.is_set(column)

    def is_set(self, column: Column) -> Condition:
        """Returns the condition that the column holds something other than NULL, false, zero or a blank."""
        return sa.func.lower(_as_text(column)).not_in(UNSET)

    def where(self, joined: Joined, table: sa.Table | None = None) -> list[Condition]:
        """Returns the conditions of `joined.where`, or only those on `table` if it is given."""
        columns = ((self.column(name), text) for name, text in joined.where.items())
        return [
            (column if isinstance(column.type, sa.String) else sa.cast(column, sa.String)) == text
            for column, text in columns
            if table is None or column.table is table
        ]


def _as_text(column: Column) -> sa.ColumnElement[str]:
    is_bit = type(column.type).__name__ == "BIT"  # MySQL would cast it to a control character.
    return sa.cast(column + 0 if is_bit else column, sa.String)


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
    """Marks a NUMERIC column's type as unknown, since SQLite gives that to any unknown type, such as UUID."""
    if type(column["type"]) is sa.NUMERIC:
        column["type"] = sa.types.NULLTYPE
