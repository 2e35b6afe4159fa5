"""What every request shares."""

import socket

from api_shim.broker.producer import Admission
from api_shim.broker.rpc import Calls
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
        self.admission = Admission(self.redis, settings)
        self.calls = Calls(self.redis, self.broker, self.admission, self.services.keys, settings.hash_queue)
        self.templates = Templates(settings, demo=demo_socket is not None)
