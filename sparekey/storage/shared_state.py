"""Small values that all workers share and that outlive a restart, each stored under its class's name."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TypeVar

import msgspec
import sqlalchemy as sa

from sparekey.storage.engine import Database
from sparekey.storage.schema import shared_state

T = TypeVar("T", bound=msgspec.Struct)

_row = shared_state.c
_READ = sa.select(_row.value).where(_row.name == sa.bindparam("name"))


class SharedState:
    def __init__(self, db: Database) -> None:
        self._db = db

    def get(self, kind: type[T]) -> T:
        rows = self._db.rows(_READ, {"name": kind.__name__})
        return msgspec.json.decode(rows[0][0], type=kind) if rows else kind()

    def put(self, value: msgspec.Struct) -> None:
        self._db.run(self._put, {"name": type(value).__name__, "value": msgspec.json.encode(value).decode()})

    @cached_property
    def _put(self) -> sa.Executable:
        new = self._db.insert(shared_state)
        return new.on_conflict_do_update(index_elements=[_row.name], set_={"value": new.excluded.value})

    @contextmanager
    def changing(self, kind: type[T]) -> Iterator[T]:
        """What the block leaves in the value is stored. Other writers wait until the commit."""
        with self._db.write():
            new = self._db.insert(shared_state).values(name=kind.__name__, value="{}")
            locking = new.on_conflict_do_update(index_elements=[_row.name], set_={"name": kind.__name__})
            stored = self._db.scalar(locking.returning(_row.value))
            yield (value := msgspec.json.decode(stored, type=kind))
            self.put(value)
