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
from api_shim.http.errors import HttpError, too_many, unavailable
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
    """A route that hands its endpoint a Context, and turns expected exceptions into error responses."""

    @staticmethod
    def shape(ctx: Context, http_error: HttpError) -> Response:
        """Formats an error as the response that this route's clients expect."""
        raise NotImplementedError

    @classmethod
    async def answer(cls, request: Request, handle: Callable[[Context], Awaitable[Response]]) -> Response:
        """Calls `handle` with the request's Context, and returns its response or the formatted error."""
        ctx = Context(request)
        try:
            return await handle(ctx)
        except _EXPECTED as error:
            return (error_page if ctx.as_page else cls.shape)(ctx, _as_http_error(error))

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return partial(self.answer, handle=super().get_route_handler())


class DetailRoute(ShimRoute):
    """A route whose errors are `{"detail": ...}`, as in CRUDAuth and FastAPI."""

    @staticmethod
    def shape(ctx: Context, http_error: HttpError) -> Response:
        detail: object = _message(ctx, http_error)
        if http_error.status_code == MALFORMED and http_error.rule != "name_taken":
            detail = [
                {"type": http_error.rule, "loc": ["body", *filter(None, [http_error.field])], "msg": detail}
            ]
        return JSONResponse({"detail": detail}, http_error.status_code, http_error.headers)


class ErrorRoute(ShimRoute):
    """A route whose errors are `{"error": ...}`, with 400 for 422: rpodder's, Potato's and our own."""

    @staticmethod
    def shape(ctx: Context, http_error: HttpError) -> Response:
        status = 400 if http_error.status_code == MALFORMED else http_error.status_code
        message = f"{http_error.field}: " * bool(http_error.field) + _message(ctx, http_error)
        return JSONResponse({"error": message}, status, http_error.headers)


def _message(ctx: Context, http_error: HttpError) -> str:
    """Returns an error's message in English, but translates the reason why a password is weak.

    A frontend cannot word that reason itself, and can only pass it on.
    """
    if http_error.rule != "password_weak":
        return str(http_error)
    return ctx.shim.settings.catalogues.of(page_language(ctx, None)).gettext(http_error.message)


class PageRoute(ShimRoute):
    """A route whose errors are HTML pages."""

    shape = staticmethod(error_page)


async def no_such_route(request: Request, error: Any) -> Response:
    """Answers a request that matches no route: in HTML for a browser, else in the JSON of its path's API."""
    ctx, path = Context(request), request.scope["path"]
    http_error = HttpError(
        error.status_code, N_("There is no such page.") if error.status_code == 404 else error.detail
    )
    http_error.headers = error.headers
    if "text/html" in request.headers.get("accept", ""):
        return error_page(ctx, http_error)
    return (ErrorRoute if path.startswith(("/api/", "/admin/")) else DetailRoute).shape(ctx, http_error)


def _as_http_error(error: Exception) -> HttpError:
    match error:
        case HttpError():
            return error
        case RequestValidationError():
            fault = error.errors()[0]  # Its input is not repeated, since it may be a password.
            field = ".".join(map(str, fault["loc"][1:])).encode(errors="replace").decode()
            message = fault["msg"].removeprefix("Value error, ")
            if not field:
                message = "The body must be a JSON object, sent as application/json."
            return HttpError(MALFORMED, message, rule=fault["type"], field=field)
        case HTTPException():
            return HttpError(error.status_code, error.detail)
        case OverIpLimit():
            return too_many(*error.args)
        case Unavailable():
            logs.trouble("a request is turned away", error)
            return unavailable()
        case Unsupported():
            return HttpError(409, str(error))
    return HttpError(400, str(error) or "The request was cut short.")
