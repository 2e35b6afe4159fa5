"""The worker's end of a call: fetch it from the waiting shim, run its flow, send back the outcome."""

import queue
import secrets
import threading
from collections.abc import Sequence

import msgspec
import redis
import uvloop

from sparekey.broker import rpc
from sparekey.broker.address import Broker
from sparekey.core import logs
from sparekey.core.errors import Problem, Unavailable, WriteFailed
from sparekey.core.keys import WrongKey
from sparekey.core.values import tag_of
from sparekey.services import Services

OFFER_SECONDS = 5


class RpcServer(threading.Thread):
    """Answers the shims' calls. Its own thread listens on pub/sub; `answer` runs in Celery's pool."""

    def __init__(self, services: Services, broker: Broker, client: redis.Redis) -> None:
        super().__init__(name="rpc", daemon=True)
        self._services, self._broker, self._redis = services, broker, client
        self.channel = broker.channel(f"worker:{secrets.token_hex(8)}")
        self._offers: dict[str, queue.SimpleQueue[bytes]] = {}
        self._listening = threading.Event()

    def run(self) -> None:
        broker, listening = self._broker, self._listening
        channels = [self.channel, broker.workers, *([broker.senders] if self._services.can_mail else [])]
        uvloop.run(
            rpc.listen(broker.connect_async(), channels, self._receive, listening.set, self._start_over)
        )

    def _start_over(self) -> None:
        self._listening.clear()
        self._redis.connection_pool.disconnect(inuse_connections=False)  # They may be to an old primary.

    def answer(self, flows: Sequence[rpc.Flow], reference: str, shim: str) -> None:
        """Fetches a call from the shim, runs its flow, and publishes the outcome.

        It is safe to run twice, since the shim offers a call only once.
        """
        try:
            if not (offer := self._fetch(reference, shim)):
                return
            try:
                call = rpc.unseal(self._services.keys, reference, offer, rpc.Call)
                outcome = rpc.seal(self._services.keys, reference, self._run(flows, call))
            except WrongKey as error:
                logs.trouble("cannot open a call", Problem(error))
                outcome = b""
            self._redis.publish(shim, rpc.frame(rpc.ANSWER, reference, outcome))
        except redis.RedisError as error:
            logs.trouble("a call was cut off", Unavailable(error))

    def _fetch(self, reference: str, shim: str) -> bytes:
        """Asks the shim for the sealed call. Returns b"" if the caller has gone or no offer comes in time."""
        mine: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        if not self._listening.wait(OFFER_SECONDS) or self._offers.setdefault(reference, mine) is not mine:
            return b""
        try:
            heard = self._redis.publish(shim, rpc.frame(rpc.ASK, reference, self.channel.encode()))
            return mine.get(timeout=OFFER_SECONDS) if heard else b""
        except queue.Empty:
            return b""
        finally:
            del self._offers[reference]

    def _receive(self, _verb: bytes, reference: str, offer: bytes) -> None:
        if waiting := self._offers.get(reference):
            waiting.put(offer)

    def _run(self, flows: Sequence[rpc.Flow], call: rpc.Call) -> object:
        """Runs the flow that the call names, and returns its outcome, or rpc.Raised for an exception."""
        name, origin, positional, keywords = call
        token = logs.request_id.set(origin.request_id)
        try:
            flow = next(flow for flow in flows if rpc.signature(flow).name == name)
            types = rpc.signature(flow).parameters
            given = dict(zip(types, positional, strict=False)) | keywords
            outcome = flow(
                self._services, origin, **{key: msgspec.convert(given[key], types[key]) for key in given}
            )
            if name != "ping":
                self._services.metrics.add("jobs", name, tag_of(outcome))
                logs.info("task done", task=name, outcome=tag_of(outcome))
            return outcome
        except WriteFailed as error:
            logs.warning("the account store refused a change", reason=str(error))
            return rpc.Raised(True, "This could not be saved.", str(error))
        except Problem as error:
            return rpc.Raised(True, str(error))
        except Exception as error:
            logs.trouble(f"the task {name} failed", error)
            return rpc.Raised(False, "A worker could not finish the task.")
        finally:
            logs.request_id.reset(token)
