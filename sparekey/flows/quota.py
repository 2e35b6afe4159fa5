"""SMTP_RATE: limits that are known beforehand. A sliding window counts the claims of all workers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sparekey.core.times import MINUTE
from sparekey.settings import Settings
from sparekey.settings.checks import rate

PEOPLES_SHARE = 0.1  # Of each limit. Bulk mail leaves it unused.
BUCKETS = 40  # A window is counted in so many steps, and errs on the safe side by up to two.

Usage = list[tuple[float, int]]  # The start of each step, and its count of mails.


class Limit(NamedTuple):
    """One limit of SMTP_RATE: so many mails in a window of so many seconds."""

    text: str
    mails: int
    seconds: int

    @property
    def bulk_mails(self) -> int:
        return max(1, math.floor(self.mails * (1 - PEOPLES_SHARE)))

    @property
    def bulk_rate(self) -> float:
        return self.bulk_mails / self.span

    @property
    def is_paced(self) -> bool:
        """Whether bulk mail is spread evenly, as over a short window.

        Under a long one it goes at once, while it may.
        """
        return self.seconds <= MINUTE

    @property
    def span(self) -> float:
        """How long a claim counts: a little over the window, since its mail reaches the relay later."""
        return self.seconds * (1 + 2 / BUCKETS)

    def current(self, usage: Usage, now: float) -> Usage:
        """Returns the part of the usage that still counts."""
        return [(min(start, now), count) for start, count in usage if start > now - self.span]

    def room(self, usage: Usage, *, bulk: bool) -> int:
        """Returns how many more mails the window allows."""
        return (self.bulk_mails if bulk else self.mails) - sum(count for _, count in usage)

    def frees_at(self, usage: Usage) -> float:
        """Returns when the oldest claims stop counting."""
        return usage[0][0] + self.span

    def with_more(self, usage: Usage, now: float, count: int) -> Usage:
        """Returns the usage with `count` more claims. A negative count gives back the latest ones."""
        usage = list(usage)
        while usage and (count < 0 or usage[-1][0] > now - self.seconds / BUCKETS):
            start, count = usage[-1][0], usage.pop()[1] + count
            if count > 0:
                return [*usage, (start, count)]
        return [*usage, (now, count)] if count > 0 else usage

    def seconds_for(self, usage: Usage, count: int) -> float:
        """Returns how long so many bulk mails take under this limit, at most."""
        if self.is_paced:
            return count / self.bulk_rate
        return max(0, math.ceil((count - self.room(usage, bulk=True)) / self.bulk_mails)) * self.span


def limits(settings: Settings) -> Sequence[Limit]:
    return [Limit(text, *rate(text)) for text in settings.smtp_rate]
