"""FastAPI route classes: one for each shape of error that Sparekey's clients expect."""

from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from api_shim.broker.producer import OverIpLimit
from api_shim.http.bodies import MALFORMED
from api_shim.http.context import Context
from api_shim.http.refusals import Refusal, too_many, unavailable
from api_shim.http.responses import error_page, page_language
from sparekey.core import logs
from sparekey.core.errors import Problem, Unavailable, Unsupported
from sparekey.core.languages import N_

_EXPECTED = (HTTPException, RequestValidationError, OverIpLimit, Problem, Unavailable, ClientDisconnect)


class Error(BaseModel):
    error: str


class Detail(BaseModel):
    detail: str


class Fault(BaseModel):
    type: str
    loc: list[str]
    msg: str


class Faults(BaseModel):
    detail: list[Fault] | str


class ShimRoute(APIRoute):
    """Hands its endpoint a Context, and answers whatever it refuses."""

    @staticmethod
    def shape(ctx: Context, refusal: Refusal) -> Response:
        raise NotImplementedError

    @classmethod
    async def answer(cls, request: Request, handle: Callable[[Context], Awaitable[Response]]) -> Response:
        ctx = Context(request)
        try:
            return await handle(ctx)
        except _EXPECTED as error:
            return (error_page if ctx.as_page else cls.shape)(ctx, _as_refusal(error))

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return partial(self.answer, handle=super().get_route_handler())


class DetailRoute(ShimRoute):
    """CRUDAuth's, which are FastAPI's."""

    @staticmethod
    def shape(ctx: Context, refusal: Refusal) -> Response:
        detail: object = _message(ctx, refusal)
        if refusal.status_code == MALFORMED and refusal.rule != "name_taken":
            detail = [{"type": refusal.rule, "loc": ["body", *filter(None, [refusal.field])], "msg": detail}]
        return JSONResponse({"detail": detail}, refusal.status_code, refusal.headers)


class ErrorRoute(ShimRoute):
    """rpodder's, Potato's and our own."""

    @staticmethod
    def shape(ctx: Context, refusal: Refusal) -> Response:
        status = 400 if refusal.status_code == MALFORMED else refusal.status_code
        message = f"{refusal.field}: " * bool(refusal.field) + _message(ctx, refusal)
        return JSONResponse({"error": message}, status, refusal.headers)


def _message(ctx: Context, refusal: Refusal) -> str:
    """In English, but for why a password is weak, which a frontend can only pass on."""
    if refusal.rule != "password_weak":
        return str(refusal)
    return ctx.shim.settings.catalogues.of(page_language(ctx, None)).gettext(refusal.message)


class PageRoute(ShimRoute):
    shape = staticmethod(error_page)


async def no_such_route(request: Request, error: Any) -> Response:
    ctx, path = Context(request), request.scope["path"]
    refusal = Refusal(
        error.status_code, N_("There is no such page.") if error.status_code == 404 else error.detail
    )
    refusal.headers = error.headers
    if "text/html" in request.headers.get("accept", ""):
        return error_page(ctx, refusal)
    return (ErrorRoute if path.startswith(("/api/", "/admin/")) else DetailRoute).shape(ctx, refusal)


def _as_refusal(error: Exception) -> Refusal:
    match error:
        case Refusal():
            return error
        case RequestValidationError():
            fault = error.errors()[0]  # Its input is not repeated, since it may be a password.
            field = ".".join(map(str, fault["loc"][1:])).encode(errors="replace").decode()
            message = fault["msg"].removeprefix("Value error, ")
            if not field:
                message = "The body must be a JSON object, sent as application/json."
            return Refusal(MALFORMED, message, rule=fault["type"], field=field)
        case HTTPException():
            return Refusal(error.status_code, error.detail)
        case OverIpLimit():
            return too_many(*error.args)
        case Unavailable():
            logs.trouble("a request is turned away", error)
            return unavailable()
        case Unsupported():
            return Refusal(409, str(error))
    return Refusal(400, str(error) or "The request was cut short.")
