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
from pathlib import Path

from sparekey import logs, web
from sparekey.errors import Problem
from sparekey.events import Event
from sparekey.mail.settling import Result, Verdict, settle
from sparekey.records.audit import HOOKED
from sparekey.records.deliveries import Delivery, Kind, Lane
from sparekey.services import Services
from sparekey.settings.checks import webhook_key
from sparekey.times import moment

TIMEOUT = 15  # seconds, as Standard Webhooks advises
AT_ONCE = 8
MOST_STUCK = 32  # a Python hook cannot be interrupted, so its thread stays until it returns


class Hooks:
    def __init__(self, s: Services) -> None:
        self._s = s
        self._functions = {event: _load(event, name) for event in HOOKED if (name := s.settings.hook(event))}
        self._threads: list[threading.Thread] = []

    @property
    def wanted(self) -> bool:
        return bool(self._functions or self._s.settings.webhook_url)

    def run_due(self) -> bool:
        """Whether more may be due."""
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if len(self._threads) >= MOST_STUCK:
            return False
        deliveries = self._s.outbox.claim(Lane.HOOKS, AT_ONCE, self._s.settings.lease_seconds + TIMEOUT)
        results = {row.id: Result(row, Verdict.DEFERRED, f"No answer in {TIMEOUT} s.") for row in deliveries}
        threads = [threading.Thread(target=self._run, args=(row, results), daemon=True) for row in deliveries]
        self._threads += threads
        deadline = time.monotonic() + TIMEOUT
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(max(0, deadline - time.monotonic()))
        settle(self._s, list(results.values()))
        return len(deliveries) == AT_ONCE

    def _run(self, delivery: Delivery, results: dict[int, Result]) -> None:
        logs.request_id.set(delivery.request_id)
        try:
            event = _event(delivery)
            if delivery.kind == Kind.WEBHOOK:
                self._post(event)
            elif inspect.iscoroutine(returned := self._functions[event.type](event)):
                asyncio.run(returned)
            results[delivery.id] = Result(delivery, Verdict.SENT, "OK")
        except web.HttpFailure as error:
            results[delivery.id] = Result(delivery, Verdict.DEFERRED, str(error))
        except BaseException as error:  # the app's code, which may even call sys.exit
            logs.exception("a hook failed")
            results[delivery.id] = Result(delivery, Verdict.DEFERRED, ascii(error)[:500])

    def _post(self, event: Event) -> None:
        url, secret = self._s.settings.webhook_url, self._s.settings.webhook_secret
        if not (url and secret):
            raise web.HttpFailure("This worker has no WEBHOOK_URL.")
        data = {
            name: getattr(event, name) for name in ("account_id", "username", "email", "actor", "details")
        }
        body = json.dumps({"type": event.type, "timestamp": event.time.isoformat(), "data": data}).encode()
        now = str(int(self._s.clock()))
        signature = hmac.digest(webhook_key(secret), f"{event.id}.{now}.".encode() + body, "sha256")
        headers = {
            "Content-Type": "application/json",
            "webhook-id": event.id,
            "webhook-timestamp": now,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        web.fetch(url, headers, body, timeout=TIMEOUT)


def _event(delivery: Delivery) -> Event:
    return Event(
        id=f"msg_{delivery.message_id}",
        time=moment(delivery.created_at),
        account_id=delivery.account_id,
        username=delivery.username,
        email=delivery.address,
        **(delivery.details or {}),
    )


def _load(event: str, name: str) -> Callable[[Event], object]:
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # last, so that the app's modules cannot shadow ours
    try:
        function: Callable[[Event], object] = pkgutil.resolve_name(name)
        inspect.signature(function).bind(None)
    except Exception as error:
        raise Problem(
            f"SPAREKEY_ON_AFTER_{event.upper()} is wrong: cannot call {name} with one event: {error}."
        ) from None
    return function
