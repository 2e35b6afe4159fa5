"""Requests for a link, which stay in a Redis stream until the database has their outcome.

A Celery queue would not do. kombu pops a message before it records it as unacknowledged, so a
worker that is killed between the two loses it.
"""

import json
from collections.abc import Collection
from enum import StrEnum
from typing import Any, NamedTuple

import redis

from sparekey.core.times import DAY
from sparekey.core.values import Origin, Value

STREAM = "sparekey:requests"
ADMIN_STREAM = "sparekey:admin-resets"  # Separate, since an older worker drops what it cannot read.
FIELD = b"v1"  # the one field of a stream entry, named for the version of its format
_GROUP = "workers"
_ADD_ONCE = """
if redis.call('EXISTS', KEYS[2]) == 0 then
  redis.call('XADD', KEYS[1], '*', ARGV[1], ARGV[2])
  redis.call('SET', KEYS[2], 1, 'EX', ARGV[3])
end
"""


class RequestType(StrEnum):
    """Which link a request asks for, and how it names the account."""

    RESET = "reset"
    RESET_BY_NAME = "reset_by_name"  # a name or an address
    ACTIVATION = "activation"


class Request(NamedTuple):
    """A request for a reset or activation link. `typed` is the address or name that was entered."""

    type: RequestType
    typed: str
    redirect_to: str | None
    asked_at: float
    origin: Origin

    def encode(self) -> str:
        return json.dumps([*self[:4], self.origin.request_id, self.origin.ip, self.origin.language])

    @classmethod
    def decode(cls, data: bytes) -> "Request":
        kind, typed, redirect_to, asked_at, request_id, ip, language = json.loads(data)
        return cls(
            RequestType(kind), typed, redirect_to, asked_at, Origin(request_id, ip=ip, language=language)
        )


class AdminReset(Value, frozen=True, tag="AdminReset"):
    """A `sparekey.admin_reset` task, as it waits in ADMIN_STREAM."""

    task_id: str
    username: str
    force: bool


class RequestStream:
    """A Redis stream that workers read as one consumer group. An entry stays until it is finished."""

    def __init__(self, client: redis.Redis, name: str) -> None:
        self._redis: Any = client
        self._name = name

    def add_once(self, key: str, entry: str | bytes) -> None:
        """Appends an entry, unless one with the same key was added within the last day."""
        self._redis.eval(_ADD_ONCE, 2, self._name, f"sparekey:task:{key}", FIELD, entry, DAY)

    def new(self, count: int) -> dict[bytes, bytes]:
        """Takes up to `count` entries that no worker has read yet, and returns them by id."""
        try:
            streams = self._redis.xreadgroup(_GROUP, _GROUP, {self._name: ">"}, count=count)
        except redis.ResponseError as error:
            self._join(error)
            return self.new(count)
        return _by_id(streams[0][1]) if streams else {}

    def abandoned(self, count: int, seconds: float) -> dict[bytes, bytes]:
        """Takes over up to `count` entries that a worker read at least `seconds` ago and never finished."""
        try:
            return _by_id(
                self._redis.xautoclaim(self._name, _GROUP, _GROUP, int(seconds * 1000), count=count)[1]
            )
        except redis.ResponseError as error:
            self._join(error)
            return {}

    def finish(self, ids: Collection[bytes]) -> None:
        """Deletes and acknowledges entries that have been handled."""
        # No MULTI, inside which a Redis that is out of memory refuses even what would free some.
        self._redis.pipeline(transaction=False).xdel(self._name, *ids).xack(
            self._name, _GROUP, *ids
        ).execute()

    def _join(self, error: redis.ResponseError) -> None:
        """Creates the consumer group if the error says that it is missing. Raises any other error."""
        if "NOGROUP" not in str(error):
            raise error
        try:
            self._redis.xgroup_create(self._name, _GROUP, id="0", mkstream=True)
        except redis.ResponseError as race:
            if "BUSYGROUP" not in str(race):
                raise


def _by_id(entries: list[tuple[bytes, dict[bytes, bytes]]]) -> dict[bytes, bytes]:
    return {entry_id: fields.get(FIELD, b"") for entry_id, fields in entries if entry_id and fields}
