"""Checks each part, and says how to mend it."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any, Literal, NamedTuple

import redis

from sparekey.accounts.opening import open_store
from sparekey.broker.address import Broker
from sparekey.core.data_dir import DataDir
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.hosts import is_loopback
from sparekey.core.times import MINUTE
from sparekey.delivery.hooks import load_hooks
from sparekey.mail.rendering import Renderer
from sparekey.mail.smtp import Connector, RelayDown
from sparekey.operating.startup import store_warnings
from sparekey.settings import Settings
from sparekey.storage import migrate
from sparekey.storage.deliveries import Lane
from sparekey.storage.history import History

LATE_SECONDS = 5 * MINUTE


class Finding(NamedTuple):
    check: str
    status: Literal["ok", "warning", "failed"]
    detail: str


def examine(settings: Settings) -> Iterator[Finding]:
    yield _settings(settings)
    yield (database := _database(settings))
    yield from _contents(settings, database_is_ready=database.status == "ok")
    yield _hooks(settings)
    yield from _broker(settings)
    yield _relay(settings)


def _settings(settings: Settings) -> Finding:
    try:
        Renderer(settings).check()
    except Problem as problem:
        return Finding("settings", "failed", str(problem))
    if settings.base_url.startswith("http://") and not is_loopback(settings.domain):
        return Finding(
            "settings",
            "warning",
            "BASE_URL is not https, so links and passwords cross the network in the clear.",
        )
    return Finding("settings", "ok", "Valid, and every mail renders.")


def _database(settings: Settings) -> Finding:
    folder = DataDir(settings.data_dir).path
    if not settings.database_url and not (folder / migrate.EMBEDDED_FILE).exists():
        advice = "`sparekey up` makes one. If it has run, check DATA_DIR."
        return Finding("database", "warning", f"There is none in {folder} yet. {advice}")
    try:
        with closing(migrate.connect(settings)) as db:
            if migrate.is_current(db):
                return Finding("database", "ok", f"{db} is up to date.")
            return Finding("database", "warning", f"{db} is not up to date. Run `sparekey migrate`.")
    except Problem as problem:
        return Finding("database", "failed", str(problem))
    except Unavailable as outage:
        advice = (
            "Check DATABASE_URL, and that the server runs."
            if settings.database_url
            else "Check the disk, or restore a backup."
        )
        return Finding("database", "failed", f"{outage} {advice}")


def _contents(settings: Settings, *, database_is_ready: bool) -> Iterator[Finding]:
    if not (database_is_ready or settings.accounts_url):
        return
    try:
        with (
            closing(migrate.connect(settings)) as db,
            closing(open_store(settings, db, time.time, may_hash=False, create=True)) as store,
        ):
            yield Finding("accounts", "ok", f"{store.count():,} in the {store.name} store.")
            yield from (Finding("accounts", "warning", text) for text in store_warnings(settings, store))
            if database_is_ready:
                yield from _outbox(History(db, time.time))
    except Problem as problem:
        yield Finding("accounts", "failed", str(problem))
    except Unavailable as outage:
        yield Finding("accounts", "failed", f"{outage} Check ACCOUNTS_URL, and that the server runs.")


def _outbox(history: History) -> Iterator[Finding]:
    if (waiting := history.backlog()[Lane.PEOPLE]).oldest_seconds > LATE_SECONDS:
        waiting_reason = history.waiting_reason() or "No worker with SMTP_URL has tried them."
        minutes = waiting.oldest_seconds / MINUTE
        yield Finding(
            "outbox",
            "warning",
            f"{waiting.depth:,} waiting, the oldest for {minutes:.0f} minutes. {waiting_reason}",
        )


def _hooks(settings: Settings) -> Finding:
    try:
        return Finding(
            "hooks", "ok", "Ready." if load_hooks(settings) or settings.webhook_url else "None are set."
        )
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
            f"{broker} does not answer ({str(error).rstrip('.')}). {advice}",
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
        broker = Broker(settings)
        if broker.listeners(broker.senders):
            return Finding("smtp", "warning", "A worker has a relay. Set SMTP_URL here too, to check it.")
        return Finding(
            "smtp",
            "warning",
            "SMTP_URL is not set, so reset requests wait for an admin. Set it to mail them.",
        )
    try:
        asyncio.run(Connector(settings.relay).check())
    except RelayDown as down:
        return Finding("smtp", "failed", f"{str(down).rstrip('.')}. Check SMTP_URL; mail waits meanwhile.")
    return Finding("smtp", "ok", f"{settings.relay} accepts us. Try `sparekey mail test ADDRESS`.")
