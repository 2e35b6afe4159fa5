"""Makes Redis clients reconnect after a failover, and lets a write wait for the replicas.

The old primary may stay up as a replica, and keep our connections. Its refusal to write is therefore
treated as a lost connection, which redis-py then opens again.
"""

from typing import Any

import redis
import redis.asyncio

# A key that never exists, used to detect a replica: deleting it writes nothing, yet a replica refuses.
NOTHING = "sparekey:nothing"

SILENCE_SECONDS = 3  # A connection that waits for work is given up if the broker is silent for this long.
REPLICA_MILLISECONDS = 700  # A request may wait for two batches, and must still be answered within 2 s.

_NOW_A_REPLICA = "The broker has become a replica."


def _is_from_a_replica(error: redis.ResponseError) -> bool:
    return "read only replica" in str(error)  # Redis 6 gives no ReadOnlyError for a script.


def follow(client: redis.Redis) -> None:
    """Makes the client treat a replica's READONLY error as a lost connection, and close a silent one."""
    pool: Any = client.connection_pool

    class Connection(pool.connection_class):  # type: ignore[misc]
        def read_response(self, *arguments: Any, **options: Any) -> Any:
            try:
                return super().read_response(*arguments, **options)
            except redis.TimeoutError:
                self.disconnect()  # Under Sentinel, redis-py 6 would keep it, and misread the late answer.
                raise
            except redis.ResponseError as error:
                if not _is_from_a_replica(error):
                    raise
                self.disconnect()
                raise redis.ConnectionError(_NOW_A_REPLICA) from None

    pool.connection_class = Connection


def follow_async(client: redis.asyncio.Redis) -> None:
    """Does the same as `follow`, for an asyncio client."""
    pool: Any = client.connection_pool

    class Connection(pool.connection_class):  # type: ignore[misc]
        async def read_response(self, *arguments: Any, **options: Any) -> Any:
            try:
                return await super().read_response(*arguments, **options)
            except redis.ResponseError as error:
                if not _is_from_a_replica(error):
                    raise
                await self.disconnect()
                raise redis.ConnectionError(_NOW_A_REPLICA) from None

    pool.connection_class = Connection


async def replicated(client: redis.asyncio.Redis, replicas: int, *command: Any) -> tuple[Any, int]:
    """Runs a command, and waits briefly until so many replicas have what it wrote.

    Returns the command's answer, and the number of replicas that have it.
    """
    pipeline: Any = client.pipeline(transaction=False)  # WAIT covers only its own connection's writes.
    answer, count = await pipeline.execute_command(*command).wait(replicas, REPLICA_MILLISECONDS).execute()
    return answer, count
