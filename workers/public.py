"""The public tasks. Each checks its arguments and moves them to a stream, which outlasts any outage."""

import hashlib
import time
from collections.abc import Sequence
from typing import Any, ClassVar

import msgspec
import redis
from celery.exceptions import Reject

from sparekey.broker import requests
from sparekey.broker.requests import RequestType
from sparekey.core import addresses, languages, links, logs
from sparekey.core.account import checked_username
from sparekey.core.errors import Unavailable
from sparekey.core.values import Origin
from workers.runtime import Runtime

REQUEUE_SECONDS = 1  # So that a broker which is full is not asked in a tight loop.


class _LinkRequest(msgspec.Struct, forbid_unknown_fields=True):
    email: str | None = None
    redirect_to: str | None = None
    language: str | None = None

    def _entry(self, task_id: str, kind: RequestType, typed: str) -> str:
        origin = Origin(task_id, language=languages.language_of(self.language))
        return requests.Request(
            kind, typed, links.relative_path(self.redirect_to), time.time(), origin
        ).encode()


class RequestActivation(_LinkRequest):
    """The arguments of the task that asks for an activation link."""

    digested_as: ClassVar[str] = "<class 'workers.public.RequestActivation'>"

    def entry(self, task_id: str) -> str:
        return self._entry(task_id, RequestType.ACTIVATION, addresses.checked(self.email or ""))


class RequestReset(_LinkRequest):
    """The arguments of the task that asks for a reset link, by address or by username."""

    digested_as: ClassVar[str] = "<class 'workers.public.RequestReset'>"

    username: str | None = None

    def entry(self, task_id: str) -> str:
        if bool(self.email) == bool(self.username):
            raise ValueError("Give either `email` or `username`.")
        if self.email:
            return self._entry(task_id, RequestType.RESET, addresses.checked(self.email))
        return self._entry(task_id, RequestType.RESET_BY_NAME, checked_username(self.username or ""))


class AdminReset(msgspec.Struct, forbid_unknown_fields=True):
    """The arguments of the task by which an admin mails a reset link, or forces a reset."""

    digested_as: ClassVar[str] = "<class 'workers.public.AdminReset'>"

    username: str
    force: bool | None = None

    def entry(self, task_id: str) -> bytes:
        return msgspec.json.encode(
            requests.AdminReset(task_id, checked_username(self.username), bool(self.force))
        )


Arguments = RequestReset | RequestActivation | AdminReset


def accept(
    runtime: Runtime,
    kind: type[Arguments],
    task_id: str,
    positional: Sequence[object],
    keywords: dict[str, Any],
) -> None:
    """Checks a public task's arguments and adds it to its stream, once even if it is redelivered.

    A malformed task is dropped. If the broker fails, the task is requeued.
    """
    try:
        if positional:
            raise ValueError("It takes only keyword arguments.")
        entry = msgspec.convert(keywords, kind).entry(task_id)
    except (ValueError, msgspec.ValidationError) as error:
        drop(runtime, task_id, str(error))
        return
    consumer = runtime.admin_resets if kind is AdminReset else runtime.requests
    # By this digest every worker knows a redelivered task, so it is spelled as the older ones spell it.
    digest = hashlib.sha256(f"({task_id!a}, {kind.digested_as}, {keywords!a})".encode()).hexdigest()
    try:
        consumer.stream.add_once(digest, entry)
    except redis.RedisError as error:
        logs.trouble("a task goes back to its queue", Unavailable(error))
        time.sleep(REQUEUE_SECONDS)
        raise Reject(requeue=True) from None
    consumer.wake()


def drop(runtime: Runtime, task_id: str | None, reason: str) -> None:
    """Counts and logs a malformed task, which is not retried."""
    runtime.services.metrics.add("requests_dropped")
    logs.warning("dropping a malformed task", request_id=task_id, reason=reason)
