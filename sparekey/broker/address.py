"""How to reach the broker, embedded or not."""

from contextlib import closing
from typing import Any
from urllib.parse import urlsplit

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.retry import Retry

from sparekey.core.data_dir import DataDir
from sparekey.settings import Settings

SOCKET_TIMEOUT_SECONDS = 5
RETRIES = 1  # A restart of the broker cuts pooled connections, so a command is tried again.

_OPTIONS: dict[str, Any] = {
    "protocol": 2,
    "socket_connect_timeout": SOCKET_TIMEOUT_SECONDS,
    "max_connections": 10_000,
}


class Broker:
    def __init__(self, settings: Settings) -> None:
        if url := settings.broker_url:
            parts = urlsplit(url)
            self.url, self._shown = url, f"{parts.hostname}:{parts.port or 6379}"
            # Celery takes an unverified certificate unless it is told otherwise.
            verify = parts.scheme == "rediss" and "ssl_cert_reqs" not in parts.query
            self.celery_url = url + (f"{'&' if parts.query else '?'}ssl_cert_reqs=required" if verify else "")
            self._space = parts.path.strip("/") or "0"
        else:
            self._shown = str(DataDir(settings.data_dir).broker_socket())
            self.url, self.celery_url, self._space = (
                f"unix://{self._shown}",
                f"redis+socket://{self._shown}",
                "0",
            )
        self.workers = self.channel("workers")  # every worker listens here, so that it can be counted
        self.senders = self.channel("senders")  # A worker that has a relay listens here too.

    def __str__(self) -> str:
        return self._shown

    def channel(self, name: str) -> str:
        """Channels are shared by all of a server's databases, so ours carry the number."""
        return f"sparekey:{self._space}:{name}"

    def connect(self) -> redis.Redis:
        client: redis.Redis = redis.Redis.from_url(
            self.url, retry=Retry(NoBackoff(), RETRIES), socket_timeout=SOCKET_TIMEOUT_SECONDS, **_OPTIONS
        )
        return client

    def connect_async(self) -> redis.asyncio.Redis:
        """Its callers set the time limits: one here would cost a task for every command."""
        client: redis.asyncio.Redis = redis.asyncio.Redis.from_url(
            self.url, retry=AsyncRetry(NoBackoff(), RETRIES), socket_timeout=None, **_OPTIONS
        )
        return client

    def listeners(self, channel: str) -> int:
        """Zero too if the broker is down."""
        try:
            with closing(self.connect()) as client:
                counts: Any = client.pubsub_numsub(channel)
        except redis.RedisError:
            return 0
        return int(counts[0][1])
