"""A fast path for reset requests, which bypasses FastAPI's routing and dependency solving.

It takes only a valid body that arrives in one piece. All else goes through FastAPI, so errors have one
source. `benchmarks.changes` measures the gain, and docs/performance.md has the figure.
"""

from contextlib import suppress

from fastapi import Request
from pydantic import ValidationError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api_shim.http import bodies
from api_shim.http.errors import HttpError
from api_shim.http.route_classes import DetailRoute
from api_shim.routes.crudauth import LinkRequest, request_reset


class FastPath:
    """ASGI middleware that answers a valid POST /password/reset-request itself, and passes on the rest."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not _is_reset_request(scope):
            await self._app(scope, receive, send)
        elif (body := _valid(first := await receive())) is None:
            await self._app(scope, _starting_with(first, receive), send)
        else:
            response = await DetailRoute.answer(Request(scope, receive), lambda ctx: request_reset(ctx, body))
            await response(scope, receive, send)


def _is_reset_request(scope: Scope) -> bool:
    if (scope.get("method"), scope.get("path")) != ("POST", "/password/reset-request"):
        return False
    return (
        next((item for name, item in scope["headers"] if name == b"content-type"), b"") == b"application/json"
    )


def _valid(message: Message) -> LinkRequest | None:
    """Returns the parsed body if this one ASGI message holds all of it and it is valid, else None."""
    if not message.get("more_body") and len(body := message.get("body", b"")) <= bodies.MAX_BYTES:
        with suppress(HttpError, ValidationError):
            return LinkRequest.model_validate(bodies.parse_json(body))
    return None


def _starting_with(first: Message, receive: Receive) -> Receive:
    """Returns an ASGI `receive` that first replays a message that was already read."""
    unread = [first]

    async def again() -> Message:
        return unread.pop() if unread else await receive()

    return again
