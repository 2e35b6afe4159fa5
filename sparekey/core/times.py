"""Times are seconds since the epoch, so no time zone touches them until they are shown."""

from collections.abc import Callable
from datetime import UTC, datetime

Clock = Callable[[], float]

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR


def moment(seconds: float) -> datetime:
    """Converts seconds since the epoch to a datetime in UTC."""
    return datetime.fromtimestamp(seconds, UTC)


def span(seconds: float) -> str:
    """Returns a length of time in rough English, such as "3 hours"."""
    units = (DAY, "day", 2), (HOUR, "hour", 2), (MINUTE, "minute", 1)
    length, unit, _ = next((each for each in units if seconds >= each[0] * each[2]), (1, "second", 0))
    return f"{(count := max(1, round(seconds / length))):,} {unit}{'s' * (count != 1)}"
