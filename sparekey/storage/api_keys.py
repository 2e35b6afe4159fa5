"""Keys that an admin hands out. The table holds a key's digest, never the key."""

import hashlib
from typing import Literal, NamedTuple

import sqlalchemy as sa

from sparekey.core.keys import random_token
from sparekey.core.times import Clock
from sparekey.storage.engine import Database
from sparekey.storage.schema import api_keys

PREFIX = "spk_"  # It tells a key from a session's bearer, for us and for secret scanners.

Scope = Literal["helpdesk", "read", "admin"]

_row = api_keys.c


class ApiKey(NamedTuple):
    """An API key as it is stored: by its digest, with what it may do."""

    name: str
    digest: str
    scope: Scope
    created_at: float

    @property
    def actor(self) -> str:
        """The name under which the audit trail records what this key does."""
        return f"key:{self.name}" if self.name else "api key"


class ApiKeys:
    """The table of API keys."""

    def __init__(self, db: Database, clock: Clock) -> None:
        self._db, self._clock = db, clock

    def add(self, name: str, scope: Scope) -> str | None:
        """Makes a key and returns it, or returns None if the name is taken."""
        new = ApiKey(name, _digest(key := PREFIX + random_token()), scope, self._clock())
        with self._db.write():
            insert = self._db.insert(api_keys).values(new._asdict()).on_conflict_do_nothing()
            return key if self._db.rows(insert.returning(_row.name)) else None

    def find(self, key: str) -> ApiKey | None:
        return self.by_digest(_digest(key))

    def by_digest(self, digest: str) -> ApiKey | None:
        return next(map(ApiKey._make, self._db.rows(sa.select(api_keys).where(_row.digest == digest))), None)

    def all(self) -> list[ApiKey]:
        return [ApiKey._make(row) for row in self._db.rows(sa.select(api_keys).order_by(_row.name))]

    def revoke(self, name: str) -> bool:
        """Deletes the key of this name, and returns whether there was one."""
        return self._db.run(sa.delete(api_keys).where(_row.name == name)) == 1


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()
