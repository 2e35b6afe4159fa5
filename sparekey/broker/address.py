"""How to reach the broker, embedded or not."""

from contextlib import closing
from typing import Any
from urllib.parse import quote, urlencode

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.retry import Retry

from sparekey.broker import failover
from sparekey.core.data_dir import DataDir
from sparekey.settings import Settings
from sparekey.settings.broker import BrokerUrl

SOCKET_TIMEOUT_SECONDS = 5
SENTINEL_TIMEOUT_SECONDS = 0.5  # A dead sentinel must leave time to ask the next.
RETRIES = 1  # A restart of the broker cuts pooled connections, so a command is tried again.

_OPTIONS: dict[str, Any] = {
    "protocol": 2,
    "socket_connect_timeout": SOCKET_TIMEOUT_SECONDS,
    "max_connections": 10_000,
}


class Broker:
    """Builds the Redis clients and Celery's URL for BROKER_URL, or for the embedded broker if it is unset."""

    def __init__(self, settings: Settings) -> None:
        self._given = given = BrokerUrl.parse(settings.broker_url) if settings.broker_url else None
        self.celery_options: dict[str, Any] = {}
        if given:
            hosts = [f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in given.hosts]
            login = f"{quote(given.username or '', '')}:{quote(given.password or '', '')}@"
            login, query = "" if login == ":@" else login, f"?{urlencode(given.tls)}" if given.tls else ""
            self.url = ";".join(f"{given.scheme}://{login}{host}/{given.db}{query}" for host in hosts)
            self._shown, self.celery_url, self._space = ",".join(hosts), self.url, given.db
            if given.scheme == "sentinel":
                self.celery_options = {
                    "master_name": given.master_name,
                    "sentinel_kwargs": {
                        "password": given.sentinel_password,
                        "protocol": 2,
                        "socket_timeout": SENTINEL_TIMEOUT_SECONDS,
                        "socket_connect_timeout": SENTINEL_TIMEOUT_SECONDS,
                        "retry": None,
                    },
                }
        else:
            self._shown, self._space = str(DataDir(settings.data_dir).broker_socket()), 0
            self.url, self.celery_url = f"unix://{self._shown}", f"redis+socket://{self._shown}"
        self.workers = self.channel("workers")  # every worker listens here, so that it can be counted
        self.senders = self.channel("senders")  # A worker that has a relay listens here too.

    def __str__(self) -> str:
        return self._shown

    def channel(self, name: str) -> str:
        """Returns the full name of a pub/sub channel.

        It includes the database number, since all of a server's databases share their channels.
        """
        return f"sparekey:{self._space}:{name}"

    def connect(self) -> redis.Redis:
        # Not after a time-out: that try would go to the same silent server, without asking the sentinels.
        retry = Retry(NoBackoff(), RETRIES, supported_errors=(redis.ConnectionError,))
        client: redis.Redis = self._client(redis, retry=retry, socket_timeout=SOCKET_TIMEOUT_SECONDS)
        failover.follow(client)
        return client

    def connect_async(self) -> redis.asyncio.Redis:
        """Returns an asyncio client that has no read timeout, so callers must set their own.

        A timeout here would cost an asyncio task for every command.
        """
        retry = AsyncRetry(NoBackoff(), RETRIES)
        client: redis.asyncio.Redis = self._client(redis.asyncio, retry=retry, socket_timeout=None)
        failover.follow_async(client)
        return client

    def _client(self, library: Any, **options: Any) -> Any:
        if not (given := self._given) or given.scheme != "sentinel":
            return library.Redis.from_url(self.url, **options, **_OPTIONS)
        sentinels = library.Sentinel(given.hosts, sentinel_kwargs=self.celery_options["sentinel_kwargs"])
        login = {"db": given.db, "username": given.username, "password": given.password}
        return sentinels.master_for(given.master_name, **login, **options, **_OPTIONS)

    def listeners(self, channel: str) -> int:
        """Returns the number of subscribers to a channel, or 0 if the broker is down."""
        try:
            with closing(self.connect()) as client:
                counts: Any = client.pubsub_numsub(channel)
        except redis.RedisError:
            return 0
        return int(counts[0][1])
