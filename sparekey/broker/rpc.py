"""Remote procedure calls: the shim has a worker run a flow, and waits for the outcome.

The Celery task holds only a reference and the shim's channel, since Redis writes its queues to disk.
The arguments and the outcome are encrypted and go by pub/sub, which is never written to disk:

    worker -> shim    ASK     reference, the worker's channel
    shim -> worker    OFFER   reference, the sealed call (empty if the caller has gone)
    worker -> shim    ANSWER  reference, the sealed outcome
"""

import asyncio
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar, get_type_hints

import msgspec
import redis.asyncio
from redis.asyncio.client import PubSub

from sparekey.broker.failover import NOTHING, SILENCE_SECONDS
from sparekey.broker.queues import Queue
from sparekey.core import logs
from sparekey.core.errors import Unavailable
from sparekey.core.keys import Keyring, WrongKey
from sparekey.core.values import Origin, Value

Flow = Callable[..., Any]
F = TypeVar("F", bound=Flow)
Call = tuple[str, Origin, Sequence[Any], dict[str, Any]]  # The flow's name, and its arguments.

ASK, OFFER, ANSWER = b"?", b">", b"="
RECONNECT_SECONDS = 0.2
PING_SECONDS = 10
WATCH_SECONDS = 2


class Raised(Value, frozen=True, tag="Raised"):
    """An exception that a flow raised, in the form in which it is sent back to the shim."""

    lasting: bool  # The same call would fail again.
    message: str
    for_admin: str | None = None


class Signature(NamedTuple):
    """How a flow is called over the broker."""

    name: str
    queue: Queue
    parameters: dict[str, Any]  # The type of each parameter after the services and the origin.
    outcome: Any

    @property
    def task(self) -> str:
        return f"sparekey.{self.name}"


def task(name: str, queue: Queue) -> Callable[[F], F]:
    """Marks a flow that the shim may call. workers/tasks.py makes it the Celery task `sparekey.<name>`.

    Older shims call it by this name and by its parameters' names, so neither may change.
    """

    def mark(flow: F) -> F:
        vars(flow).update(name=name, queue=queue)
        return flow

    return mark


@cache
def signature(flow: Flow) -> Signature:
    """Returns the name, queue and types of a flow that is marked with `task`."""
    _, _, *parameters, (_, outcome) = get_type_hints(flow).items()
    return Signature(vars(flow)["name"], vars(flow)["queue"], dict(parameters), outcome | Raised)


def frame(verb: bytes, reference: str, body: bytes) -> bytes:
    """Returns a pub/sub message: ASK, OFFER or ANSWER, then the call's reference, then the body."""
    return b" ".join((verb, reference.encode(), body))


def seal(keys: Keyring, reference: str, item: object) -> bytes:
    """Encrypts a call or an outcome together with its reference, so that it fits no other call."""
    return keys.seal(msgspec.json.encode([reference, item]))


def unseal(keys: Keyring, reference: str, body: bytes, expected: Any) -> Any:
    """Decrypts what `seal` made, as the type `expected`. Raises WrongKey for another key or another call."""
    sealed_for, item = msgspec.json.decode(keys.unseal(body))
    if sealed_for != reference:
        raise WrongKey("The message was sealed for another call.")
    return msgspec.convert(item, expected)


async def listen(
    client: redis.asyncio.Redis,
    channels: Sequence[str],
    on_frame: Callable[[bytes, str, bytes], None],
    on_connect: Callable[[], None],
    on_disconnect: Callable[[], None],
) -> None:
    """Subscribes to the channels and passes each message to `on_frame`, until it is cancelled.

    It subscribes again after any outage. The first channel must be the caller's alone, since its count of
    subscribers is used to detect a failover.
    """
    while True:
        try:
            async with client.pubsub() as subscription:
                await asyncio.wait_for(subscription.subscribe(*channels), SILENCE_SECONDS)
                watch = asyncio.create_task(_watch(client, channels[0]))
                reading = asyncio.create_task(_read(subscription, on_frame, on_connect))
                try:
                    done, _ = await asyncio.wait([watch, reading], return_when=asyncio.FIRST_COMPLETED)
                    done.pop().result()
                finally:
                    watch.cancel()
                    reading.cancel()
                    await asyncio.gather(watch, reading, return_exceptions=True)
        except (redis.RedisError, OSError) as error:
            logs.trouble("the broker is unreachable", Unavailable(error))
        on_disconnect()
        await asyncio.sleep(RECONNECT_SECONDS)


async def _read(
    subscription: PubSub, on_frame: Callable[[bytes, str, bytes], None], on_connect: Callable[[], None]
) -> None:
    """Dispatches a subscription's messages. Pings when it is idle, and raises if no answer comes."""
    pinged = False
    while (message := await subscription.get_message(timeout=PING_SECONDS)) or not pinged:
        if pinged := message is None:
            await subscription.ping()
        elif message["type"] == "subscribe":
            on_connect()
        elif message["type"] == "message":
            verb, _, rest = message["data"].partition(b" ")
            reference, _, body = rest.partition(b" ")
            on_frame(verb, reference.decode("latin-1"), body)
    raise redis.TimeoutError("The broker does not answer a ping.")


async def _watch(client: redis.asyncio.Redis, channel: str) -> None:
    """Raises ConnectionError once the current primary has no subscriber on our channel.

    That is how a failover shows, since a subscription to the old primary still looks healthy.
    """
    while True:
        await asyncio.sleep(WATCH_SECONDS)
        try:
            async with asyncio.timeout(SILENCE_SECONDS):
                pipeline: Any = client.pipeline(transaction=False)
                _, ((_, listeners),) = await pipeline.delete(NOTHING).pubsub_numsub(channel).execute()
        except redis.ResponseError:  # It is full or busy, which the health check reports.
            continue
        except TimeoutError:
            listeners = None
        if not listeners:  # The idle connections lead to the same server. New ones find the primary.
            await client.connection_pool.disconnect(inuse_connections=False)
        if listeners == 0:
            raise redis.ConnectionError("The broker has failed over.")
