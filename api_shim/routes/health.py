"""For load balancers, Prometheus and API tools."""

import asyncio
from typing import Any

import redis
from fastapi import APIRouter, Depends
from fastapi.responses import PlainTextResponse
from starlette.concurrency import run_in_threadpool

from api_shim.broker.stats import read_stats
from api_shim.http import auth
from api_shim.http.context import Context
from api_shim.http.refusals import RETRY_AFTER, Refusal
from api_shim.http.route_classes import ErrorRoute
from api_shim.openapi.document import errors
from api_shim.routes.rpodder import Status
from sparekey.core.errors import Unavailable
from sparekey.flows import upkeep

router = APIRouter(route_class=ErrorRoute, tags=["Operations"])

READY_SECONDS = 1.8


@router.get("/healthz")
async def health() -> Status:
    """The shim is alive."""
    return Status(status="ok")


@router.get("/readyz", responses=errors(503))
async def readiness(ctx: Context) -> Status:
    """The broker, a worker and the databases answer."""
    ctx.actor = "probe"  # The IP limit counts only anonymous callers.
    missing = "The broker"
    try:
        async with asyncio.timeout(READY_SECONDS):
            workers = await ctx.shim.rpc.listeners(ctx.shim.broker.workers)
            missing = "A worker"
            if workers:
                missing = "A worker or the database"
                await ctx.run(upkeep.ping)
                return Status(status="ready")
    except (TimeoutError, Unavailable, redis.RedisError):
        pass
    raise Refusal(503, f"{missing} does not answer.", retry_after=RETRY_AFTER)


@router.get(
    "/metrics",
    dependencies=[Depends(auth.admin)],
    response_class=PlainTextResponse,
    responses=errors(401, 403, 503),
)
async def metrics(ctx: Context) -> PlainTextResponse:
    """Prometheus text for the whole service, from any shim. The admin key also works as a bearer."""
    from api_shim.routes.metrics import CONTENT_TYPE, exposition

    stats = await read_stats(ctx.shim.redis, ctx.shim.broker)
    text = await run_in_threadpool(exposition, ctx.services, stats)
    return PlainTextResponse(text, media_type=CONTENT_TYPE)


@router.get("/openapi.json", include_in_schema=False)
def openapi_document(ctx: Context) -> dict[str, Any]:
    content: dict[str, Any] = ctx.app.state.openapi.content
    return content
