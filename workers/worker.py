"""The Celery worker class, which both `sparekey worker` and `celery -A workers worker` start."""

import gc
import logging
import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from celery.apps.worker import Worker as CeleryWorker
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning
from celery.utils.nodenames import default_nodename, gethostname
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from kombu import Connection, Message

from sparekey.broker.queues import Queue
from sparekey.core import logs
from sparekey.core.errors import Problem, Unavailable
from sparekey.operations import processes, startup
from sparekey.services import build_services
from workers import public
from workers.app import app
from workers.pool import pool_with
from workers.runtime import Runtime

REMOTE_THREADS = 16  # For each queue whose calls wait for a remote store, and so need no processor.


class _Consumer(Consumer):
    """A Celery consumer that drops unreadable messages.

    Celery's own would stop, or log the body, which may hold an address.
    """

    def ensure_connected(self, conn: Connection) -> Connection:
        """Connects to the broker, retrying every second, and checks that it is this installation's.

        Celery would wait up to 30 s between tries, while callers wait for the worker.
        """
        conn.ensure_connection(interval_start=1, interval_step=0, interval_max=1, callback=maybe_shutdown)
        app.runtime.heartbeat.check_broker()
        transport: Any = conn.transport
        transport.on_readable = partial(_read, transport.on_readable)
        return super().ensure_connected(conn)

    def create_task_handler(self, promise: Any = None) -> Callable[[Message], None]:
        handle = super().create_task_handler()

        def guarded(message: Message) -> None:
            try:
                handle(message)
            except self.connection_errors:  # type: ignore[attr-defined]
                raise
            except Exception as error:
                self.on_invalid_task(None, message, error)

        return guarded

    def on_invalid_task(self, body: Any, message: Message, exc: Exception | None = None) -> None:
        headers = message.headers if isinstance(message.headers, dict) else {}
        reason = f"{headers.get('task')!r} is no task of Sparekey's, or its body is not Celery's JSON."
        public.drop(app.runtime, str(headers.get("id")), reason)
        message.reject()

    on_unknown_task = on_unknown_message = on_invalid_task

    def on_decode_error(self, message: Message, exc: Exception) -> None:
        self.on_invalid_task(None, message, exc)


def _read(on_readable: Callable[[int], None], descriptor: int) -> None:
    """Lets kombu read from the broker, and drops a message that it cannot parse."""
    try:
        on_readable(descriptor)
    except (ValueError, TypeError, LookupError):
        public.drop(app.runtime, None, "It is no Celery message.")


class Worker(CeleryWorker):
    """Celery's worker, with our pool and consumer, and with the Runtime's threads running beside it.

    Unless it is `supervised`, it makes the start-up checks of `sparekey worker` itself.
    """

    def __init__(self, *, supervised: bool = False, hostname: str | None = None, **options: Any) -> None:
        # Celery warns about pickle when run as root, but we refuse pickle.
        warnings.filterwarnings("ignore", category=SecurityWarning)
        # Celery warns of a changing default that we set ourselves.
        warnings.filterwarnings("ignore", category=CPendingDeprecationWarning)
        if hostname in (None, default_nodename("")):
            hostname = f"sparekey-{os.getpid()}@{gethostname()}"
        # More threads than hashing slots, so that a slot never idles while its thread talks to the database.
        threads = {
            Queue.HASH: 2 * app.settings.hash_slots + 1,
            Queue.INTERACTIVE: 4,
            Queue.BULK: 2,
            Queue.PUBLIC: 4,
        }
        ours = {
            "queues": options.get("queues") or [queue.value for queue in Queue],
            "consumer_cls": _Consumer,
            "pool": pool_with(threads),
            "concurrency": sum(threads.values()),
            "without_gossip": True,
            "without_mingle": True,
        }
        super().__init__(hostname=hostname, **options | ours)
        app.close()  # This takes it off Celery's list of apps, to which a hook's `shared_task`s are added.
        try:
            if not supervised:
                processes.check_part(app.settings, is_worker=True)
                startup.prepare(app.settings, is_worker=True)
            app.runtime = Runtime(build_services(app.settings), app.broker)
        except (Problem, Unavailable) as error:
            logs.trouble("cannot run", error)
            raise SystemExit(1) from None
        if app.runtime.services.accounts.is_remote:  # The pool reads these when it starts.
            for queue in (Queue.HASH, Queue.INTERACTIVE):
                threads[queue] = max(threads[queue], REMOTE_THREADS)

    def setup_logging(self, colorize: bool | None = None) -> None:
        logs.configure("worker", app.settings.log_level, app.settings.log_format)
        logging.getLogger("celery.app.trace").setLevel(logging.ERROR)  # A requeued task is no fault.

    def start(self) -> None:
        with app.runtime.running():
            gc.freeze()  # What is loaded stays, so the collector need not walk it.
            gc.set_threshold(20_000)  # A batch makes thousands of objects, none of them in a cycle.
            super().start()
