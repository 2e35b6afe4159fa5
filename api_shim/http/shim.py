"""What every request shares."""

import socket

from api_shim.broker.producer import Producer
from api_shim.broker.rpc import RpcClient
from api_shim.http.templating import Templates
from sparekey.broker.address import Broker
from sparekey.services import Services
from sparekey.settings import Settings


class Shim:
    def __init__(self, settings: Settings, demo_socket: socket.socket | None = None) -> None:
        self.settings, self.demo_socket = settings, demo_socket
        self.services = Services(settings, may_hash=False)
        self.broker = Broker(settings)
        self.redis = self.broker.connect_async()
        self.producer = Producer(self.redis, settings)
        self.rpc = RpcClient(self.redis, self.broker, self.producer, self.services.keys, settings.hash_queue)
        self.templates = Templates(settings, demo=demo_socket is not None)
