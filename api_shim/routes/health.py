"""The health checks, the Prometheus metrics and the OpenAPI document."""

from typing import Any

from fastapi import APIRouter, Depends
from fastapi.responses import PlainTextResponse
from starlette.concurrency import run_in_threadpool

from api_shim.broker.stats import read_stats
from api_shim.http import auth
from api_shim.http.context import Context
from api_shim.http.errors import RETRY_AFTER, HttpError
from api_shim.http.route_classes import ErrorRoute
from api_shim.openapi.document import errors
from api_shim.routes.rpodder import Status
from sparekey.core.errors import Unavailable
from sparekey.operations.outages import SUMMARIES

router = APIRouter(route_class=ErrorRoute, tags=["Operations"])


@router.get("/healthz", name="health")
async def health() -> Status:
    """The shim is alive."""
    return Status(status="ok")


@router.get("/readyz", name="readiness", responses=errors(503))
async def readiness(ctx: Context) -> Status:
    """The broker and the databases take writes, and a worker answers. The answer is kept for a second."""
    if outage := await ctx.shim.readiness.outage():
        raise HttpError(503, outage, retry_after=RETRY_AFTER)
    return Status(status="ready")


@router.get(
    "/metrics",
    name="metrics",
    dependencies=[Depends(auth.admin)],
    response_class=PlainTextResponse,
    responses=errors(401, 403, 503),
)
async def metrics(ctx: Context) -> PlainTextResponse:
    """Prometheus text for the whole service, from any shim. The admin key also works as a bearer."""
    from api_shim.routes.metrics import CONTENT_TYPE, exposition

    health = await ctx.shim.health()
    try:
        stats = await read_stats(ctx.shim.redis, ctx.shim.broker)
        text = await run_in_threadpool(exposition, ctx.services, stats, health)
    except Unavailable:
        if not health.outages:
            raise
        named = " ".join(f"{SUMMARIES[part]} {detail}" for part, detail in health.outages.items())
        raise HttpError(503, named, retry_after=RETRY_AFTER) from None
    return PlainTextResponse(text, media_type=CONTENT_TYPE)


@router.get("/openapi.json", include_in_schema=False)
def openapi_document(ctx: Context) -> dict[str, Any]:
    content: dict[str, Any] = ctx.app.state.openapi.content
    return content
