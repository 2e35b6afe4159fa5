"""Deliveries and the audit trail, newest first."""

from typing import Annotated, Any

from fastapi import Response
from starlette.concurrency import run_in_threadpool

from api_shim.http import fields
from api_shim.http.context import Context
from api_shim.panel.frame import PAGE, panel_router, show
from api_shim.routes.records import Before
from sparekey.core.delivery_kinds import HOOKS, DeliveryKind
from sparekey.storage.deliveries import State

router = panel_router()


@router.get("/deliveries")
async def list_deliveries(
    ctx: Context,
    state: Annotated[State | None, fields.BlankIsNone] = None,
    kind: Annotated[DeliveryKind | None, fields.BlankIsNone] = None,
    username: fields.Line = "",
    address: fields.Line = "",
    job_id: fields.Line = "",
    before: Before = None,
) -> Response:
    filters = _stripped(state=state, kind=kind, username=username, address=address, job_id=job_id)
    rows = await run_in_threadpool(
        ctx.services.history.deliveries, filters, before=before, limit=PAGE + 1, hooks=kind in HOOKS
    )
    states = {state: state.capitalize() for state in State}
    return await show(ctx, "deliveries", filters=filters, states=states, **_paged(rows, before))


@router.get("/audit")
async def list_events(
    ctx: Context,
    type: fields.Line = "",
    username: fields.Line = "",
    actor: fields.Line = "",
    before: Before = None,
) -> Response:
    filters = _stripped(type=type, username=username, actor=actor)
    rows = await run_in_threadpool(ctx.services.history.events, filters, before=before, limit=PAGE + 1)
    return await show(ctx, "audit", filters=filters, **_paged(rows, before))


def _stripped(**filters: str | None) -> dict[str, str]:
    return {name: (text or "").strip() for name, text in filters.items()}


def _paged(rows: list[dict[str, Any]], before: int | None) -> dict[str, Any]:
    """Returns the template variables for one page of rows. `older` is the next page's `before`, if any."""
    return {"rows": rows[:PAGE], "before": before, "older": rows[PAGE:] and rows[PAGE - 1]["id"]}
