"""What the broker holds about the installation: its identity, and each part's last heartbeat."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec
import redis
import redis.asyncio

from sparekey.core.values import Value

IDENTITY_KEY, _FACTS, _BEATS = "sparekey:installation", "sparekey:parts", "sparekey:heartbeats"
BEAT_SECONDS, FROZEN_SECONDS = 3, 10

_CLAIM = """
local held = redis.call('GET', KEYS[1])
if held == ARGV[1] then return 1 end
for i = 2, #ARGV do if held == ARGV[i] then held = false end end
if held then return 0 end
redis.call('SET', KEYS[1], ARGV[1])
return 1
"""
_BEAT = """
local now, beats = tonumber(redis.call('TIME')[1]), redis.call('HGETALL', KEYS[2])
redis.call('HSETNX', KEYS[1], ARGV[1], ARGV[2])
redis.call('HSET', KEYS[2], ARGV[1], now .. ' ' .. ARGV[3])
for i = 1, #beats, 2 do
  if beats[i] ~= ARGV[1] and now - tonumber(string.match(beats[i + 1], '%d+')) > 86400 then
    redis.call('HDEL', KEYS[1], beats[i])
    redis.call('HDEL', KEYS[2], beats[i])
  end
end
"""


class Facts(Value, frozen=True, tag="Facts"):
    """What a shim or worker reports about itself. None of it changes while the process runs."""

    kind: str
    host: str
    pid: int
    version: str
    started_at: float
    settings: dict[str, str]  # A keyed digest of each setting, to compare parts without showing the values.


class Part(NamedTuple):
    """A running shim or worker, as its last heartbeat shows it."""

    facts: Facts
    silent_seconds: int
    outages: dict[str, str]  # As this part sees them.
    differs_in: list[str]  # The settings in which it differs from most parts.

    @property
    def name(self) -> str:
        return f"{self.facts.kind} {self.facts.pid} on {self.facts.host}"

    @property
    def is_frozen(self) -> bool:
        return self.silent_seconds >= FROZEN_SECONDS


def claim(client: redis.Redis, identity: str, replaces: Sequence[str]) -> bool:
    """Marks the broker as this installation's, and returns False if it belongs to another.

    A broker is taken over if it has no owner, or if its owner is among `replaces`.
    """
    return bool(client.eval(_CLAIM, 1, IDENTITY_KEY, identity, *replaces))


def beat(client: redis.Redis, channel: str, facts: Facts, outages: dict[str, str]) -> None:
    """Records a part's heartbeat, and forgets the parts that have been silent for a day."""
    client.eval(_BEAT, 2, _FACTS, _BEATS, channel, msgspec.json.encode(facts), msgspec.json.encode(outages))


async def running(client: redis.asyncio.Redis) -> list[Part]:
    """Returns the parts that are running, oldest first.

    A part counts while it is subscribed to its channel. One that has ended is not, but a frozen one is.
    """
    pipeline: Any = client.pipeline(transaction=False)
    (now, _), facts, beats = await pipeline.time().hgetall(_FACTS).hgetall(_BEATS).execute()
    known = facts.keys() & beats.keys()
    counts: Any = await client.pubsub_numsub(*known) if known else []
    listening = {channel: msgspec.json.decode(facts[channel], type=Facts) for channel, n in counts if n}
    by_age = sorted(listening.items(), key=lambda pair: pair[1].started_at)
    parts = []
    for channel, each in by_age:
        time, _, outages = beats[channel].partition(b" ")
        odd = list(_differences(each, [other for _, other in by_age]))
        parts.append(Part(each, now - int(time), msgspec.json.decode(outages), odd))
    return parts


def _differences(part: Facts, everyone: list[Facts]) -> Iterator[str]:
    """Yields the names of the settings in which a part differs from most. The oldest part breaks a tie."""
    for name, digest in part.settings.items():
        if Counter(f.settings[name] for f in everyone if name in f.settings).most_common(1)[0][0] != digest:
            yield name.upper()
