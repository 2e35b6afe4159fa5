"""The worker's end of a call: fetch it from the waiting shim, run its flow, send back the outcome."""

import pkgutil
import queue
import secrets
import threading
from importlib import import_module

import redis

from sparekey import flows
from sparekey.broker import rpc
from sparekey.broker.address import Broker
from sparekey.core import logs
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.keys import WrongKey
from sparekey.core.values import Origin
from sparekey.services import Services

OFFER_SECONDS = 5
RECONNECT_SECONDS = 0.2
PROBE_SECONDS = 10


class RpcServer:
    def __init__(self, s: Services, broker: Broker, client: redis.Redis) -> None:
        self._s, self._redis = s, client
        self._channel = broker.channel(f"worker:{secrets.token_hex(8)}")
        self._channels = [self._channel, broker.workers, *([broker.senders] if s.can_mail else [])]
        self._offers: dict[str, queue.SimpleQueue[bytes]] = {}
        self._listening, self._closed = threading.Event(), threading.Event()
        for module in pkgutil.iter_modules(flows.__path__, f"{flows.__name__}."):
            import_module(module.name)  # which registers its jobs
        import_module("sparekey.flows.bulk.steering")

    def __enter__(self) -> None:
        threading.Thread(target=self._listen, name="rpc", daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self._closed.set()

    def answer(self, reference: str, shim: str) -> None:
        """Safe to run twice, since the shim offers a call only once."""
        try:
            if not (offer := self._fetch(reference, shim)):
                return
            try:
                outcome = rpc.seal(
                    self._s.keys, reference, self._run(*rpc.unseal(self._s.keys, reference, offer))
                )
            except WrongKey as error:
                logs.trouble("cannot open a call", Problem(error))
                outcome = b""
            self._redis.publish(shim, rpc.frame(rpc.ANSWER, reference, outcome))
        except redis.RedisError as error:
            logs.trouble("a call was cut off", Unavailable(error))

    def _fetch(self, reference: str, shim: str) -> bytes:
        """Empty if the caller has given up."""
        mine: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        if not self._listening.wait(OFFER_SECONDS) or self._offers.setdefault(reference, mine) is not mine:
            return b""
        try:
            heard = self._redis.publish(shim, rpc.frame(rpc.ASK, reference, self._channel.encode()))
            return mine.get(timeout=OFFER_SECONDS) if heard else b""
        except queue.Empty:
            return b""
        finally:
            del self._offers[reference]

    def _run(self, name: str, origin: Origin, arguments: list[object], keywords: dict[str, object]) -> object:
        token = logs.request_id.set(origin.request_id)
        try:
            outcome = rpc.FLOWS[name][1](self._s, origin, *arguments, **keywords)
            if name != "ping":
                self._s.metrics.add("jobs", name, type(outcome).__name__)
                logs.info("job done", job=name, outcome=type(outcome).__name__)
            return outcome
        except Problem as error:
            return rpc.Raised(True, str(error))
        except Exception as error:
            logs.trouble(f"the job {name} failed", error)
            return rpc.Raised(False, "A worker could not finish the job.")
        finally:
            logs.request_id.reset(token)

    def _listen(self) -> None:
        while not self._closed.is_set():
            try:
                with self._redis.pubsub() as subscription:
                    subscription.subscribe(*self._channels)
                    self._relay_offers(subscription)
            except (redis.RedisError, OSError) as error:
                self._listening.clear()
                logs.trouble("the broker is unreachable", Unavailable(error))
                self._closed.wait(RECONNECT_SECONDS)

    def _relay_offers(self, subscription: redis.client.PubSub) -> None:
        probed = False
        while not self._closed.is_set():
            message = subscription.get_message(timeout=PROBE_SECONDS)
            if message is None and probed:
                raise redis.TimeoutError("The broker has fallen silent.")
            if probed := message is None:
                subscription.ping()
            elif message["type"] == "subscribe":
                self._listening.set()
            elif message["type"] == "message":
                _, reference, body = rpc.unframe(message["data"])
                if waiting := self._offers.get(reference):
                    waiting.put(body)
