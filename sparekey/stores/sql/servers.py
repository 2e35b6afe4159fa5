"""Asks SQLite, PostgreSQL or MySQL about privileges, indexes and collations. Nothing here writes."""

import os
from typing import Any
from urllib.parse import unquote

import sqlalchemy as sa

from sparekey.core.errors import Unavailable
from sparekey.storage import Database
from sparekey.stores.sql.tables import Column


def quoted(db: Database, named: sa.TableClause | Column | str) -> str:
    """Returns the name of a table, a column or a role, quoted for SQL that is shown to the operator."""
    quote = db.engine.dialect.identifier_preparer
    if isinstance(named, sa.TableClause):
        return str(quote.format_table(named)).replace("%%", "%")
    return quote.quote(named if isinstance(named, str) else named.name).replace("%%", "%")


def is_read_only(db: Database) -> bool:
    if db.is_sqlite:
        path = db.url.database or ""
        return not os.access(unquote(path.removeprefix("file:")) if db.url.query else path, os.W_OK)
    asked = "SELECT @@read_only" if db.is_mysql else "SHOW transaction_read_only"
    return db.scalar(sa.text(asked)) in (1, "on", "ON")


def may_write(db: Database, target: sa.Table | Column) -> bool:
    """Whether our role may delete from the table, or update the column."""
    if db.is_sqlite:
        return True
    if isinstance(target, sa.Table):
        statement: Any = sa.delete(target).where(sa.false())
    else:
        statement = sa.update(target.table).values({target: sa.null()}).where(sa.false())
    return _is_allowed(db, statement)


def may_read(db: Database, column: Column) -> bool:
    return db.is_sqlite or _is_allowed(db, sa.select(column).where(sa.false()))


def _is_allowed(db: Database, statement: Any) -> bool:
    try:
        _explain(db, statement)
    except Unavailable as error:
        if "denied" in str(error):
            return False
        raise
    return True


def grant(db: Database, target: sa.Table | Column) -> str:
    """Returns the GRANT statement that would let our role delete from the table, or update the column."""
    role = db.scalar(sa.select(sa.func.current_user()))
    to = "'{}'@'{}'".format(*role.rsplit("@", 1)) if db.is_mysql else quoted(db, role)
    if isinstance(target, sa.Table):
        return f"GRANT SELECT, DELETE ON {quoted(db, target)} TO {to};"
    return f"GRANT SELECT, UPDATE ({quoted(db, target)}) ON {quoted(db, target.table)} TO {to};"


def is_indexed(db: Database, address: sa.ColumnElement[Any]) -> bool | None:
    """Returns whether an index serves a look-up by this expression, or None if the server does not say."""
    query = sa.select(address).where(address == sa.literal_column("'a@example.com'"))
    try:
        plan = _explain(db, query)
        if db.is_mysql:  # With a unique index, it finds out while planning that there is no such row.
            return all(row._mapping["type"] not in ("ALL", "index") for row in plan)
    except (Unavailable, sa.exc.SQLAlchemyError, KeyError):  # It is only for advice and speed.
        return None
    return "'SEARCH " in str(plan) or "Index Cond" in str(plan)


def collation(db: Database, column: Column) -> str:
    """Returns a MySQL column's collation, which starts with its character set, or "" on other databases."""
    asked = sa.select(sa.func.collation(sa.func.min(column))).where(sa.false())
    return str(db.scalar(asked)) if db.is_mysql else ""


def can_hold(collation: str, text: str) -> bool:
    """Returns whether a column of this collation can store the text.

    MySQL fails a comparison with a letter that the column's character set lacks.
    """
    charset = collation.partition("_")[0]
    if text.isascii() or charset in ("", "utf8mb4", "binary"):
        return True
    if charset in ("utf8", "utf8mb3"):
        return max(text) <= "\uffff"
    return charset == "latin1" and text == text.encode("cp1252", "replace").decode("cp1252")


def _explain(db: Database, statement: Any) -> list[Any]:
    with db.read() as connection:
        if not (db.is_sqlite or db.is_mysql):
            connection.exec_driver_sql("SET LOCAL enable_seqscan = off")
        # MySQL 9 answers with a tree unless it is asked for rows.
        explain = "EXPLAIN" + (" QUERY PLAN" if db.is_sqlite else " FORMAT=TRADITIONAL" * db.is_mysql)
        return list(connection.exec_driver_sql(f"{explain} {statement.compile(db.engine)}", ()))
