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

from sparekey.broker.queues import METRICS_KEY
from sparekey.core import logs
from sparekey.core.errors import Unavailable
from sparekey.delivery.hooks import Hooks, load_hooks
from sparekey.delivery.sender import Sender
from sparekey.flows.bulk.running import advance_all
from sparekey.flows.deliveries import expire_overdue
from sparekey.flows.upkeep import prune
from sparekey.mail.rendering import Renderer
from sparekey.mail.smtp import Connector
from sparekey.services import Services
from sparekey.storage.deliveries import Lane
from workers.requests import RequestConsumer


class PeriodicTask(threading.Thread):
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
def sweeping(s: Services, consumer: RequestConsumer, client: redis.Redis) -> Iterator[None]:
    def tidy() -> None:
        expire_overdue(s)
        s.db.scrub()
        publish_metrics(s, client)

    tasks = [
        PeriodicTask("take requests", 2, consumer.take_leftovers),
        PeriodicTask("advance bulk jobs", 1, partial(advance_all, s)),
        PeriodicTask("tidy", 4, tidy),
        PeriodicTask("prune", 600, partial(prune, s)),
    ]
    if load_hooks(s.settings) or s.settings.webhook_url:
        tasks.append(PeriodicTask("run hooks", 1, Hooks(s).run_due))
        s.outbox.listen(Lane.HOOKS, tasks[-1].wake)
    threading.Thread(target=s.hasher.warm_up, daemon=True).start()
    for task in tasks:
        task.start()
    try:
        yield
    finally:
        for task in tasks:
            task.stop()
        for task in tasks:
            task.join(timeout=5)


@contextmanager
def sending(s: Services) -> Iterator[None]:
    """Runs the sender on a loop of its own. Leaving waits for the mail in flight."""
    if s.settings.relay is None:
        yield
        return
    sender, loop = Sender(s, Renderer(s.settings), Connector(s.settings.relay)), uvloop.new_event_loop()
    for lane in (Lane.PEOPLE, Lane.BULK):
        s.outbox.listen(lane, partial(_tell, loop, sender.wake, lane))

    def run() -> None:
        try:
            loop.run_until_complete(sender.run())
        except Exception:
            logs.exception("the sender failed")
            os._exit(1)  # a worker that cannot send must be restarted, not look healthy

    thread = threading.Thread(target=run, name="sender")
    thread.start()
    try:
        yield
    finally:
        _tell(loop, sender.stop)
        thread.join()


def _tell(loop: asyncio.AbstractEventLoop, callback: Callable[..., None], *arguments: object) -> None:
    loop.call_soon_threadsafe(callback, *arguments)


def publish_metrics(s: Services, client: redis.Redis) -> None:
    if counts := s.metrics.take():
        pipeline = client.pipeline()
        for name, amount in counts.items():
            pipeline.hincrbyfloat(METRICS_KEY, name, amount)
        with suppress(redis.RedisError):  # an outage has its own alarms, and costs only these counts
            pipeline.execute()
