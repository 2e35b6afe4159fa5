"""Checks each part, and says how to mend it."""

import asyncio
from collections.abc import Iterator
from contextlib import closing
from typing import Any, Literal, NamedTuple

import redis

from sparekey.broker.address import Broker
from sparekey.errors import Problem, Unavailable
from sparekey.hooks import Hooks
from sparekey.mail.letters import Letters
from sparekey.mail.relay import is_loopback
from sparekey.mail.smtp import Dialer, RelayDown
from sparekey.records.deliveries import Lane
from sparekey.services import Services
from sparekey.settings import Settings
from sparekey.times import MINUTE

LATE = 5 * MINUTE


class Finding(NamedTuple):
    check: str
    status: Literal["ok", "warning", "failed"]
    detail: str


def examine(settings: Settings) -> Iterator[Finding]:
    yield _settings(settings)
    yield from _databases(settings)
    yield from _broker(settings)
    yield _relay(settings)


def _settings(settings: Settings) -> Finding:
    try:
        Letters(settings).check()
    except Problem as problem:
        return Finding("settings", "failed", str(problem))
    if settings.base_url.startswith("http://") and not is_loopback(settings.domain):
        return Finding(
            "settings",
            "warning",
            "BASE_URL is not https, so links and passwords cross the network in the clear.",
        )
    return Finding("settings", "ok", "Valid, and every mail renders.")


def _databases(settings: Settings) -> Iterator[Finding]:
    try:
        with closing(Services(settings, may_hash=False)) as s:
            yield Finding("database", "ok", f"{s.db} is up to date.")
            yield Finding("accounts", "ok", f"{s.accounts.count():,} in the {s.accounts.name} store.")
            yield from (Finding("accounts", "warning", warning) for warning in s.warnings())
            if (waiting := s.history.backlog()[Lane.PEOPLE]).oldest_seconds > LATE:
                holdup = s.history.holdup() or "No worker with SMTP_URL has tried them."
                yield Finding(
                    "outbox",
                    "warning",
                    f"{waiting.depth:,} mails wait, one for {waiting.oldest_seconds / MINUTE:.0f} minutes. "
                    f"{holdup}",
                )
            yield _hooks(s)
    except Problem as problem:
        yield Finding("database", "failed", str(problem))
    except Unavailable as outage:
        yield Finding(
            "database", "failed", f"{outage} Check DATABASE_URL and ACCOUNTS_URL, and that the server runs."
        )


def _hooks(s: Services) -> Finding:
    try:
        return Finding("hooks", "ok", "Ready." if Hooks(s).wanted else "None are set.")
    except Problem as problem:
        return Finding("hooks", "failed", str(problem))


def _broker(settings: Settings) -> Iterator[Finding]:
    broker = Broker(settings)
    try:
        with closing(broker.connect()) as client:
            facts: Any = client.info()
    except redis.RedisError as error:
        advice = (
            "Check BROKER_URL, and that Redis runs."
            if settings.broker_url
            else "Start it with `sparekey up`."
        )
        yield Finding(
            "broker",
            "failed",
            f"{broker} does not answer ({str(error).rstrip('.').rpartition('. ')[2]}). {advice}",
        )
        return
    if not facts.get("aof_enabled"):
        yield Finding(
            "broker",
            "warning",
            "It does not persist, so a crash loses requests. Set `appendonly yes` and `appendfsync always`.",
        )
    elif facts.get("maxmemory") and facts.get("maxmemory_policy", "").startswith("allkeys"):
        yield Finding(
            "broker", "warning", "It may evict waiting requests. Set `maxmemory-policy noeviction`."
        )
    else:
        yield Finding("broker", "ok", f"{broker} answers and persists.")
    if workers := broker.listeners(broker.workers):
        yield Finding("workers", "ok", f"{workers} listening, {broker.listeners(broker.senders)} with SMTP.")
    else:
        yield Finding(
            "workers", "failed", "None is listening. Start one with `sparekey worker` or `sparekey up`."
        )


def _relay(settings: Settings) -> Finding:
    if settings.relay is None:
        return Finding(
            "smtp",
            "warning",
            "SMTP_URL is not set, so reset requests wait for an admin. Set it to mail them.",
        )
    try:
        asyncio.run(Dialer(settings.relay).check())
    except RelayDown as down:
        return Finding("smtp", "failed", f"{str(down).rstrip('.')}. Check SMTP_URL; mail waits meanwhile.")
    return Finding("smtp", "ok", f"{settings.relay} accepts us. Try `sparekey mail test ADDRESS`.")
