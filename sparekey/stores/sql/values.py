"""Converts values to and from the types in which an app stores them."""

from datetime import datetime
from typing import Any

import sqlalchemy as sa

from sparekey.stores.presets.model import Preset
from sparekey.stores.sql.tables import UNSET, Column

TRUE = (1, "1", "t", "true", b"\x01")  # SQLite has no booleans, so apps spell them in many ways.


def for_column(column: Column, item: Any, now: datetime, preset: Preset, *, is_sqlite: bool) -> Any:
    """Returns a flag or a time as the column holds it. A flag in a column of times is now, or NULL."""
    if isinstance(item, bool) and isinstance(column.type, sa.DateTime):
        item = now if item else None
    if isinstance(item, str) and isinstance(column.type, sa.Boolean | sa.Integer) and is_a_number(item):
        item = int(item)  # A preset's numbers are read as text.
    if type(item) in (bool, int):
        return bool(item) if isinstance(column.type, sa.Boolean) else int(item)
    if not isinstance(item, datetime):
        return item
    if isinstance(column.type, sa.DateTime):
        converts = column.type.timezone or (preset.local_times and not is_sqlite)
        return item if converts else item.replace(tzinfo=None)
    if isinstance(column.type, sa.Integer | sa.Numeric | sa.Float):
        return int(item.timestamp())
    return item.strftime(preset.time_format)


def is_a_number(text: str) -> bool:
    return text.isascii() and text.removeprefix("-").isdigit()


def is_set(flag: object) -> bool:
    """Returns whether a stored value means yes: a true flag, or the time at which something happened."""
    return bool(flag) and (flag in TRUE or (flag != b"\x00" and str(flag).lower() not in UNSET))


def as_text(stored: object) -> str:
    """Returns a stored hash as text without outer spaces, whether the column gave text, bytes or NULL."""
    return (stored.decode("latin-1") if isinstance(stored, bytes) else str(stored or "")).strip()


def lasting_text(stored: object) -> str:
    """Returns a cell as text that does not depend on the time zone of the connection."""
    return str(stored.timestamp() if isinstance(stored, datetime) and stored.tzinfo else decoded(stored))


def as_bytes(stored: object) -> bytes | None:
    """Returns a cell as a formula takes it. Text loses the spaces with which a CHAR column pads it."""
    return stored if stored is None or isinstance(stored, bytes) else str(stored).rstrip(" ").encode()


def decoded(stored: Any) -> Any:
    """Returns a name or an address as text, if the app keeps it as bytes."""
    return stored.decode(errors="replace") if isinstance(stored, bytes) else stored


def raw(column: Column) -> sa.ColumnElement[Any]:
    """Returns the column for a SELECT that gives the driver's own values, with no conversion."""
    return sa.type_coerce(column, sa.types.NULLTYPE)
