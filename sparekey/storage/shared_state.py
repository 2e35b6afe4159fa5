"""Small values that all workers share and that outlive a restart, each stored under its class's name."""

from collections.abc import Iterator
from contextlib import contextmanager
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

    @contextmanager
    def changing(self, kind: type[T]) -> Iterator[T]:
        """What the block leaves in the value is stored. Other writers wait until the commit."""
        with self._db.write():
            new = self._db.insert(shared_state).values(name=kind.__name__, value="{}")
            locking = new.on_conflict_do_update(index_elements=[_row.name], set_={"name": kind.__name__})
            stored = self._db.scalar(locking.returning(_row.value))
            yield (value := msgspec.json.decode(stored, type=kind))
            changed = sa.update(shared_state).where(_row.name == kind.__name__)
            self._db.run(changed.values(value=msgspec.json.encode(value).decode()))
