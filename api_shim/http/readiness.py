"""The readiness check behind /readyz."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from sparekey.core.errors import Unavailable
from sparekey.operations.outages import SUMMARIES, Health

ANSWER_SECONDS = 1.8
READY_SECONDS, NOT_READY_SECONDS = 1, 0.2  # How long each answer is kept.


class Readiness:
    """Runs one check at a time and caches its result briefly, so that a flood of probes costs little."""

    def __init__(
        self, read_health: Callable[[], Awaitable[Health]], ping: Callable[[], Awaitable[object]]
    ) -> None:
        self._read_health, self._ping = read_health, ping
        self._check: asyncio.Task[str | None] | None = None
        self._kept_until = 0.0

    async def outage(self) -> str | None:
        """Returns why the service is not ready, in words that anyone may see, or None if it is ready."""
        if self._check is None or (self._check.done() and time.monotonic() > self._kept_until):
            self._check = asyncio.create_task(self._find())
        return await asyncio.shield(self._check)

    async def _find(self) -> str | None:
        found: str | None = SUMMARIES["broker"]
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                if outages := (await self._read_health()).outages:
                    found = SUMMARIES[next(iter(outages))]
                else:
                    found = SUMMARIES["worker"]
                    await self._ping()
                    found = None
        except TimeoutError:
            pass
        except Unavailable:
            found = "A worker cannot read the database, or has another SECRET_KEY."
        self._kept_until = time.monotonic() + (NOT_READY_SECONDS if found else READY_SECONDS)
        return found
