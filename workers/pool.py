"""A Celery pool in which each queue has threads of its own, so that none waits for another."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from celery.concurrency.base import BasePool, apply_target
from celery.concurrency.thread import ApplyResult  # type: ignore[attr-defined]

from sparekey.broker.queues import Queue


def pool_with(threads: dict[Queue, int]) -> type[BasePool]:
    """Returns a Celery pool class that runs each queue's tasks on the given number of threads."""

    class QueuePool(BasePool):
        body_can_be_buffer = True
        signal_safe = False

        def on_start(self) -> None:
            self._executors = {queue: ThreadPoolExecutor(count, queue) for queue, count in threads.items()}

        def on_stop(self) -> None:
            for executor in self._executors.values():
                executor.shutdown(cancel_futures=True)

        def on_apply(
            self,
            target: Callable[..., Any],
            args: tuple[Any, ...],
            kwargs: dict[str, Any],
            callback: Callable[..., Any] | None = None,
            accept_callback: Callable[..., Any] | None = None,
            **_: Any,
        ) -> ApplyResult:
            _task, _id, request, *_body = args
            executor = self._executors.get(
                request["delivery_info"]["routing_key"], self._executors[Queue.PUBLIC]
            )
            return ApplyResult(executor.submit(apply_target, target, args, kwargs, callback, accept_callback))

    return QueuePool
