"""Times are seconds since the epoch, so no time zone touches them until they are shown."""

from collections.abc import Callable
from datetime import UTC, datetime

Clock = Callable[[], float]

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
