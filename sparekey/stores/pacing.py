"""Keeps a flood of look-ups from becoming a flood of calls to the app."""

import threading
import time

BURST = 30  # The calls that may follow each other at once, after a quiet while.
MAX_WAIT_SECONDS = 2
# A lone request hardly waits, so that its mail is prompt even just after a flood.
WAIT_SECONDS_PER_REQUEST = 0.4


class Pace:
    """A token bucket of calls. Whoever holds `turn` uses it, and those who wait may share the answer."""

    def __init__(self, calls_per_second: float) -> None:
        self.turn = threading.Lock()
        self._rate, self._calls, self._counted_at = calls_per_second, float(BURST), time.monotonic()

    def allows(self, calls: int) -> bool:
        """Returns whether so many calls may be made now."""
        now = time.monotonic()
        self._calls, self._counted_at = min(BURST, self._calls + (now - self._counted_at) * self._rate), now
        return calls <= self._calls

    def spend(self, calls: int, requests: int) -> None:
        """Counts calls that serve so many requests, and first waits a little if they come too fast."""
        if not self.allows(calls):
            due = (calls - self._calls) / self._rate
            time.sleep(min(due, MAX_WAIT_SECONDS, WAIT_SECONDS_PER_REQUEST * requests))
            self.allows(calls)
        self._calls = max(0, self._calls - calls)
