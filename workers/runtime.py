"""What runs in a worker beside Celery: the stream consumers, the sender, hooks and housekeeping."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

import msgspec
import redis
import uvloop

from sparekey.broker import waiting_requests
from sparekey.broker.address import Broker
from sparekey.broker.queues import METRICS_KEY
from sparekey.broker.requests import ADMIN_STREAM, STREAM, AdminReset, Request, RequestStream
from sparekey.broker.waiting_requests import WaitingRequests
from sparekey.core import logs
from sparekey.delivery.bounces import BounceReader
from sparekey.delivery.hooks import Hooks, load_hooks
from sparekey.delivery.sender import Sender
from sparekey.flows.admin_tasks import admin_reset
from sparekey.flows.bulk.runner import advance_all
from sparekey.flows.bulk.upkeep import UnreachedUpkeep
from sparekey.flows.deliveries import expire_overdue
from sparekey.flows.old_passwords import reconcile
from sparekey.flows.recovery.upkeep import RecoveryUpkeep
from sparekey.flows.requests import take_requests
from sparekey.flows.upkeep import prune
from sparekey.mail.connector import Connector
from sparekey.mail.renderer import Renderer
from sparekey.operations.heartbeat import Heartbeat
from sparekey.operations.outages import WriteProbe
from sparekey.services import Services
from sparekey.storage.deliveries import Lane
from workers.periodic import PeriodicTask
from workers.requests import RequestConsumer
from workers.rpc import RpcServer


class Runtime:
    """A worker's services and background threads, which its Celery tasks hand their work to."""

    def __init__(self, services: Services, broker: Broker) -> None:
        self.services, self._redis = services, broker.connect()
        self.rpc = RpcServer(services, broker, self._redis)
        self._probe, self._has_joined = WriteProbe(services), False
        self.heartbeat = Heartbeat(services, "worker", self.rpc.channel, self._probe.outages)
        self.requests = RequestConsumer(
            services, RequestStream(self._redis, STREAM), self._take_requests, self._join
        )
        self.admin_resets = RequestConsumer(
            services, RequestStream(self._redis, ADMIN_STREAM), self._take_admin_resets, self._join
        )

    @contextmanager
    def running(self) -> Iterator[None]:
        """Starts the threads and the sender.

        Leaving stops the periodic tasks, and waits for mail in flight.
        """
        services = self.services
        tasks = [
            self.requests,
            self.admin_resets,
            PeriodicTask("advance bulk jobs", 1, partial(advance_all, services)),
            PeriodicTask("find who is unreached", 1, UnreachedUpkeep(services).run),
            PeriodicTask("test the databases", 4, self._probe.run),
            PeriodicTask("tidy", 4, self._tidy),
            PeriodicTask("reconcile old passwords", 3600, partial(reconcile, services)),
            PeriodicTask("prune", 600, partial(prune, services)),
        ]
        if services.settings.keeps_recovery and services.settings.accounts_url:
            upkeep = RecoveryUpkeep(services)
            tasks.append(PeriodicTask("reconcile recovery addresses", upkeep.seconds, upkeep.run))
        if load_hooks(services.settings) or services.settings.webhook_url:
            tasks.append(PeriodicTask("run hooks", 1, Hooks(services).run_due))
            for lane in (Lane.HOOKS, Lane.JOB_HOOKS):
                services.outbox.listen(lane, tasks[-1].wake)
        if services.settings.bounce_mailbox:
            tasks.append(PeriodicTask("read bounces", 10, BounceReader(services).read_new))
        with _sending(services):
            for thread in (
                self.rpc,
                self.heartbeat,
                threading.Thread(target=services.accounts.warm_up, daemon=True),
                *tasks,
            ):
                thread.start()
            try:
                yield
            finally:
                for task in tasks:
                    task.stop()
                for task in tasks:
                    task.join(timeout=5)
        self._publish_metrics()

    def _join(self) -> None:
        """Checks, once and before any request is taken, that the broker serves our database.

        It then puts the requests that came with `sparekey move` into the broker.
        """
        if self._has_joined:
            return
        self.heartbeat.check_broker()
        if self.services.shared.get(WaitingRequests):
            with self.services.shared.changing(WaitingRequests) as carried:
                waiting_requests.add(self._redis, carried)
                carried.streams, carried.tasks = {}, []
        self._has_joined = True

    def _take_requests(self, entries: list[bytes]) -> None:
        take_requests(self.services, [Request.decode(entry) for entry in entries])

    def _take_admin_resets(self, entries: list[bytes]) -> None:
        for entry in entries:
            admin_reset(self.services, msgspec.json.decode(entry, type=AdminReset))

    def _tidy(self) -> None:
        expire_overdue(self.services)
        self.services.outbox.follow_clock(self.services.settings.lease_seconds)
        self.services.db.scrub()
        self._publish_metrics()

    def _publish_metrics(self) -> None:
        pipeline = self._redis.pipeline()
        for name, amount in self.services.metrics.take().items():
            pipeline.hincrbyfloat(METRICS_KEY, name, amount)
        with suppress(redis.RedisError):  # An outage has its own alerts, and costs only these counts.
            pipeline.execute()


@contextmanager
def _sending(services: Services) -> Iterator[None]:
    """Runs the sender on an event loop of its own. Leaving waits for the mail in flight."""
    if services.settings.relay is None:
        yield
        return
    sender, loop = (
        Sender(services, Renderer(services.settings), Connector(services.settings.relay)),
        uvloop.new_event_loop(),
    )
    for lane in (Lane.PEOPLE, Lane.BULK):
        services.outbox.listen(lane, partial(loop.call_soon_threadsafe, partial(sender.wake, lane)))
    services.decoys.listen(partial(loop.call_soon_threadsafe, sender.wake_for_decoys))

    def run() -> None:
        try:
            loop.run_until_complete(sender.run())
        except Exception:
            logs.exception("the sender failed")
            os._exit(1)  # A worker that cannot send must be restarted, and not look healthy.

    thread = threading.Thread(target=run, name="sender")
    thread.start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(sender.stop)
        thread.join()
