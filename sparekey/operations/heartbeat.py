"""Each shim and worker tells the broker, every few seconds, what it is and what it sees."""

import hmac
import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import redis

from sparekey import __version__
from sparekey.broker import parts
from sparekey.broker.address import Broker
from sparekey.core import logs
from sparekey.core.errors import Problem
from sparekey.operations import identity
from sparekey.services import ShimServices

_LOCAL_SETTINGS = {"data_dir", "log_level", "log_format", "hash_concurrency"}


class Heartbeat(threading.Thread):
    """A thread that reports this process's version, outages and digests of its settings to the broker."""

    def __init__(
        self, services: ShimServices, kind: str, channel: str, outages: Callable[[], dict[str, str]] = dict
    ) -> None:
        super().__init__(name="heartbeat", daemon=True)
        self._settings, self._channel, self._outages = services.settings, channel, outages
        self._redis, self._identity = Broker(services.settings).connect(), identity.of(services.shared)
        chosen = services.settings.model_dump(mode="json", exclude=_LOCAL_SETTINGS) | {
            "secret_key": services.keys.blind("")
        }
        salt = self._identity.salt.encode()
        digests = {
            name: hmac.digest(salt, ascii((name, given)).encode(), "sha256")[:6].hex()
            for name, given in chosen.items()
        }
        self._facts = parts.Facts(kind, socket.gethostname(), os.getpid(), __version__, time.time(), digests)

    def check_broker(self) -> None:
        """Ends the process if the broker has become another installation's, whose requests we would lose."""
        try:
            identity.join(self._redis, self._settings, self._identity)
        except Problem as problem:
            logs.trouble("cannot run", problem)
            os._exit(1)

    def run(self) -> None:
        while True:
            with suppress(redis.RedisError):  # Its subscription logs an outage of the broker.
                self.check_broker()
                parts.beat(self._redis, self._channel, self._facts, self._outages())
            time.sleep(parts.BEAT_SECONDS)
