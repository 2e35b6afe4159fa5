"""Moves public requests from the broker's stream into the database."""

import random
import threading
import time

import redis

from sparekey.broker.requests import Request, RequestStream
from sparekey.core import logs
from sparekey.core.errors import Problem, Unavailable
from sparekey.flows.requests import take_requests
from sparekey.services import Services

BATCH = 500

# The burst of work for a real account would show in the time of the requests right after it.
# So a batch is left to lie for a random while, unless it is a crowd in which one account is lost.
HOLD = (0.06, 0.16)
CROWD = 50


class RequestConsumer:
    def __init__(self, s: Services, client: redis.Redis) -> None:
        self._s, self._stream = s, RequestStream(client)
        self._turn = threading.Lock()
        self._wanted = False

    def take_new(self) -> None:
        """One thread is enough, and leaves the queue's others to those who wait for an answer."""
        self._wanted = True
        while self._wanted and self._turn.acquire(blocking=False):
            self._wanted = False
            try:
                while self._take(self._stream.new(BATCH)):
                    pass
            except (Unavailable, Problem, redis.RedisError) as error:
                logs.trouble("requests are waiting", Unavailable(error))
            finally:
                self._turn.release()

    def take_leftovers(self) -> bool:
        """What a lost wake-up or a dead worker left behind."""
        self.take_new()
        return self._take(self._stream.abandoned(BATCH, self._s.settings.lease_seconds))

    def _take(self, entries: dict[bytes, bytes]) -> bool:
        """Whether there may be more. An outage leaves the entries in the stream."""
        if 0 < len(entries) < CROWD:
            time.sleep(random.SystemRandom().uniform(*HOLD))
        if entries:
            self._commit(list(entries.values()))
            self._stream.finish(entries)
        return len(entries) == BATCH

    def _commit(self, entries: list[bytes]) -> None:
        try:
            take_requests(self._s, [Request.decode(entry) for entry in entries])
        except (Unavailable, Problem):
            raise
        except Exception:
            if len(entries) == 1:
                self._s.metrics.add("requests_dropped")
                logs.exception("dropping a request that cannot be handled")
                return
            # Halving finds the one at fault, and lets all others through.
            self._commit(entries[: len(entries) // 2])
            self._commit(entries[len(entries) // 2 :])
