"""Delivery reports that a mail server, or a script beside it, hands in."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from api_shim.http.context import Context
from api_shim.routes.admin import admin_router
from sparekey.core import dsn
from sparekey.flows import bounces
from sparekey.flows.outcomes import Done

router = admin_router("/api/admin", "Records")

MAX_BYTES = 25 * 2**20  # The largest mail that the big providers accept.

_BODY = {
    "required": True,
    "content": {"message/rfc822": {"schema": {"type": "string"}, "example": "From: ..."}},
}


class Reported(BaseModel):
    status: Annotated[Literal["bounced", "ignored"], Field(description="Whether it marked a mail of ours.")]


@router.post("/bounces", name="report_bounce", openapi_extra={"requestBody": _BODY})
async def report_bounce(ctx: Context) -> Reported:
    """Takes a whole delivery report. If it says that a mail of ours failed, marks that mail as bounced."""
    ctx.max_bytes = MAX_BYTES
    bounce = await run_in_threadpool(dsn.read_bounce, await ctx.body())
    outcome = await ctx.run(bounces.record_bounce, bounce) if bounce else None
    return Reported(status="bounced" if isinstance(outcome, Done) else "ignored")
