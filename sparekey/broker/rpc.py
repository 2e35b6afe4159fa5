"""Flows whose caller waits, and how their secrets cross the broker without touching its disk.

The Celery task holds only a reference and the shim's channel. The rest goes by pub/sub,
which Redis does not persist:

    worker -> shim    ASK     reference, the worker's channel
    shim -> worker    OFFER   reference, the sealed call (empty if the caller has gone)
    worker -> shim    ANSWER  reference, the sealed outcome
"""

from collections.abc import Callable
from typing import Any, TypeVar

from sparekey.broker.queues import Queue
from sparekey.core import values
from sparekey.core.keys import Keyring, WrongKey
from sparekey.core.values import value

F = TypeVar("F", bound=Callable[..., Any])

ASK, OFFER, ANSWER = b"?", b">", b"="

FLOWS: dict[str, tuple[Queue, Callable[..., Any]]] = {}


def job(queue: Queue) -> Callable[[F], F]:
    """Lets the shim have a worker run this flow."""

    def register(flow: F) -> F:
        FLOWS[flow.__name__] = queue, flow
        return flow

    return register


@value
class Raised:
    """A flow's exception, on its way back."""

    lasting: bool  # the same call would fail again
    message: str


def frame(verb: bytes, reference: str, body: bytes) -> bytes:
    return b" ".join((verb, reference.encode(), body))


def unframe(data: bytes) -> tuple[bytes, str, bytes]:
    verb, _, rest = data.partition(b" ")
    reference, _, body = rest.partition(b" ")
    return verb, reference.decode("latin-1"), body


def seal(keys: Keyring, reference: str, item: object) -> bytes:
    return keys.seal(values.encode([reference, item]))


def unseal(keys: Keyring, reference: str, body: bytes) -> Any:
    sealed_for, item = values.decode(keys.unseal(body))
    if sealed_for != reference:
        raise WrongKey("The message was sealed for another call.")
    return item
