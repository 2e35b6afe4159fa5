"""The state that all requests to one shim process share."""

import socket
from functools import partial

from api_shim.broker.producer import Producer
from api_shim.broker.rpc import RpcClient
from api_shim.http.readiness import Readiness
from api_shim.http.templates import Templates
from sparekey.broker.address import Broker
from sparekey.core.data_dir import DataDir
from sparekey.core.values import Origin
from sparekey.flows import upkeep
from sparekey.operations.heartbeat import Heartbeat
from sparekey.operations.outages import Health, read_health
from sparekey.services import build_shim_services
from sparekey.settings import Settings


class Shim:
    """Holds one shim process's settings, services, broker clients and templates."""

    def __init__(self, settings: Settings, demo_socket: socket.socket | None = None) -> None:
        self.settings, self.demo_socket = settings, demo_socket
        self.services = build_shim_services(settings)
        self.admin_api_key = settings.admin_api_key or DataDir(settings.data_dir).key("admin_api_key")
        self.broker = Broker(settings)
        self.redis = self.broker.connect_async()
        self.producer = Producer(self.redis, settings)
        self.rpc = RpcClient(self.redis, self.broker, self.producer, self.services.keys, settings.hash_queue)
        self.templates = Templates(settings, demo=demo_socket is not None)
        self.heartbeat = Heartbeat(self.services, "shim", self.rpc.channel)
        self.readiness = Readiness(partial(read_health, self.redis, self.broker, settings), self._ping)

    async def health(self) -> Health:
        return await self.readiness.health()

    async def _ping(self) -> object:
        """Calls a worker, and raises if none answers."""

        async def is_gone() -> bool:
            return False

        return await self.rpc.run(upkeep.ping, [Origin("readiness", "probe"), (), {}], None, is_gone)
