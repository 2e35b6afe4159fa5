"""When one worker pauses, and how many connections it uses. `flows.relay_rate` has the shared rate."""

import time
from collections import deque
from enum import Enum, auto

from sparekey.core.times import Clock

FIRST_PAUSE_SECONDS = 0.5
MAX_PAUSE_SECONDS = 20  # It is short, so that mail flows soon after the relay is back.
# After this long one more connection is tried. The wait doubles each time that the relay turns it away.
RECOVERY_SECONDS, MAX_RECOVERY_SECONDS = 10, 160
PREFETCH_SECONDS = 0.25  # So little mail is claimed ahead that pausing a job takes hold at once.
MAX_PREFETCH = 200


class Pause(Enum):
    """Why sending is paused."""

    DOWN = auto()
    REFUSED = auto()  # Different recipients met the same refusal.
    THROTTLED = auto()


class Pacer:
    """Backs one worker's sending off while the relay fails, and fits its connections to the relay's limit."""

    def __init__(self, connections: int, clock: Clock = time.monotonic) -> None:
        self._clock = clock
        self._most = self.connections = connections
        self._pause = self._resume_at = self._changed_at = 0.0
        self._recovery, self._widened = float(RECOVERY_SECONDS), False
        self._answers: deque[float] = deque(maxlen=MAX_PREFETCH)
        self.probing: Pause | None = None  # After a pause, a mail or two find out whether the relay is back.

    @property
    def pause_left(self) -> float:
        return max(0.0, self._resume_at - self._clock())

    @property
    def is_narrowed(self) -> bool:
        """Whether fewer connections than SMTP_CONNECTIONS are allowed, because the relay turned one away."""
        return self.connections < self._most

    @property
    def ahead(self) -> int:
        """How many mails to have ready."""
        while self._answers and self._answers[0] < self._clock() - PREFETCH_SECONDS:
            self._answers.popleft()
        return max(2 * self.connections, len(self._answers))

    def answered(self) -> None:
        """Ends any pause, since the relay took a mail or named a fault of its recipient.

        If connections have been limited for long enough, it allows one more.
        """
        self._answers.append(now := self._clock())
        self._pause, self._resume_at, self.probing = 0, 0, None
        if self.is_narrowed and now - self._changed_at > self._recovery:
            self._recovery = RECOVERY_SECONDS if self._widened else self._recovery
            self.connections, self._changed_at, self._widened = self.connections + 1, now, True

    def narrow(self, connections: int) -> None:
        """Limits the connections to this many, after the relay has turned one away."""
        if self._widened:
            self._recovery = min(2 * self._recovery, MAX_RECOVERY_SECONDS)
        self.connections, self._changed_at, self._widened = (
            min(self.connections, connections),
            self._clock(),
            False,
        )

    def pause(self, cause: Pause) -> bool:
        """Starts a pause twice as long as the last, up to a limit.

        Returns False if one is on already, as when many connections fail together.
        """
        if self.pause_left:
            return False
        self._pause, self.probing = min(2 * self._pause or FIRST_PAUSE_SECONDS, MAX_PAUSE_SECONDS), cause
        self._resume_at = self._clock() + self._pause
        return True

    def hurry(self) -> None:
        """Shortens the pause for a person's mail, which need not sit out one that others' mail has caused.

        It does nothing while the relay is down.
        """
        if self.probing is not Pause.DOWN:
            self._resume_at = min(self._resume_at, self._clock() + FIRST_PAUSE_SECONDS)
