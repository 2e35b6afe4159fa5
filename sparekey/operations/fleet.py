"""Doctor's checks of the broker, and of the shims and workers on it."""

import asyncio
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import redis

from sparekey.broker.address import Broker
from sparekey.broker.parts import IDENTITY_KEY, Part
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.findings import Finding, Status
from sparekey.operations import identity
from sparekey.operations.outages import Health, read_health, silence_of
from sparekey.settings import Settings
from sparekey.storage import migrate
from sparekey.storage.shared_state import SharedState


def examine_fleet(settings: Settings) -> Iterator[Finding]:
    """Yields findings on the broker's persistence and identity, and on each shim and worker."""
    broker = Broker(settings)

    async def read() -> Health:
        async with broker.connect_async() as client:
            return await read_health(client, broker, settings)

    health = asyncio.run(read())
    if "broker" in health.outages:
        yield Finding("broker", "failed", health.outages["broker"])
        return
    with closing(broker.connect()) as client:
        yield _persistence(broker, client)
        yield from _replication(settings, client)
        yield from _identity(settings, client)
    if "worker" in health.outages:
        yield Finding("workers", "failed", health.outages["worker"])
    else:
        older = health.workers - sum(part.facts.kind == "worker" for part in health.parts)
        unlisted = f" {older} without a heartbeat, as in version 0.1." if older > 0 else ""
        counts = f"{health.workers} listening, {broker.listeners(broker.senders)} with SMTP."
        yield Finding("workers", "ok", counts + unlisted)
    for name in ("database", "accounts"):
        if name in health.outages:
            yield Finding(name, "failed", f"The workers cannot write to it. {health.outages[name]}")
    yield from map(_part, health.parts)


def _persistence(broker: Broker, client: redis.Redis) -> Finding:
    config: dict[str, Any] = {}
    with suppress(redis.RedisError):  # Hosted ones refuse CONFIG, and an ACL may refuse INFO.
        facts: Any = client.info()
        config["appendonly"] = "yes" if facts.get("aof_enabled") else "no"
        config |= {"maxmemory": facts.get("maxmemory"), "maxmemory-policy": facts.get("maxmemory_policy")}
    with suppress(redis.RedisError):
        for pattern in ("append*", "maxmemory*"):
            config |= {str(name): text for name, text in client.config_get(pattern).items()}
    advice = "Set `appendonly yes` and `appendfsync always`."
    if not config:
        return Finding("broker", "ok", f"{broker} answers. Its user may not ask whether it persists.")
    if config["appendonly"] != "yes":
        return Finding("broker", "warning", f"It does not persist, so a crash loses requests. {advice}")
    if (fsync := config.get("appendfsync", "always")) != "always":
        return Finding("broker", "warning", f"With `appendfsync {fsync}`, a crash loses requests. {advice}")
    if int(config["maxmemory"] or 0) and str(config["maxmemory-policy"]).startswith("allkeys"):
        return Finding(
            "broker", "warning", "It may evict waiting requests. Set `maxmemory-policy noeviction`."
        )
    unknown = "" if "appendfsync" in config else " Its user may not ask whether `appendfsync` is `always`."
    return Finding("broker", "ok", f"{broker} answers and persists.{unknown}")


def _replication(settings: Settings, client: redis.Redis) -> Iterator[Finding]:
    """Recommends BROKER_REPLICAS where a failover could promote a replica that lacks a request."""
    replicas = 1 if (settings.broker_url or "").startswith("sentinel") else 0
    with suppress(redis.RedisError):  # An ACL may refuse INFO.
        facts: Any = client.info("replication")
        replicas = max(replicas, facts.get("connected_slaves", 0))
    if settings.broker_replicas < replicas:
        advice = f"Set BROKER_REPLICAS={replicas}, so that a request is accepted only once they have it."
        yield Finding("broker", "warning", f"A failover to a replica may lose requests. {advice}")


def _identity(settings: Settings, client: redis.Redis) -> Iterator[Finding]:
    with suppress(Problem, Unavailable, redis.RedisError), closing(migrate.connect(settings)) as db:
        held: Any = client.get(IDENTITY_KEY)
        exists = not db.is_sqlite or Path(db.url.database or "").exists()
        ours = (
            SharedState(db).get(identity.Identity)
            if exists and migrate.is_current(db)
            else identity.Identity()
        )
        if held and held.decode() not in (ours.id, *ours.replaces):
            yield Finding("identity", "failed", str(identity.wrong_database(settings)))


def _part(part: Part) -> Finding:
    status: Status = "warning" if part.is_frozen or part.outages or part.differs_in else "ok"
    if "SECRET_KEY" in part.differs_in and "OLD_SECRET_KEYS" not in part.differs_in:  # It is no rotation.
        status = "failed"
    words = [silence_of(part) if part.is_frozen else f"The {part.name} is version {part.facts.version}."]
    if part.differs_in:
        words.append(f"It differs from the others in {', '.join(part.differs_in)}.")
    return Finding("parts", status, " ".join([*words, *part.outages.values()]))
