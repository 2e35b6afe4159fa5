"""Small values that all workers share and that outlive a restart."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import ClassVar, Protocol, TypeVar

import msgspec
import sqlalchemy as sa

from sparekey.storage.engine import Database
from sparekey.storage.schema import shared_state


class SharedValue(Protocol):
    """A msgspec struct that is stored as JSON, in the row that `stored_as` names."""

    stored_as: ClassVar[str]


T = TypeVar("T", bound=SharedValue)

_row = shared_state.c
_READ = sa.select(_row.value).where(_row.name == sa.bindparam("name"))


class SharedState:
    """The `shared_state` table, which holds one value of each `SharedValue` type."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def get(self, value_type: type[T]) -> T:
        """Returns the stored value of this type, or its defaults if none is stored."""
        rows = self._db.rows(_READ, {"name": value_type.stored_as})
        return msgspec.json.decode(rows[0][0], type=value_type) if rows else value_type()

    def put(self, value: SharedValue) -> None:
        self._db.run(self._put, {"name": value.stored_as, "value": msgspec.json.encode(value).decode()})

    @cached_property
    def _put(self) -> sa.Executable:
        new = self._db.insert(shared_state)
        return new.on_conflict_do_update(index_elements=[_row.name], set_={"value": new.excluded.value})

    @contextmanager
    def changing(self, value_type: type[T]) -> Iterator[T]:
        """Yields the value to change in place, and then stores it. Other writers wait until the commit."""
        with self._db.write():
            new = self._db.insert(shared_state).values(name=value_type.stored_as, value="{}")
            locking = new.on_conflict_do_update(
                index_elements=[_row.name], set_={"name": value_type.stored_as}
            )
            stored = self._db.scalar(locking.returning(_row.value))
            yield (value := msgspec.json.decode(stored, type=value_type))
            self.put(value)
