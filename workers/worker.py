"""One Celery worker, with the sender and the sweep beside its tasks."""

import gc
import logging
import os
import socket
import warnings
from contextlib import ExitStack

from celery import Celery, signals
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from kombu import Connection

from sparekey.broker.address import Broker
from sparekey.broker.queues import ANSWER_CALL, TAKE_REQUESTS, Queue
from sparekey.services import build
from sparekey.settings import Settings
from workers.background import publish_metrics, sending, sweeping
from workers.pool import pool_with
from workers.requests import RequestConsumer
from workers.rpc import RpcServer


class _PromptConsumer(Consumer):
    """Celery waits up to 30 s between tries to reconnect, while callers wait for it."""

    def ensure_connected(self, conn: Connection) -> Connection:
        conn.ensure_connection(interval_start=1, interval_step=0, interval_max=1, callback=maybe_shutdown)
        return super().ensure_connected(conn)


def serve(settings: Settings) -> None:
    s, broker = build(settings), Broker(settings)
    client = broker.connect()
    consumer, rpc = RequestConsumer(s, client), RpcServer(s, broker, client)

    app = celery_app(broker)
    app.task(name=TAKE_REQUESTS)(consumer.take_new)
    app.task(name=ANSWER_CALL)(rpc.answer)
    signals.setup_logging.connect(_keep_our_logging)

    # More threads than hashing slots, so that a slot never idles while its thread talks to the database.
    threads = {Queue.HASH: 2 * settings.hash_slots + 1, Queue.MAIL: 4, Queue.BULK: 2}
    with ExitStack() as running:
        running.callback(publish_metrics, s, client)
        running.enter_context(rpc)
        running.enter_context(sending(s))
        running.enter_context(sweeping(s, consumer, client))
        gc.freeze()  # what is loaded stays, so the collector need not walk it
        gc.set_threshold(20_000)  # a batch makes thousands of objects, none of them in a cycle
        worker = app.Worker(
            hostname=f"sparekey-{os.getpid()}@{socket.gethostname()}",
            queues=[queue.value for queue in Queue],
            consumer_cls=_PromptConsumer,
            pool_cls=pool_with(threads),
            concurrency=sum(threads.values()),
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
            quiet=True,
        )
        worker.start()


def celery_app(broker: Broker) -> Celery:
    warnings.filterwarnings("ignore", category=SecurityWarning)  # as root it fears pickle, which we refuse
    warnings.filterwarnings("ignore", category=CPendingDeprecationWarning)  # about a default that we set
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]  # the app's own, which would override the broker that we name
    app = Celery("sparekey", broker=broker.celery_url, fixups=[])
    app.conf.update(
        accept_content=["json"],
        task_ignore_result=True,
        task_default_queue=Queue.MAIL.value,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        # No message needs redelivery (see sparekey.broker.tasks), so none is kept for it.
        broker_transport_options={"ack_emulation": False, "priority_steps": [0]},
        # One limit would span all queues, so a full hash queue would hold up mail. The shim bounds them.
        worker_prefetch_multiplier=0,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
    )
    return app


def _keep_our_logging(**_: object) -> None:
    """Celery sets up logging itself unless something listens for this signal."""
    logging.getLogger("celery").setLevel(logging.WARNING)
