"""Runs a preset's steps, which end sessions, the app's own resets and its locks after wrong tries."""

import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import sqlalchemy as sa

from sparekey.core.caveats import Caveat
from sparekey.core.errors import Problem
from sparekey.core.times import Clock, moment
from sparekey.stores.presets.model import NOW, STEP_LISTS, Preset, Step
from sparekey.stores.sql import naming, rules, servers
from sparekey.stores.sql.tables import Column, Condition, Missing, Tables

_IF_FORBIDDEN = dict(
    zip(STEP_LISTS, (Caveat.PENDING_RESETS, Caveat.SESSIONS, Caveat.WRONG_TRIES), strict=True)
)


class Action(NamedTuple):
    """A step, with its names found in the app's database."""

    step: Step
    table: sa.Table
    cells: dict[Column, Any]  # The columns that it writes, with their values if those are fixed.
    when: Condition


class Steps:
    """The steps that can be taken. One is left out if its table is missing, or our role may not take it."""

    def __init__(
        self, tables: Tables, preset: Preset, key: Column, clock: Clock, stored: Callable[[Column, Any], Any]
    ) -> None:
        """`key` is the account's id, and `stored` converts a value to a column's type."""
        self._db, self._tables, self._id, self._clock, self._stored = tables.db, tables, key, clock, stored
        self.actions: dict[str, list[Action]] = {name: [] for name in STEP_LISTS}
        self.forbidden: dict[sa.Table | Column, Caveat] = {}
        self.remains: set[Caveat] = set()  # What the steps that are left out would have ended.
        self.lost: list[str] = []  # Why a step of the operator's own, which signs people out, is left out.
        for name in STEP_LISTS:
            for step in getattr(preset, name):
                try:
                    action = self._action(step)
                except Missing as missing:
                    action = None
                    # A shipped preset has steps for several versions of its app, and says what remains.
                    if preset.name == "custom" and name == "sign_out" and not step.otherwise:
                        self.lost.append(str(missing))
                        self.remains.add(Caveat.SESSIONS)
                if action is None:
                    self.remains.update([Caveat(step.otherwise)] if step.otherwise else [])
                    continue
                targets: list[sa.Table | Column] = [*action.cells] or [action.table]
                if denied := [target for target in targets if not servers.may_write(self._db, target)]:
                    self.forbidden |= dict.fromkeys(denied, _IF_FORBIDDEN[name])
                    self.remains.add(Caveat(step.otherwise or _IF_FORBIDDEN[name]))
                else:
                    self.actions[name].append(action)

    def __iter__(self) -> Iterator[Action]:
        return (action for actions in self.actions.values() for action in actions)

    def run(self, name: str, ids: Collection[Any]) -> None:
        """Takes the steps of one of the preset's lists for these accounts."""
        for action in self.actions[name] if ids else ():
            step, table, cells, _ = action
            if step.renew:  # Each account gets a value of its own.
                (column,), theirs = cells, self.rows(action, self._id == sa.bindparam("sparekey_id"))
                renewed = sa.update(table).where(theirs).values({column: sa.bindparam("sparekey_new")})
                fresh = [{"sparekey_id": key, "sparekey_new": self._random(column)} for key in ids]
                self._db.run(renewed, fresh)
            elif step.delete:
                self._db.run(sa.delete(table).where(self.rows(action, self._id.in_(ids))))
            else:
                values = {column: self._value(step, column, item) for column, item in cells.items()}
                self._db.run(sa.update(table).where(self.rows(action, self._id.in_(ids))).values(values))

    def rows(self, action: Action, users: Condition) -> Condition:
        """Returns the condition that picks the rows which the action changes for these users."""
        if action.table is self._tables.users:
            users = sa.and_(users, *self._tables.where(action.step.where, action.table))
        return self._tables.rows_of(action.table, action.step, sa.and_(users, action.when))

    def doubts(self, action: Action) -> list[str]:
        """Returns the columns which show that a table to delete from may hold more than sign-ins."""
        joined = [self._tables.column(name) for name in (*action.step.join, *action.step.where)]
        return naming.beyond_a_sign_in(action.table, [each.name for each in joined])

    def _action(self, step: Step) -> Action | None:
        when = rules.any_of(self._tables, step.when, self._clock) if step.when else sa.true()
        cells = self._cells(step)
        table = next(iter(cells)).table if cells else self._tables.table(step.delete or "")
        action = Action(step, table, cells, sa.false() if when is None else when)
        self.rows(action, sa.false())  # This raises Missing if the app lacks a column that it names.
        if step.delete and table.name == self._tables.users.name:
            raise Problem("A preset's steps must not delete from the user table.")
        if any(column.table is not table for column in cells):
            raise Problem("A step's `set` must name the columns of one table. Give each table a step.")
        return None if when is None or (step.sure is False and self.doubts(action)) else action

    def _cells(self, step: Step) -> dict[Column, Any]:
        """Returns the step's columns. Of several to set, those that this version lacks are left out."""
        if name := step.renew or step.clear or step.increment:
            return {(column := self._tables.column(name)): _blank(column)}
        cells = {}
        for name, item in step.set.items():
            with suppress(Missing):
                cells[self._tables.column(name)] = item
        if step.set and not cells:
            raise Missing(f"Expected one of {', '.join(step.set)}; found none.")
        return cells

    def _value(self, step: Step, column: Column, item: Any) -> Any:
        if step.increment:
            return sa.func.coalesce(column, 0) + 1
        return self._stored(column, moment(self._clock()) if item == NOW else item)

    def _random(self, column: Column) -> object:
        new = uuid.uuid4()
        if isinstance(column.type, sa.Uuid):
            return new
        return self._stored(column, new.hex[: getattr(column.type, "length", None)])


def _blank(column: Column) -> object:
    """Returns what `clear` writes: NULL, or where the column takes none, zero or the empty text."""
    if column.nullable:
        return None
    return 0 if isinstance(column.type, sa.Integer | sa.Boolean | sa.Numeric) else ""
