"""Moves requests from a stream in the broker into the database."""

import random
import time
from collections.abc import Callable

from sparekey.broker.requests import RequestStream
from sparekey.core import logs
from sparekey.core.errors import Problem, Unavailable
from sparekey.services import Services
from workers.periodic import PeriodicTask

BATCH = 200

# Decoys make the work on any request nearly alike. To hide what is left among other load, a batch waits
# for a random while, unless it is so large that one account makes no difference.
DELAY_SECONDS = (0.06, 0.16)
LARGE_BATCH = 50

# After a large batch the sender gets the database for as long again, or a flood would starve the relay.
MAX_YIELD_SECONDS = 0.05


class RequestConsumer(PeriodicTask):
    """A thread that reads a stream in batches, and removes each batch once `handle` has committed it.

    `prepare` is called before each batch.
    """

    def __init__(
        self,
        services: Services,
        stream: RequestStream,
        handle: Callable[[list[bytes]], None],
        prepare: Callable[[], None],
    ) -> None:
        super().__init__("take requests", 2, self._take)
        self._services, self.stream, self._handle, self._prepare = services, stream, handle, prepare

    def _take(self) -> bool:
        """Handles one batch of new entries and those of dead workers. Returns whether the batch was full.

        An outage leaves the entries in the stream.
        """
        self._prepare()
        entries = self.stream.abandoned(BATCH, self._services.settings.lease_seconds)
        if len(entries) < BATCH:
            entries |= self.stream.new(BATCH - len(entries))
        until = time.monotonic() + random.SystemRandom().uniform(*DELAY_SECONDS)
        while 0 < len(entries) < LARGE_BATCH and self.sleep(until - time.monotonic()):
            entries |= self.stream.new(BATCH - len(entries))
        start = time.monotonic()
        if entries:
            self._commit(list(entries.values()))
            self.stream.finish(entries)
        if len(entries) >= LARGE_BATCH:
            time.sleep(min(time.monotonic() - start, MAX_YIELD_SECONDS))
        return len(entries) == BATCH

    def _commit(self, entries: list[bytes]) -> None:
        """Passes entries to `handle`, and drops any that makes it fail. Unavailable and Problem propagate."""
        try:
            self._handle(entries)
        except (Unavailable, Problem):
            raise
        except Exception:
            if len(entries) == 1:
                self._services.metrics.add("requests_dropped")
                logs.exception("dropping a request that cannot be handled")
                return
            # Halving finds the one at fault, and lets all others through.
            self._commit(entries[: len(entries) // 2])
            self._commit(entries[len(entries) // 2 :])
