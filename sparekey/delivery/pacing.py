"""How hard the relay may be pressed just now."""

import time
from collections import deque

from sparekey.core.times import Clock

FIRST_PAUSE_SECONDS = 0.5
MAX_PAUSE_SECONDS = 20  # It is short, so that mail flows soon after the relay is back.
RECOVERY_SECONDS = 10  # After this long without a 421, one more connection is tried.
PREFETCH_SECONDS = 0.25  # So little mail is claimed ahead that pausing a job takes hold at once.
MAX_PREFETCH = 200
MAX_SUSPECTS = 10_000


class Pacer:
    def __init__(self, connections: int, clock: Clock = time.monotonic) -> None:
        self._clock = clock
        self._most = self.connections = connections
        self._pause = self._resume_at = self._narrowed_at = 0.0
        self._answers: deque[float] = deque(maxlen=MAX_PREFETCH)
        self._answered = 0
        self._suspects: dict[int, int] = {}  # By delivery id, `_answered` at its last failure.

    @property
    def pause_left(self) -> float:
        return max(0.0, self._resume_at - self._clock())

    @property
    def probing(self) -> bool:
        """After a pause, a single mail finds out whether the relay is back."""
        return self._pause > 0

    @property
    def ahead(self) -> int:
        """How many mails to have ready."""
        if self.probing:
            return 1
        while self._answers and self._answers[0] < self._clock() - PREFETCH_SECONDS:
            self._answers.popleft()
        return max(2 * self.connections, len(self._answers))

    def answered(self) -> None:
        now = self._clock()
        self._answers.append(now)
        self._answered += 1
        self._pause = self._resume_at = 0
        if self.connections < self._most and now - self._narrowed_at > RECOVERY_SECONDS:
            self.connections, self._narrowed_at = self.connections + 1, now

    def blame(self, delivery_id: int) -> bool:
        """Whether the fault is this mail's own: it has met one before, and others got through since."""
        before = self._suspects.pop(delivery_id, self._answered)
        self._suspects[delivery_id] = self._answered
        if len(self._suspects) > MAX_SUSPECTS:
            del self._suspects[next(iter(self._suspects))]
        return before < self._answered

    def narrow(self, connections: int) -> None:
        self.connections, self._narrowed_at = min(self.connections, connections), self._clock()

    def pause(self) -> bool:
        """False if it is paused already, as when many connections fail together."""
        if self.pause_left:
            return False
        self._pause = min(2 * self._pause or FIRST_PAUSE_SECONDS, MAX_PAUSE_SECONDS)
        self._resume_at = self._clock() + self._pause
        return True
