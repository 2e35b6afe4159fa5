"""What the broker knows of the whole service."""

import asyncio
from typing import NamedTuple

import redis

from api_shim.admission import TIMEOUT
from api_shim.shim import Shim
from sparekey.broker.requests import STREAM
from sparekey.broker.tasks import TALLY_KEY, Queue
from sparekey.errors import Unavailable


class Depths(NamedTuple):
    workers: int
    requests: int  # accepted, and not yet in the database
    tasks: dict[Queue, int]
    tally: dict[str, float]


async def read(shim: Shim) -> Depths:
    pipeline = shim.redis.pipeline(transaction=False)
    pipeline.pubsub_numsub(shim.broker.workers)
    pipeline.xlen(STREAM)
    pipeline.hgetall(TALLY_KEY)
    for queue in Queue:
        pipeline.llen(queue)
    try:
        async with asyncio.timeout(TIMEOUT):
            workers, requests, tally, *tasks = await pipeline.execute()
    except (redis.RedisError, TimeoutError) as error:
        raise Unavailable(str(error) or "The broker does not answer.") from None
    counts = {name.decode(): float(count) for name, count in tally.items()}
    return Depths(workers[0][1], requests, dict(zip(Queue, tasks, strict=True)), counts)
