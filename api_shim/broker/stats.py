"""Reads the service's figures from the broker, for the metrics and the admin panel."""

import asyncio
from typing import NamedTuple

import redis.asyncio

from api_shim.broker.producer import BROKER_TIMEOUT_SECONDS
from sparekey.broker.address import Broker
from sparekey.broker.queues import METRICS_KEY, Queue
from sparekey.broker.requests import ADMIN_STREAM, STREAM
from sparekey.core.errors import Unavailable


class BrokerStats(NamedTuple):
    """The number of workers, the depth of each queue, and the metrics' counters."""

    workers: int
    senders: int  # the workers that have a relay
    requests: int  # accepted, and not yet in the database
    tasks: dict[Queue, int]
    counters: dict[str, float]


async def read_stats(client: redis.asyncio.Redis, broker: Broker) -> BrokerStats:
    pipeline = client.pipeline(transaction=False)
    pipeline.pubsub_numsub(broker.workers, broker.senders)
    pipeline.xlen(STREAM)
    pipeline.xlen(ADMIN_STREAM)
    pipeline.hgetall(METRICS_KEY)
    for queue in Queue:
        pipeline.llen(queue)
    try:
        async with asyncio.timeout(BROKER_TIMEOUT_SECONDS):
            ((_, workers), (_, senders)), public, admin, stored, *tasks = await pipeline.execute()
    except (redis.RedisError, TimeoutError) as error:
        raise Unavailable(str(error) or "The broker does not answer.") from None
    counters = {name.decode(): float(count) for name, count in stored.items()}
    return BrokerStats(workers, senders, public + admin, dict(zip(Queue, tasks, strict=True)), counters)
