"""A preset's steps that sign an account out of the app, and what they leave."""

import uuid
from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from sparekey.core.caveats import Caveat
from sparekey.core.errors import Problem
from sparekey.storage import Database
from sparekey.stores.presets.model import Preset, Step
from sparekey.stores.sql import servers
from sparekey.stores.sql.tables import Column, Missing, Tables


class SignOut:
    """Runs a preset's `sign_out` steps, and lists in `caveats` what they do not end.

    A step is left out if its table is missing, or if our role may not write to it.
    """

    def __init__(self, db: Database, tables: Tables, preset: Preset, columns: dict[str, Column]) -> None:
        self._db, self._tables, self._id = db, tables, columns["id"]
        self.steps: list[Step] = []
        self.forbidden: list[sa.Table | Column] = []
        remains = {
            Caveat(what)
            for what, when in preset.remains.items()
            if when is True or (isinstance(when, str) and tables.find(when) is not None)
        }
        if "token_version" in columns and "remains" not in preset.model_fields_set:
            remains.clear()
        for step in preset.sign_out:
            try:
                self._statement(step, sa.false())
            except Missing:
                remains.update([Caveat(step.otherwise)] if step.otherwise else [])
                continue
            if servers.may_write(db, target := self._target(step)):
                self.steps.append(step)
            else:
                self.forbidden.append(target)
                remains.add(Caveat(step.otherwise or Caveat.SESSIONS))
        self.caveats = [caveat for caveat in Caveat if caveat in remains]

    def run(self, ids: Collection[Any]) -> None:
        """Signs the accounts with these ids out of the app."""
        for step in self.steps:
            if step.renew:  # Each account gets a value of its own.
                rows = [
                    {"sparekey_id": key, "sparekey_new": _random(self._tables.column(step.renew))}
                    for key in ids
                ]
                self._db.run(self._statement(step, self._id == sa.bindparam("sparekey_id")), rows)
            else:
                self._db.run(self._statement(step, self._id.in_(ids)))

    def _target(self, step: Step) -> sa.Table | Column:
        if step.delete:
            return self._tables.table(step.delete)
        return self._tables.column(step.renew or step.clear or step.increment or "")

    def _statement(self, step: Step, users: sa.ColumnElement[bool]) -> sa.Executable:
        if isinstance(target := self._target(step), sa.Table):
            if target.name == self._tables.users.name:
                raise Problem("A preset's `sign_out` must not delete from the user table.")
            return sa.delete(target).where(self._tables.rows_of(target, step, users))
        if step.renew:
            new: Any = sa.bindparam("sparekey_new", type_=target.type)
        elif step.increment:
            new = sa.func.coalesce(target, 0) + 1
        else:
            new = None if target.nullable else ""
        return (
            sa.update(target.table)
            .where(self._tables.rows_of(target.table, step, users))
            .values({target: new})
        )


def _random(column: Column) -> object:
    new = uuid.uuid4()
    return new if isinstance(column.type, sa.Uuid) else new.hex[: getattr(column.type, "length", None)]
