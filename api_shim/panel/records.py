"""Deliveries and the audit trail, newest first."""

from typing import Annotated, Any, Literal

from fastapi import Response
from starlette.concurrency import run_in_threadpool

from api_shim.http import fields
from api_shim.http.context import Context
from api_shim.panel.frame import PAGE, panel_router, show
from api_shim.routes.records import Before
from sparekey.core.delivery_kinds import HOOKS, DeliveryKind
from sparekey.services import ShimServices
from sparekey.storage.deliveries import State
from sparekey.storage.history import Filters

router = panel_router()


@router.get("/deliveries")
async def list_deliveries(
    ctx: Context,
    state: Annotated[State | None, fields.BlankIsNone] = None,
    kind: Annotated[DeliveryKind | None, fields.BlankIsNone] = None,
    username: fields.Line = "",
    address: fields.Line = "",
    job_id: fields.Line = "",
    ended: Literal["", "day"] = "",
    before: Before = None,
) -> Response:
    filters = _stripped(state=state, kind=kind, username=username, address=address, job_id=job_id)
    since = ctx.services.history.day_start() if ended else None
    rows = await run_in_threadpool(
        deliveries, ctx.services, filters, PAGE + 1, before=before, hooks=kind in HOOKS, ended_since=since
    )
    states = {state: state.capitalize() for state in State}
    return await show(
        ctx, "deliveries", filters=filters | {"ended": ended}, states=states, **_paged(rows, before)
    )


def deliveries(services: ShimServices, filters: Filters, limit: int, **more: Any) -> list[dict[str, Any]]:
    """Returns the newest deliveries that match. As in the panel's counts, a bounced mail has failed too."""
    states = [State.FAILED, State.BOUNCED] if filters["state"] == State.FAILED else [filters["state"]]
    rows = [
        row
        for state in states
        for row in services.history.deliveries({**filters, "state": state}, limit=limit, **more)
    ]
    return sorted(rows, key=lambda row: -row["id"])[:limit]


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
