"""The tables of an app's database, and a look at what they hold."""

import re
from typing import Any

import sqlalchemy as sa

from sparekey.core.errors import Unavailable
from sparekey.storage import Database
from sparekey.stores.sql.tables import Column, reflect

SAMPLE = 200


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
        try:
            return [row[0] for row in self.db.rows(asked.distinct() if distinct else asked)]
        except Unavailable as error:
            if "denied" not in str(error):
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


def squashed(name: str) -> str:
    """Returns the name in lower case without punctuation, so that `user_id` and `userId` compare equal."""
    return re.sub(r"[\W_]+", "", name).lower()
