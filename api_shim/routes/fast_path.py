"""A short way to the two busiest endpoints, past FastAPI's routing and dependency solving.

It takes only a whole, valid body. All else goes the long way, so errors have one source.
"""

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from fastapi import Request, Response
from pydantic import BaseModel, ValidationError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api_shim.http import bodies
from api_shim.http.refusals import Refusal
from api_shim.http.route_classes import DetailRoute
from api_shim.routes import crudauth


class _Endpoint(NamedTuple):
    parse: Callable[[bytes], Any]
    model: type[BaseModel]
    function: Callable[..., Awaitable[Response]]


def _filled_fields(body: bytes) -> dict[str, Any]:
    return {name: text for name, text in bodies.parse_form(body).items() if text}  # as FastAPI reads a form


_ENDPOINTS = {
    ("/password/reset-request", b"application/json"): _Endpoint(
        bodies.parse_json, crudauth.LinkRequest, crudauth.request_reset
    ),
    ("/login", b"application/x-www-form-urlencoded"): _Endpoint(
        _filled_fields, crudauth.SignInForm, crudauth.log_in
    ),
}


class FastPath:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if (endpoint := _endpoint(scope)) is None:
            await self._app(scope, receive, send)
        elif (given := _valid(endpoint, first := await receive())) is None:
            await self._app(scope, _starting_with(first, receive), send)
        else:
            response = await DetailRoute.answer(
                Request(scope, receive), lambda ctx: endpoint.function(ctx, given)
            )
            await response(scope, receive, send)


def _endpoint(scope: Scope) -> _Endpoint | None:
    if scope.get("method") != "POST":
        return None
    media_type = next((item for name, item in scope["headers"] if name == b"content-type"), b"")
    return _ENDPOINTS.get((scope["path"], media_type))


def _valid(endpoint: _Endpoint, message: Message) -> BaseModel | None:
    body = message.get("body", b"")
    if message.get("more_body") or len(body) > bodies.MAX_BYTES:
        return None
    try:
        return endpoint.model.model_validate(endpoint.parse(body))
    except (Refusal, ValidationError):
        return None


def _starting_with(first: Message, receive: Receive) -> Receive:
    unread = [first]

    async def again() -> Message:
        return unread.pop() if unread else await receive()

    return again
