"""Finds what a write would leave in an app: credentials that no step ends, and copies of an address."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from sparekey.core.caveats import Caveat
from sparekey.core.errors import WriteFailed
from sparekey.stores.presets.model import Joined, Preset
from sparekey.stores.sql import naming, servers
from sparekey.stores.sql.steps import Steps
from sparekey.stores.sql.tables import Column, Tables, named

# Other tables hold an address as a record of the past, as an order does. These hold it to find an account.
_FINDS_ACCOUNTS = (
    r"(?!.*(log|histor|audit|invit|queue|outbox|sent|message)s?$).*(mail|contact|identit|auth|login|pid).*"
)


class Leftovers:
    """Looks through the app's schema once, when it is first asked."""

    def __init__(self, tables: Tables, preset: Preset, columns: dict[str, Column], steps: Steps) -> None:
        self._tables, self._preset, self._columns, self._steps = tables, preset, columns, steps

    @cached_property
    def caveats(self) -> list[Caveat]:
        """What remains after a reset, by the preset's word and by the tables that it does not know."""
        remains = {
            Caveat(what)
            for what, when in self._preset.remains.items()
            if when is True or (when and any(self._tables.find(name) is not None for name in when))
        }
        if "token_version" in self._columns and "remains" not in self._preset.model_fields_set:
            remains.clear()
        remains |= {*self._steps.remains, *self.credentials.values()}
        return [caveat for caveat in Caveat if caveat in remains]

    @cached_property
    def credentials(self) -> dict[str, Caveat]:
        """The tables and columns that look like credentials, and that the preset neither ends nor names."""
        known = {*self._preset.accounted_for, *(column.table.name for column in self._columns.values())}
        known |= {name for when in self._preset.remains.values() if isinstance(when, tuple) for name in when}
        known |= {action.table.name for action in self._steps}
        found = {}
        for name, columns in self._column_names.items():
            if name not in known and naming.holds_credentials(name, columns) and self._owner(name):
                kinds = {naming.RESETS: Caveat.PENDING_RESETS, naming.SESSIONS: Caveat.SESSIONS}
                fitting = (caveat for pattern, caveat in kinds.items() if naming.is_named(name, pattern))
                found[f"`{name}`"] = next(fitting, Caveat.API_KEYS)
        ended = {column for action in self._steps for column in action.cells}
        for column in naming.columns_named(self._tables.users, naming.RESET_COLUMN):
            if column not in ended and column.name not in self._preset.accounted_for:
                found[named(column)] = Caveat.PENDING_RESETS
        return found

    @cached_property
    def address_copies(self) -> list[tuple[Column, Joined]]:
        """The columns that may hold an account's address once more, each with the way to its rows.

        It raises WriteFailed if our role may not read one, since we could then not tell.
        """
        copies = [
            (column, way) for column, way in self._address_columns() if column is not self._columns["email"]
        ]
        for column, _ in copies:
            if not servers.may_read(self._tables.db, column):
                raise WriteFailed(f"{named(column)} may hold the address too. Let Sparekey read that table.")
        return copies

    def refuse_copies(self, key: Any, old: str) -> None:
        """Raises WriteFailed if the app still has the account's old address, and so may still mail it."""
        for column, way in self.address_copies:
            theirs = self._tables.rows_of(column.table, way, self._columns["id"] == key)
            same = sa.func.lower(sa.func.trim(self._tables.text(column))) == sa.func.lower(old)
            if self._tables.db.rows(sa.select(column).where(theirs, same).limit(1)):
                raise WriteFailed(
                    f"The app also keeps this address in {named(column)}, which Sparekey does not write. "
                    "Change it in the app itself."
                )

    def _address_columns(self) -> Iterator[tuple[Column, Joined]]:
        ways: dict[sa.Table, Joined] = {column.table: self._preset for column in self._columns.values()}
        for name in self._column_names:
            if naming.is_named(name, _FINDS_ACCOUNTS) and (owner := self._owner(name)):
                way = Joined(join={f"{name}.{owner[0].name}": owner[1].name})
                ways.setdefault(owner[0].table, way)
        for table, way in ways.items():
            found = naming.columns_named(table, naming.ADDRESS)
            yield from ((column, way) for column in found if isinstance(column.type, sa.String))

    @cached_property
    def _column_names(self) -> dict[str, list[str]]:
        return self._tables.column_names()

    def _owner(self, name: str) -> tuple[Column, Column] | None:
        table = self._tables.find(name)
        return None if table is None else naming.owner_of(table, self._columns)
