"""Writes requests and tasks to the broker, under the IP limit and the bound on the backlog.

Whatever arrives during one write goes with the next, so that many requests share one fsync.
"""

import asyncio
import ipaddress
import json
import math
import random
import secrets
from contextlib import suppress
from typing import Any

import redis.asyncio

from sparekey.broker import failover, queues, requests
from sparekey.core import logs
from sparekey.core.errors import Unavailable
from sparekey.settings import Settings
from sparekey.settings.checks import rate

BROKER_TIMEOUT_SECONDS = 1.5  # so that a caller hears of a dead broker within two seconds
MAX_TASKS = 10_000  # in one Celery queue

# A worker is woken after a random delay in this range, so that the moment does not follow from any one
# request. The delay also lets its batches fill.
WAKE_AFTER_SECONDS = (0.01, 0.07)

# For each entry the script returns 0 if it is accepted, _FULL, or the milliseconds to wait.
_FULL = -1
_SCRIPT = """
local limit, window = tonumber(ARGV[1]), ARGV[2]
local most_requests, most_tasks = tonumber(ARGV[3]), tonumber(ARGV[4])
local stream, field, answers = KEYS[1], ARGV[5], {}
for i, entry in ipairs(cjson.decode(ARGV[6])) do
  local counter, key, body, answer = entry[1], entry[2], entry[3], 0
  if counter ~= '' then
    local count = redis.call('INCR', counter)
    if count == 1 then redis.call('EXPIRE', counter, window) end
    if count > limit then answer = math.max(1, redis.call('PTTL', counter)) end
  end
  if answer > 0 then -- over the limit, for so many milliseconds
  elseif key == '' then -- only counted
  elseif key == stream and redis.call('XLEN', key) < most_requests then
    redis.call('XADD', key, '*', field, body)
  elseif key ~= stream and redis.call('LLEN', key) < most_tasks then
    redis.call('LPUSH', key, body)
  else
    answer = -1
  end
  answers[i] = answer
end
return answers
"""


class OverIpLimit(Exception):
    """The client is over the IP limit. The exception's argument is the number of seconds to wait."""


class Producer:
    """Writes to the broker in batches, with one call of a Lua script for each batch.

    Its methods raise OverIpLimit, or Unavailable if the broker is down or its backlog is full.
    """

    def __init__(self, client: redis.asyncio.Redis, settings: Settings) -> None:
        self._redis, self._replicas = client, settings.broker_replicas
        self._script = client.register_script(_SCRIPT)
        self._bounds: list[int | bytes] = [
            *rate(settings.ip_limit),
            settings.max_backlog,
            MAX_TASKS,
            requests.FIELD,
        ]
        self._waiting: list[tuple[tuple[str, str, str], asyncio.Future[int]]] = []
        self._writer: asyncio.Task[None] | None = None
        self._waker: asyncio.Task[None] | None = None

    async def add_request(self, request: requests.Request) -> None:
        """Appends a request for a link to the stream, and has a worker woken shortly afterwards."""
        await self._push(request.origin.ip, requests.STREAM, request.encode())
        if self._waker is None:
            self._waker = asyncio.create_task(self._wake_a_worker())

    async def count(self, ip: str) -> None:
        """Counts a request against the IP limit, and enqueues nothing."""
        await self._push(ip, "", "")

    async def add_task(self, limited_ip: str | None, queue: queues.Queue, task: str, *arguments: str) -> None:
        """Enqueues a Celery task. If `limited_ip` is given, the task counts against its IP limit."""
        await self._push(
            limited_ip, queue.value, queues.message(queue, task, secrets.token_hex(16), *arguments)
        )

    async def _push(self, ip: str | None, key: str, body: str) -> None:
        """Adds an entry to the next batch and waits until it is written. An empty `key` only counts."""
        answer: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self._waiting.append(((_counter(ip), key, body), answer))
        if self._writer is None:
            self._writer = asyncio.create_task(self._write())
        if (status := await answer) == _FULL:
            raise Unavailable("The broker is down, or its backlog is full.")
        if status:
            raise OverIpLimit(math.ceil(status / 1000))

    async def _write(self) -> None:
        while batch := self._waiting:
            self._waiting = []
            try:
                async with asyncio.timeout(BROKER_TIMEOUT_SECONDS):
                    statuses = await self._store([entry for entry, _ in batch])
            except Exception as error:
                logs.trouble("the broker is unreachable", Unavailable(str(error) or "It does not answer."))
                # Fail the later ones too, without a second wait.
                batch, self._waiting = (batch + self._waiting, [])
                statuses = [_FULL] * len(batch)
            for (_, answer), status in zip(batch, statuses, strict=True):
                if not answer.done():
                    answer.set_result(status)
        self._writer = None

    async def _store(self, entries: list[tuple[str, str, str]]) -> list[int]:
        """Runs the script. With BROKER_REPLICAS, a request counts as accepted only once they have it.

        Tasks need no replica, since the shim sends a lost one again.
        """
        arguments: list[Any] = [*self._bounds, json.dumps(entries)]
        is_request = [key == requests.STREAM for _, key, _ in entries]
        if not (self._replicas and any(is_request)):
            return list(await self._script([requests.STREAM], arguments))
        statuses, count = await failover.replicated(
            self._redis, self._replicas, "EVAL", _SCRIPT, 1, requests.STREAM, *arguments
        )
        if count >= self._replicas:
            return list(statuses)
        logs.trouble("requests are turned away", Unavailable(f"{count} of {self._replicas} replicas answer."))
        return [status or (_FULL if waits else 0) for status, waits in zip(statuses, is_request, strict=True)]

    async def _wake_a_worker(self) -> None:
        await asyncio.sleep(random.SystemRandom().uniform(*WAKE_AFTER_SECONDS))
        self._waker = None
        with suppress(Unavailable):  # Workers also poll the stream.
            await self.add_task(None, queues.Queue.INTERACTIVE, queues.TAKE_REQUESTS)


def _counter(ip: str | None) -> str:
    """Returns the Redis key that counts this client's requests, or "" if there is no client to count."""
    if ip and ":" in ip:  # one IPv6 client has a whole /64 to choose from
        address = ipaddress.IPv6Address(ip.partition("%")[0])
        ip = str(address.ipv4_mapped or ipaddress.IPv6Network((address, 64), strict=False))
    return f"sparekey:ip:{ip}" if ip else ""
