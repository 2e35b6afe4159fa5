"""Work that every worker repeats by itself, so that there is no scheduler to lose."""

import random
import threading
from collections.abc import Callable

import redis

from sparekey.core import logs
from sparekey.core.errors import Unavailable


class PeriodicTask(threading.Thread):
    """A thread that calls `work` again and again, waiting between half of `seconds` and all of it.

    It calls at once when woken, or when `work` returned true. An exception is logged, and does not end it.
    """

    def __init__(self, name: str, seconds: float, work: Callable[[], bool | None]) -> None:
        super().__init__(name=name, daemon=True)
        self._seconds, self._work = seconds, work
        self._woken, self._stopping = threading.Event(), False

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._stopping = True
        self.wake()

    def sleep(self, seconds: float) -> bool:
        """Waits for up to `seconds`, and returns whether `wake` cut the wait short."""
        if woken := seconds > 0 and self._woken.wait(seconds):
            self._woken.clear()
        return woken

    def run(self) -> None:
        while not self._stopping:
            self._woken.clear()
            try:
                if self._work():
                    continue
            except Exception as error:
                outage = Unavailable(error) if isinstance(error, redis.RedisError) else error
                logs.trouble(f"cannot {self.name}", outage)
            if not self._stopping:  # `sleep` may have used up the wake-up of `stop`.
                self._woken.wait(self._seconds * random.uniform(0.5, 1))
