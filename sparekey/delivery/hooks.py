"""Telling the app what happened: Python hooks and signed webhooks, both from the outbox."""

import asyncio
import base64
import hmac
import inspect
import json
import pkgutil
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path

from sparekey.core import logs, web
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.errors import Problem
from sparekey.core.times import moment
from sparekey.events import Event
from sparekey.flows.deliveries import Result, Verdict, record_results
from sparekey.services import Services
from sparekey.settings import Settings
from sparekey.settings.checks import webhook_key
from sparekey.storage.audit import HOOKED
from sparekey.storage.deliveries import Delivery, Lane

HOOK_TIMEOUT_SECONDS = 15  # As Standard Webhooks advises
MAX_RUNNING, MAX_RUNNING_FOR_JOBS = 8, 6  # A bulk job leaves room for the events of people.
MAX_STUCK = 32  # a plain function cannot be interrupted, so its thread stays until it returns


@dataclass(eq=False)
class _Call:
    delivery: Delivery
    deadline: float
    result: Result | None = None


class Hooks:
    """Claims due hook calls and webhooks from the outbox, and runs each in a thread of its own."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._functions = load_hooks(services.settings)
        self._running: list[_Call] = []
        self._stuck: list[_Call] = []

    def run_due(self) -> None:
        """Records what has ended and starts what is due. It waits for no hook, so none holds up another."""
        ended = [call for call in self._running if call.result or time.monotonic() > call.deadline]
        late = f"No answer in {HOOK_TIMEOUT_SECONDS} s."
        record_results(
            self._services, [call.result or Result(call.delivery, Verdict.DEFERRED, late) for call in ended]
        )
        self._running = [call for call in self._running if call not in ended]
        self._stuck = [call for call in self._stuck + ended if not call.result]
        lease = self._services.settings.lease_seconds + HOOK_TIMEOUT_SECONDS
        for lane, most in ((Lane.HOOKS, MAX_RUNNING), (Lane.JOB_HOOKS, MAX_RUNNING_FOR_JOBS)):
            if len(self._stuck) < MAX_STUCK and (room := most - len(self._running)) > 0:
                for delivery in self._services.outbox.claim(lane, room, lease):
                    self._running.append(call := _Call(delivery, time.monotonic() + HOOK_TIMEOUT_SECONDS))
                    threading.Thread(target=self._run, args=[call], daemon=True).start()

    def _run(self, call: _Call) -> None:
        logs.request_id.set(call.delivery.request_id)
        try:
            self._tell(call.delivery)
            call.result = Result(call.delivery, Verdict.SENT, "OK")
        except web.HttpFailure as error:
            gone = error.response is not None and error.response.status == HTTPStatus.GONE
            wait = (error.response and error.response.retry_after) or 0
            call.result = Result(
                call.delivery, Verdict.REFUSED if gone else Verdict.DEFERRED, str(error), wait
            )
        except Problem as error:
            call.result = Result(call.delivery, Verdict.DEFERRED, str(error))
        except BaseException as error:  # the app's code, which may even call sys.exit
            logs.exception("a hook failed")
            call.result = Result(call.delivery, Verdict.DEFERRED, ascii(error)[:500])
        _share_celery_app()  # The hook may have imported it only now.
        self._services.outbox.notify(Lane.HOOKS)

    def _tell(self, delivery: Delivery) -> None:
        event = _event(delivery)
        if delivery.kind == DeliveryKind.WEBHOOK:
            self._post(event)
        elif event.type not in self._functions:
            raise Problem(f"This worker has no ON_AFTER_{event.type.upper()}.")
        elif inspect.isawaitable(returned := self._functions[event.type](event)):
            asyncio.run(asyncio.wait_for(returned, HOOK_TIMEOUT_SECONDS))

    def _post(self, event: Event) -> None:
        url, secret = self._services.settings.webhook_url, self._services.settings.webhook_secret
        if not (url and secret):
            raise Problem("This worker has no WEBHOOK_URL.")
        data = {
            name: getattr(event, name) for name in ("account_id", "username", "email", "actor", "details")
        }
        body = json.dumps({"type": event.type, "timestamp": event.time.isoformat(), "data": data}).encode()
        now = str(int(self._services.clock()))
        signature = hmac.digest(webhook_key(secret), f"{event.id}.{now}.".encode() + body, "sha256")
        headers = {
            "Content-Type": "application/json",
            "webhook-id": event.id,
            "webhook-timestamp": now,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        web.request(
            "POST", url, headers=headers, content=body, timeout=HOOK_TIMEOUT_SECONDS
        ).raise_for_status()


def _event(delivery: Delivery) -> Event:
    return Event(
        id=f"msg_{delivery.message_id}",
        time=moment(delivery.created_at),
        account_id=delivery.account_id,
        username=delivery.username,
        email=delivery.address,
        **(delivery.details or {}),
    )


def load_hooks(settings: Settings) -> dict[str, Callable[[Event], object]]:
    """Imports the hooks that the settings name, by event. Raises Problem for one that cannot be called."""
    functions = {event: _load(event, name) for event in HOOKED if (name := settings.hook(event))}
    _share_celery_app()
    return functions


def _share_celery_app() -> None:
    """Makes the app's Celery app the default for all threads.

    Celery makes a new app the current one only in its own thread, and each hook runs in another.
    """
    if (celery := sys.modules.get("celery")) and celery.current_app.main != "default":
        celery.current_app.set_default()


def _load(event: str, name: str) -> Callable[[Event], object]:
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # last, so that the app's modules cannot shadow ours
    try:
        function: Callable[[Event], object] = pkgutil.resolve_name(name)
        inspect.signature(function).bind(None)
    except (Exception, SystemExit) as error:
        raise Problem(
            f"SPAREKEY_ON_AFTER_{event.upper()} is wrong: cannot call {name} with one event: {error}."
        ) from None
    return function
