"""What every page of the panel shares: its router, the frame around it, notices and paging."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Query, Response
from starlette.concurrency import run_in_threadpool

from api_shim.http.context import Context
from api_shim.http.errors import HttpError, http_error_of
from api_shim.http.responses import error_page, page, redirect
from api_shim.http.route_classes import ShimRoute
from api_shim.panel import access, cookies, wording
from sparekey.core import caveats, links
from sparekey.core.times import MINUTE

PAGE = 50
NOTICE_COOKIE = "panel_notice"
MAX_NOTICE = 300  # characters, which still fit in a cookie when each takes twelve bytes

Page = Annotated[int, Query(alias="page", ge=1, le=10**7)]


class PanelRoute(ShimRoute):
    """A route whose errors are shown in the panel's layout to an admin, and on a plain page to others."""

    @staticmethod
    def shape(ctx: Context, http_error: HttpError) -> Response:
        if not ctx.as_admin:
            return error_page(ctx, http_error)
        return _framed(ctx, "error", http_error, waiting=0, notice=None, field=http_error.field)


def panel_router(gate: Callable[[Context], Awaitable[None]] = access.admin) -> APIRouter:
    """Returns a router under /admin whose routes all depend on the access check `gate`."""
    return APIRouter(
        prefix="/admin", route_class=PanelRoute, dependencies=[Depends(gate)], include_in_schema=False
    )


async def show(
    ctx: Context, template: str, http_error: HttpError | None = None, **variables: Any
) -> Response:
    """Renders a page of the panel, with any notice that `tell` has left for it."""
    waiting = await run_in_threadpool(ctx.services.help_requests.count)
    caveat = caveats.for_admin(await ctx.caveats())
    kept = cookies.read(ctx, NOTICE_COOKIE)
    notice = kept and kept.split(" ", 1)
    response = _framed(ctx, template, http_error, waiting=waiting, notice=notice, caveat=caveat, **variables)
    if kept:
        cookies.take_back(ctx, response, NOTICE_COOKIE)
    return response


def tell(ctx: Context, path: str, text: str, tone: Literal["good", "bad"] = "good") -> Response:
    """Redirects to a page that shows `text` once, as a flash message.

    The text travels in a signed cookie, which no link can forge.
    """
    response = redirect(ctx, path)
    cookies.give(ctx, response, NOTICE_COOKIE, f"{tone} {text[:MAX_NOTICE]}", MINUTE)
    return response


def conclude(ctx: Context, path: str, outcome: object, success: type, text: str) -> Response:
    """Redirects with `text` as the notice if the outcome is of the type `success`, else with its error."""
    if isinstance(outcome, success):
        return tell(ctx, path, text)
    return tell(ctx, path, str(http_error_of(outcome)), "bad")


def way_back(ctx: Context, otherwise: str) -> str:
    """Returns the panel path in `?back=`, or `otherwise`.

    That path is the list that the admin came from, with its search and page.
    """
    path = links.relative_path(ctx.query_params.get("back"))
    return path if path and f"{path}/".startswith("/admin/") else otherwise


def address(path: str, **query: object) -> str:
    """Returns the path with a query string of those parameters that are not empty."""
    given = urlencode({name: item for name, item in query.items() if item})
    return f"{path}?{given}" if given else path


def within(number: int, total: int) -> int:
    """Returns the page number, or the last if it is past the end: a list may shrink under its reader."""
    return max(1, min(number, -(-total // PAGE)))


def _framed(ctx: Context, template: str, http_error: HttpError | None, **variables: Any) -> Response:
    """Renders a panel template with the functions that all of them use."""
    prefix, now = ctx.shim.settings.prefix, ctx.services.clock()
    shared: dict[str, Any] = {
        "url": lambda path, **query: prefix + address(f"/admin{path}", **query),
        "words": wording,
        "ago": partial(wording.ago, now),
    }
    return page(ctx, f"panel/{template}.html", http_error=http_error, **shared, **variables)
