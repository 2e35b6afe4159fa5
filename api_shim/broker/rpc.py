"""The shim's end of a call: enqueue a reference, hand over the secrets when asked, await the outcome."""

import asyncio
import secrets
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import redis.asyncio

from api_shim.broker.producer import BROKER_TIMEOUT_SECONDS, Producer
from sparekey.broker import rpc
from sparekey.broker.address import Broker
from sparekey.broker.failover import SILENCE_SECONDS
from sparekey.broker.queues import Queue
from sparekey.core.errors import Unavailable, Unsupported, WriteFailed
from sparekey.core.keys import Keyring, WrongKey

CALL_TIMEOUT_SECONDS = 60  # A full queue of the slowest usual hash takes about that long
LIVENESS_SECONDS = 2.5  # How often a waiting call checks that a worker is still running.


class OtherKey(Unavailable):
    """The worker that took the call could not decrypt it."""


@dataclass
class _Call:
    """A call in progress: futures for the channel of the worker that takes it, and for its answer."""

    worker: asyncio.Future[bytes] = field(default_factory=asyncio.Future)
    answer: asyncio.Future[bytes] = field(default_factory=asyncio.Future)


class RpcClient:
    """Has workers run flows, and waits for the outcomes. `sparekey.broker.rpc` describes the protocol."""

    def __init__(
        self,
        client: redis.asyncio.Redis,
        broker: Broker,
        producer: Producer,
        keys: Keyring,
        most_waiting: int,
    ) -> None:
        self._redis, self._broker, self._producer, self._keys = client, broker, producer, keys
        self._most_waiting = most_waiting
        self.channel = broker.channel(f"shim:{secrets.token_hex(8)}")
        self._calls: dict[str, _Call] = {}
        self._waiting: Counter[Queue] = Counter()
        self._listening = asyncio.Event()
        self._declining: set[asyncio.Task[Any]] = set()

    async def run(
        self,
        flow: rpc.Flow,
        arguments: list[object],
        limited_ip: str | None,
        gone: Callable[[], Awaitable[bool]],
    ) -> Any:
        """Has a worker run the flow, and returns its outcome.

        If `gone()` says that the HTTP client has disconnected when a worker asks for the call, the flow is
        not run. Raises Unavailable then, and also if too many calls are waiting or no worker answers.
        """
        signature, reference = rpc.signature(flow), secrets.token_hex(16)
        queue = signature.queue
        if self._waiting[queue] >= self._most_waiting:
            raise Unavailable("Too many callers are waiting.")
        call = self._calls[reference] = _Call()
        self._waiting[queue] += 1

        async def enqueue(ip: str | None = None) -> None:
            await self._producer.add_task(ip, queue, signature.task, reference, self.channel)

        try:
            if not self._listening.is_set():
                await asyncio.wait_for(self._listening.wait(), BROKER_TIMEOUT_SECONDS)
            async with asyncio.timeout(CALL_TIMEOUT_SECONDS):
                await enqueue(limited_ip)
                # A worker that dies takes the tasks it had fetched with it, so the task is sent again.
                worker = await self._await(call.worker, self._broker.workers, again=enqueue)
                if await gone():
                    await self._decline(reference, worker)
                    raise Unavailable("The caller has gone.")
                offer = rpc.seal(self._keys, reference, [signature.name, *arguments])
                async with asyncio.timeout(SILENCE_SECONDS):
                    await self._redis.publish(worker, rpc.frame(rpc.OFFER, reference, offer))
                answer = await self._await(call.answer, worker)
                outcome = rpc.unseal(self._keys, reference, answer, signature.outcome)
        except WrongKey:
            raise OtherKey("A worker has another SECRET_KEY.") from None
        except (TimeoutError, redis.RedisError) as error:
            raise Unavailable(str(error) or "No worker answered in time.") from None
        finally:
            self._waiting[queue] -= 1
            del self._calls[reference]
        if isinstance(outcome, rpc.Raised):
            if outcome.for_admin:
                raise WriteFailed(outcome.for_admin)
            raise (Unsupported if outcome.lasting else Unavailable)(outcome.message)
        return outcome

    async def listeners(self, channel: str | bytes) -> int:
        """Returns the number of subscribers to a pub/sub channel."""
        async with asyncio.timeout(BROKER_TIMEOUT_SECONDS):
            return int((await self._redis.pubsub_numsub(channel))[0][1])

    async def _await(
        self,
        message: asyncio.Future[bytes],
        sender: str | bytes,
        again: Callable[[], Awaitable[None]] | None = None,
    ) -> bytes:
        """Waits for a message for as long as someone is subscribed to the channel `sender`.

        It calls `again` after each check that finds a subscriber.
        """
        absences = 0
        while not (await asyncio.wait([message], timeout=LIVENESS_SECONDS))[0]:
            absences = 0 if await self.listeners(sender) else absences + 1
            if absences > 1:  # A worker that is restarting may be absent once.
                raise Unavailable("No worker is running.")
            if again and not absences:
                await again()
        if message.cancelled():
            raise Unavailable("The broker went away.")
        return message.result()

    async def listen(self) -> None:
        """Receives the workers' messages on this shim's channel, until it is cancelled."""
        await rpc.listen(self._redis, [self.channel], self._receive, self._listening.set, self._fail_calls)

    def _fail_calls(self) -> None:
        self._listening.clear()
        for call in self._calls.values():
            call.worker.cancel()
            call.answer.cancel()

    def _receive(self, verb: bytes, reference: str, body: bytes) -> None:
        call = self._calls.get(reference)
        awaited = call and (call.worker if verb == rpc.ASK else call.answer)
        if awaited and not awaited.done():
            awaited.set_result(body)
        elif verb == rpc.ASK:  # a second task for one call, or one whose caller has given up
            self._declining.add(task := asyncio.create_task(self._decline(reference, body)))
            task.add_done_callback(self._declining.discard)

    async def _decline(self, reference: str, worker: bytes) -> None:
        """Sends a worker an empty offer, which tells it to drop the call."""
        with suppress(redis.RedisError, TimeoutError):
            async with asyncio.timeout(BROKER_TIMEOUT_SECONDS):
                await self._redis.publish(worker, rpc.frame(rpc.OFFER, reference, b""))
