"""Writes a sender's results to the database in batches, and keeps the leases of the mail that it holds."""

import asyncio
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from sparekey.core import logs
from sparekey.flows import relay_rate
from sparekey.flows.deliveries import NO_ATTEMPT, Result, Verdict, blame, record_results
from sparekey.services import Services

MAX_UNRECORDED = 100  # Mails that are sent but not yet recorded. A crash can repeat only these.
BATCH = 30
BATCH_SECONDS = 0.05
RETRY_SECONDS = 1


@dataclass
class _Batch:
    results: list[Result] = field(default_factory=list)
    blamed: list[int] = field(default_factory=list)
    throttling: tuple[str, float] | None = None  # The relay's reply, and the pause that we make.


class Recorder:
    """Collects results on the sender's event loop, and writes them in batches from a thread.

    `on_due` is told of each mail that went back to the outbox without using an attempt, and `on_outage` of a
    failed write.
    """

    def __init__(
        self, services: Services, on_due: Callable[[Result], None], on_outage: Callable[[], None]
    ) -> None:
        self._services, self._on_due, self._on_outage = services, on_due, on_outage
        self.held: set[int] = set()
        self.room = asyncio.Semaphore(MAX_UNRECORDED)  # Take one before a mail is sent.
        self._next, self._writing = _Batch(), _Batch()
        self._news, self._stopped = asyncio.Event(), False

    def add(self, result: Result) -> None:
        self._next.results.append(result)
        if len(self._next.results) in (1, BATCH):
            self._news.set()

    def blame(self, delivery_ids: Iterable[int]) -> None:
        """Notes, for the next batch, that these mails' refusals were their own fault."""
        self._next.blamed += delivery_ids

    def slow_down(self, reply: str, pause_seconds: float) -> None:
        """Notes, for the next batch, that the relay is throttling us."""
        self._next.throttling = reply, pause_seconds

    def stop(self) -> None:
        self._stopped = True
        self._news.set()

    async def run(self) -> None:
        """Writes batches and renews leases until `stop` is called and the last results are written."""
        lease, extended_at = self._services.settings.lease_seconds, time.monotonic()
        while not self._stopped or self._next.results or self._writing.results:
            if not (self._next.results or self._writing.results):
                await wait(self._news, lease / 6)
            self._news.clear()
            if 0 < len(self._next.results) < BATCH and not self._stopped:
                await wait(self._news, BATCH_SECONDS)
            try:
                await self._record()
                if time.monotonic() - extended_at > lease / 3:
                    if self.held:
                        await asyncio.to_thread(self._services.outbox.extend, list(self.held), lease)
                    extended_at = time.monotonic()
            except Exception as error:
                logs.trouble("cannot record what was sent", error)
                if self._stopped:
                    return
                self._on_outage()
                await asyncio.sleep(RETRY_SECONDS)

    async def _record(self) -> None:
        if not self._writing.results:  # Otherwise the last batch met an outage, and is tried again.
            self._writing, self._next = self._next, _Batch()
        if not (batch := self._writing).results:
            return
        await asyncio.to_thread(self._write, batch)
        self._writing = _Batch()
        for result in batch.results:
            self.held.discard(result.delivery.id)
            if result.verdict is not Verdict.UNTRIED and not result.delivery.is_decoy:
                self.room.release()
            if result.verdict in NO_ATTEMPT:
                self._on_due(result)

    def _write(self, batch: _Batch) -> None:
        services = self._services
        record_results(services, batch.results)
        if batch.blamed:
            blame(services, batch.blamed)
        if batch.throttling:
            relay_rate.slow_down(services, *batch.throttling)
        relay_rate.give_back(services, sum(result.verdict in NO_ATTEMPT for result in batch.results))


async def wait(event: asyncio.Event, seconds: float) -> None:
    """Waits until the event is set, but for no longer than `seconds`."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
