"""Makes Redis clients reconnect after a failover.

The old primary may stay up as a replica, and keep our connections. Its refusal to write is therefore
treated as a lost connection, which redis-py then opens again.
"""

from typing import Any

import redis
import redis.asyncio

# A key that never exists, used to detect a replica: deleting it writes nothing, yet a replica refuses.
NOTHING = "sparekey:nothing"

_NOW_A_REPLICA = "The broker has become a replica."


def _is_from_a_replica(error: redis.ResponseError) -> bool:
    return "read only replica" in str(error)  # Redis 6 gives no ReadOnlyError for a script.


def follow(client: redis.Redis) -> None:
    """Makes the client treat a replica's READONLY error as a lost connection."""
    pool: Any = client.connection_pool

    class Connection(pool.connection_class):  # type: ignore[misc]
        def read_response(self, *arguments: Any, **options: Any) -> Any:
            try:
                return super().read_response(*arguments, **options)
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
