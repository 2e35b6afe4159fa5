"""What a hook or a webhook is told."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened to an account. Later releases may add fields."""

    id: str  # It stays the same when a delivery is repeated.
    type: str
    time: datetime
    account_id: str
    username: str
    email: str | None
    actor: str
    details: dict[str, Any]
