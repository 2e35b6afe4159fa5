"""Values that travel between the shim and a worker, and their JSON form."""

import json
from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")

_TAG = "@"
_types: dict[str, type] = {}


@dataclass_transform(frozen_default=True)
def value(cls: type[T]) -> type[T]:
    """A frozen dataclass that `decode` may build."""
    _types[cls.__name__] = dataclass(frozen=True)(cls)
    return cls


def encode(item: object) -> bytes:
    return json.dumps(item, default=lambda part: {_TAG: type(part).__name__, **vars(part)}).encode()


def decode(data: bytes) -> Any:
    return json.loads(data, object_hook=lambda keys: _types[keys.pop(_TAG)](**keys) if _TAG in keys else keys)


@value
class Origin:
    """Who asked, from where, and under which request id."""

    request_id: str
    actor: str = "anonymous"
    ip: str | None = None
    language: str | None = None

    def acting_as(self, actor: str) -> "Origin":
        return Origin(self.request_id, actor, self.ip, self.language)
