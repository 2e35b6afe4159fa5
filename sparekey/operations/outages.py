"""Finds the outages that stop a reset, by the part at fault, for /readyz, the panel, metrics and doctor."""

import asyncio
import shutil
import time
from contextlib import suppress
from typing import ClassVar, NamedTuple

import msgspec
import redis.asyncio

from sparekey.broker import failover, parts
from sparekey.broker.address import Broker
from sparekey.broker.parts import Part
from sparekey.core import logs
from sparekey.core.data_dir import DataDir
from sparekey.core.errors import Problem, Unavailable
from sparekey.services import Services
from sparekey.settings import Settings
from sparekey.stores.protocol import Depth

SUMMARIES = {
    "disk": "The disk is full.",
    "broker": "The broker is down or full.",
    "database": "The database cannot be written.",
    "accounts": "The app's accounts cannot be reached or changed.",
    "worker": "No worker answers.",
}
BROKER_SECONDS = 1.5
SLOW_WRITE_SECONDS = 8
MIN_FREE_BYTES = 1024 * 1024

_PROBES = "sparekey:probes"


class Health(NamedTuple):
    """The service's outages and its running shims and workers, as the broker shows them."""

    outages: dict[str, str]  # The part, and what an admin should know of it. The cause comes first.
    parts: list[Part]
    workers: int = 0  # Those that listen, frozen or not. One of version 0.1 is not among the parts.

    @property
    def frozen(self) -> list[Part]:
        """The workers that are still connected, but whose heartbeat has stopped."""
        return [part for part in self.parts if part.is_frozen and part.facts.kind == "worker"]


async def read_health(client: redis.asyncio.Redis, broker: Broker, settings: Settings) -> Health:
    """Asks the broker which parts run and what they report. A broker that is down is an outage too."""
    outages = full_disk(settings)
    try:
        async with asyncio.timeout(BROKER_SECONDS):
            # A write that changes nothing, and that a full server refuses all the same.
            await client.set("sparekey:probe", 1, xx=True)
            running, ((_, workers),) = await parts.running(client), await client.pubsub_numsub(broker.workers)
            outages |= await _lacking_replicas(client, broker, settings.broker_replicas)
    except (redis.RedisError, TimeoutError) as error:
        return Health(outages | {"broker": _broker_outage(broker, settings, error)}, [])
    health = Health(outages, running, workers)
    awake = [part for part in running if part.facts.kind == "worker" and not part.is_frozen]
    for name in SUMMARIES:
        if awake and all(name in part.outages for part in awake):
            outages.setdefault(name, awake[0].outages[name])
    if not workers:
        outages["worker"] = "None is listening. Start one with `sparekey worker` or `sparekey up`."
    elif len(health.frozen) >= workers:
        outages["worker"] = " ".join(map(silence_of, health.frozen))
    return health


async def _lacking_replicas(client: redis.asyncio.Redis, broker: Broker, wanted: int) -> dict[str, str]:
    """Returns a `broker` outage if fewer replicas confirm a write than requests wait for."""
    if not wanted or (count := (await failover.replicated(client, wanted, "INCR", _PROBES))[1]) >= wanted:
        return {}
    advice = "Bring the replicas back, or lower BROKER_REPLICAS."
    return {"broker": f"{count} of {wanted} replicas of {broker} confirm a write. {advice}"}


def silence_of(part: Part) -> str:
    """Returns the message for a part whose heartbeat has stopped."""
    return f"The {part.name} is frozen: it has been silent for {part.silent_seconds} s. Restart it."


def full_disk(settings: Settings) -> dict[str, str]:
    """Returns a `disk` outage if the data folder is in use and its disk is full, or else an empty dict."""
    folder = DataDir(settings.data_dir).path
    with suppress(OSError):
        if (
            not (settings.database_url and settings.broker_url)
            and shutil.disk_usage(folder).free < MIN_FREE_BYTES
        ):
            return {"disk": f"The disk of {folder} is full. Free some space."}
    return {}


def _broker_outage(broker: Broker, settings: Settings, error: Exception) -> str:
    said = str(error).rstrip(".") or "timed out"
    if isinstance(error, redis.exceptions.OutOfMemoryError):
        return f"{broker} is full. Raise its `maxmemory`."
    if isinstance(error, redis.ResponseError):
        return f"{broker} takes no writes ({said})."
    advice = (
        "Check BROKER_URL, and that Redis runs." if settings.broker_url else "Start it with `sparekey up`."
    )
    return f"{broker} does not answer ({said}). {advice}"


class LastWrite(msgspec.Struct):
    """The row that `WriteProbe` writes to test our database."""

    stored_as: ClassVar[str] = "LastWrite"

    time: float = 0


class WriteProbe:
    """A worker's test of both databases. It runs apart from the heartbeat, since a write may hang."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._found: dict[str, str] = {}
        self._trying: tuple[str, float] | None = None

    def run(self) -> None:
        found = {}
        for name, probe in (("database", self._write), ("accounts", self._ask_store)):
            self._trying = name, time.monotonic()
            try:
                probe()
            except (Unavailable, Problem) as error:
                found[name] = str(error)
            except Exception as error:  # A test that cannot be made has not passed.
                logs.trouble(f"cannot test the {name}", error)
                found[name] = f"Testing it failed with {type(error).__name__}. See the worker's log."
        self._found, self._trying = full_disk(self._services.settings) | found, None

    def outages(self) -> dict[str, str]:
        """Returns what the last test found, and also a test that is hanging now."""
        if (trying := self._trying) and (seconds := time.monotonic() - trying[1]) > SLOW_WRITE_SECONDS:
            return {trying[0]: f"It has kept a worker waiting for {seconds:.0f} s."} | self._found
        return self._found

    def _ask_store(self) -> None:
        for finding in self._services.accounts.diagnose(Depth.OUTAGE):
            if finding.status == "failed":
                raise Unavailable(finding.detail)

    def _write(self) -> None:
        with self._services.shared.changing(LastWrite) as last:
            last.time = self._services.clock()
