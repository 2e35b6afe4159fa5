"""The ways in which directories write a time."""

import re
from datetime import datetime
from typing import Literal

from sparekey.core.times import DAY

Unit = Literal["time", "days", "filetime"]  # Generalized Time, days since 1970, or Windows's FILETIME.

TICKS = 10**7  # Windows counts tenths of a microsecond, from the year 1601.
_TO_1970 = 11_644_473_600
_GENERALIZED = re.compile(r"(\d{10})(\d\d)?(\d\d)?(?:[.,]\d+)?(Z|[+-]\d\d(?:\d\d)?)")


def seconds_of(text: str, unit: Unit | None) -> float | None:
    """Returns the time as seconds since the epoch, or None if it means "never" or cannot be read."""
    try:
        if unit != "time":
            number = int(text)
            return None if number <= 0 else number * DAY if unit == "days" else number / TICKS - _TO_1970
        if not (found := _GENERALIZED.fullmatch(text)):
            return None
        hour, minute, second, zone = found.groups("00")
        return datetime.fromisoformat(f"{hour[:8]}T{hour[8:]}{minute}{second}{zone}").timestamp()
    except (ValueError, OverflowError):
        return None
