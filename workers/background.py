"""What every worker does by itself, so that there is no scheduler to lose."""

import asyncio
import os
import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import redis
import uvloop

from sparekey.broker.queues import TALLY_KEY
from sparekey.core import logs
from sparekey.core.errors import Unavailable
from sparekey.delivery.hooks import Hooks
from sparekey.delivery.sender import Courier
from sparekey.flows.bulk.running import advance_all
from sparekey.flows.deliveries import expire_overdue
from sparekey.flows.upkeep import prune
from sparekey.mail.rendering import Letters
from sparekey.mail.smtp import Dialer
from sparekey.services import Services
from sparekey.storage.deliveries import Lane
from workers.requests import Intake


class Duty(threading.Thread):
    """Runs at about every interval, when woken, and again at once while it returns true."""

    def __init__(self, name: str, seconds: float, work: Callable[[], bool | None]) -> None:
        super().__init__(name=name, daemon=True)
        self._seconds, self._work = seconds, work
        self._woken, self._stopping = threading.Event(), False

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._stopping = True
        self.wake()

    def run(self) -> None:
        while not self._stopping:
            self._woken.clear()
            try:
                if self._work():
                    continue
            except Exception as error:
                outage = Unavailable(error) if isinstance(error, redis.RedisError) else error
                logs.trouble(f"cannot {self.name}", outage)
            self._woken.wait(self._seconds * random.uniform(0.5, 1))


@contextmanager
def sweeping(s: Services, intake: Intake, client: redis.Redis) -> Iterator[None]:
    def tidy() -> None:
        expire_overdue(s)
        s.db.scrub()
        publish_tally(s, client)

    duties = [
        Duty("take requests", 2, intake.take_leftovers),
        Duty("advance bulk jobs", 1, partial(advance_all, s)),
        Duty("tidy", 4, tidy),
        Duty("prune", 600, partial(prune, s)),
    ]
    if (hooks := Hooks(s)).wanted:
        duties.append(Duty("run hooks", 1, hooks.run_due))
        s.outbox.bells[Lane.HOOKS] = duties[-1].wake
    threading.Thread(target=s.hasher.warm_up, daemon=True).start()
    for duty in duties:
        duty.start()
    try:
        yield
    finally:
        for duty in duties:
            duty.stop()
        for duty in duties:
            duty.join(timeout=5)


@contextmanager
def sending(s: Services) -> Iterator[None]:
    """Runs the courier on a loop of its own. Leaving waits for the mail in flight."""
    if s.settings.relay is None:
        yield
        return
    courier, loop = Courier(s, Letters(s.settings), Dialer(s.settings.relay)), uvloop.new_event_loop()
    for lane in (Lane.PEOPLE, Lane.BULK):
        s.outbox.bells[lane] = partial(_tell, loop, courier.wake, lane)

    def run() -> None:
        try:
            loop.run_until_complete(courier.run())
        except Exception:
            logs.exception("the courier failed")
            os._exit(1)  # a worker that cannot send must be restarted, not look healthy

    thread = threading.Thread(target=run, name="courier")
    thread.start()
    try:
        yield
    finally:
        _tell(loop, courier.stop)
        thread.join()


def _tell(loop: asyncio.AbstractEventLoop, callback: Callable[..., None], *arguments: object) -> None:
    loop.call_soon_threadsafe(callback, *arguments)


def publish_tally(s: Services, client: redis.Redis) -> None:
    if counts := s.tally.take():
        pipeline = client.pipeline()
        for name, amount in counts.items():
            pipeline.hincrbyfloat(TALLY_KEY, name, amount)
        with suppress(redis.RedisError):  # an outage has its own alarms, and costs only these counts
            pipeline.execute()
