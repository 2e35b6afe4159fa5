"""Reading the shape of an app's table, and saying how it differs from what the settings promise."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import sqlalchemy as sa

from sparekey.core.errors import Problem
from sparekey.storage import Database

_TEXT = "text", (sa.String,)
_FLAG = "a boolean or an integer", (sa.Boolean, sa.Integer)
_TIME = "a time, a number or text", (sa.DateTime, sa.Integer, sa.Numeric, sa.Float, sa.String)
_TYPES: dict[str, tuple[str, tuple[type[Any], ...]]] = {
    "id": ("an integer, a UUID or text", (sa.Integer, sa.Uuid, sa.String)),
    "username": _TEXT,
    "password_hash": ("text", (sa.String, sa.LargeBinary)),
    "email": _TEXT,
    "active": _FLAG,
    "admin": _FLAG,
    "verified": _FLAG,
    "token_version": ("an integer", (sa.Integer,)),
    "created_at": _TIME,
    "updated_at": _TIME,
    "language": _TEXT,
}


def reflect(db: Database, name: str, expected: Collection[str]) -> sa.Table:
    schema, _, table_name = name.rpartition(".")
    metadata = sa.MetaData(schema=schema or None)
    if db.is_sqlite:
        sa.event.listen(metadata, "column_reflect", _trust_no_guess)
    with db.read() as connection, warnings.catch_warnings():
        warnings.simplefilter("ignore", sa.exc.SAWarning)  # They concern types that we do not use.
        try:
            table = sa.Table(table_name, metadata, autoload_with=connection, resolve_fks=False)
        except sa.exc.NoSuchTableError:
            found = ", ".join(sorted(sa.inspect(connection).get_table_names(schema or None))) or "no tables"
            raise Problem(
                f"Expected a table `{name}` in {db}; found {found}. See ACCOUNTS_KIND and ACCOUNTS_TABLE."
            ) from None
    if missing := [column for column in dict.fromkeys(expected) if column not in table.c]:
        raise Problem(
            f"Expected `{name}` in {db} to have {', '.join(missing)}; found {', '.join(table.c.keys())}. "
            "See ACCOUNTS_KIND and ACCOUNTS_COLUMNS."
        )
    return table


def check_types(columns: Mapping[str, sa.Column[Any]]) -> None:
    for field, column in columns.items():
        wanted, types = _TYPES[field]
        if not isinstance(column.type, (*types, sa.types.NullType)):
            raise Problem(
                f"Expected `{column.name}` of `{column.table.name}`, as the {field}, to be {wanted}; "
                f"found {type(column.type).__name__}. See ACCOUNTS_COLUMNS."
            )


def _trust_no_guess(_inspector: object, _table: object, column: dict[str, Any]) -> None:
    """SQLite calls any type that it does not know, such as UUID, a number."""
    if type(column["type"]) is sa.NUMERIC:
        column["type"] = sa.types.NULLTYPE
