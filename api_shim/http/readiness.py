"""The one health check behind /readyz, the outage metric and the panel, so that they always agree."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from api_shim.broker.rpc import OtherKey
from sparekey.core.errors import Unavailable
from sparekey.flows.upkeep import Unreadable
from sparekey.operations.outages import SUMMARIES, Health

ANSWER_SECONDS = 1.8
READY_SECONDS, NOT_READY_SECONDS = 1, 0.2  # How long each answer is kept.

_NO_ANSWER = f"A worker is listening, but none answered a call within {ANSWER_SECONDS} s."


class Readiness:
    """Runs one check at a time and caches its result briefly, so that a flood of probes costs little."""

    def __init__(
        self, read_health: Callable[[], Awaitable[Health]], ping: Callable[[], Awaitable[object]]
    ) -> None:
        self._read_health, self._ping = read_health, ping
        self._check: asyncio.Task[tuple[Health, str | None]] | None = None
        self._kept_until = 0.0

    async def health(self) -> Health:
        """Returns the running parts and the outages, with what an admin should know of each."""
        return (await self._latest())[0]

    async def outage(self) -> str | None:
        """Returns why the service is not ready, in words that anyone may see, or None if it is ready."""
        return (await self._latest())[1]

    async def _latest(self) -> tuple[Health, str | None]:
        if self._check is None or (self._check.done() and time.monotonic() > self._kept_until):
            self._check = asyncio.create_task(self._find())
        return await asyncio.shield(self._check)

    async def _find(self) -> tuple[Health, str | None]:
        """Reads the outages that the parts report. If there are none, it calls a worker to make sure."""
        deadline, summary = asyncio.get_running_loop().time() + ANSWER_SECONDS, None
        outages = (health := await self._read_health()).outages
        try:
            async with asyncio.timeout_at(deadline):
                if not outages and isinstance(answer := await self._ping(), Unreadable):
                    outages[answer.part] = answer.reason
        except OtherKey as error:
            outages["worker"] = summary = str(error)
        except (TimeoutError, Unavailable) as error:
            outages["worker"] = str(error) or _NO_ANSWER
        self._kept_until = time.monotonic() + (NOT_READY_SECONDS if outages else READY_SECONDS)
        return health, summary or next((SUMMARIES[part] for part in outages), None)
