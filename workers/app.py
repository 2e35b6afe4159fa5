"""The Celery app. It reads the settings when it is first used, and keeps apart from the app's own Celery."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import kombu
from celery import Celery
from celery.loaders.app import AppLoader

from sparekey import settings
from sparekey.broker.address import Broker
from sparekey.broker.failover import SILENCE_SECONDS
from sparekey.broker.queues import UNACKED_KEY, Queue
from sparekey.core.errors import Problem

if TYPE_CHECKING:
    from workers.runtime import Runtime


class _Loader(AppLoader):
    """Configures Celery from Sparekey's settings."""

    def read_configuration(self, env: str = "") -> dict[str, Any]:
        """Returns Celery's configuration. The module that CELERY_CONFIG_MODULE names is never read."""
        lease = app.settings.lease_seconds
        return {
            "broker_url": app.broker.celery_url,
            "broker_connection_retry_on_startup": True,
            "broker_connection_max_retries": None,
            "broker_channel_error_retry": True,  # That is how a failover or a full broker shows.
            "broker_transport_options": {
                **app.broker.celery_options,
                # A primary that goes silent closes no connection. Without these, Celery would wait for a
                # minute on its BRPOP, and for ever on any other command.
                "health_check_interval": 2,
                "socket_timeout": SILENCE_SECONDS,
                "socket_connect_timeout": SILENCE_SECONDS,
                "visibility_timeout": lease,
                "unacked_restore_interval": min(10, lease / 2),
                "unacked_restore_throttle": 1,
                # Under the usual keys we would redeliver the tasks of an app that shares the broker.
                "unacked_key": UNACKED_KEY,
                "unacked_index_key": "sparekey:unacked_index",
                "unacked_mutex_key": "sparekey:unacked_mutex",
                "unacked_mutex_expire": lease,
            },
            "accept_content": ["json"],
            "include": ["workers.tasks"],
            "task_ignore_result": True,
            "task_default_queue": Queue.PUBLIC.value,
            # The shim repeats a task that gets lost, so only other programs' tasks need acknowledging.
            "task_queues": [
                kombu.Queue(q.value, routing_key=q.value, no_ack=q is not Queue.PUBLIC) for q in Queue
            ],
            # No prefetch limit: it would span all queues, so waiting hashes would hold up mail.
            # The shim bounds the number of calls that wait.
            "worker_prefetch_multiplier": 0,
            "worker_cancel_long_running_tasks_on_connection_loss": False,
            "worker_redirect_stdouts": False,
        }


class App(Celery):
    """Sparekey's Celery app, which can share a process with the Celery of the app that it serves."""

    runtime: "Runtime"  # A worker sets it before its first task.

    @cached_property
    def settings(self) -> settings.Settings:
        try:
            return settings.load()
        except Problem as problem:
            raise SystemExit(f"sparekey: {problem}") from None

    @cached_property
    def broker(self) -> Broker:
        return Broker(self.settings)

    @cached_property
    def Worker(self) -> Any:
        return self.subclass_with_self("workers.worker:Worker")  # type: ignore[arg-type]

    def _connection(self, url: str | None, *arguments: Any, **options: Any) -> Any:
        """Connects to our broker whatever `url` is, since the other app's CELERY_BROKER_URL overrides it."""
        return super()._connection(self.broker.celery_url, *arguments, **options)  # type: ignore[misc]

    def set_current(self) -> None:
        """Does nothing. As Celery's current app, we would get the `shared_task`s that a hook calls."""

    set_default = set_current


app = App("sparekey", loader=_Loader, backend="disabled", fixups=[])
