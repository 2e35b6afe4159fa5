"""Deliveries, the audit trail and waiting requests, for admins."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Query
from pydantic import BaseModel

from api_shim.http import fields
from api_shim.http.context import Context
from api_shim.routes.admin import Limit, Offset, admin_router
from sparekey.core.delivery_kinds import HOOKS, DeliveryKind
from sparekey.core.times import moment
from sparekey.storage.deliveries import State

router = admin_router("/api/admin", "Records")

Before = Annotated[int | None, Query(ge=0, le=2**62, description="The last id of the page before.")]


class Retry(BaseModel):
    time: datetime
    reply: str


class Delivery(BaseModel):
    id: int
    kind: DeliveryKind
    username: str
    email: str | None
    state: State
    attempts: int
    reply: str | None
    retries: list[Retry]
    job_id: str | None
    request_id: str
    created_at: datetime
    next_attempt_at: datetime | None
    ended_at: datetime | None


class AuditEvent(BaseModel):
    id: int
    time: datetime
    type: str
    account_id: str | None
    username: str | None
    actor: str
    ip: str | None
    request_id: str
    details: dict[str, Any]


class WaitingRequest(BaseModel):
    username: str
    reason: str
    created_at: datetime


@router.get("/deliveries", name="list_deliveries", response_model=list[Delivery])
def list_deliveries(
    ctx: Context,
    state: State | None = None,
    kind: DeliveryKind | None = None,
    username: fields.Line = "",
    email: fields.Line = "",
    job_id: fields.Line = "",
    before: Before = None,
    limit: Limit = 100,
    offset: Offset = 0,
) -> list[dict[str, Any]]:
    """Each mail with its state and last SMTP reply, newest first. Hooks are listed only by their kind."""
    equal = {"state": state, "kind": kind, "username": username, "address": email, "job_id": job_id}
    return ctx.services.history.deliveries(
        equal, before=before, limit=limit, offset=offset, hooks=kind in HOOKS
    )


@router.get("/events", name="list_events", response_model=list[AuditEvent])
def list_events(
    ctx: Context,
    type: fields.Line = "",
    username: fields.Line = "",
    actor: fields.Line = "",
    before: Before = None,
    limit: Limit = 100,
    offset: Offset = 0,
) -> list[dict[str, Any]]:
    """The audit trail, newest first."""
    equal = {"type": type, "username": username, "actor": actor}
    return ctx.services.history.events(equal, before=before, limit=limit, offset=offset)


@router.get("/requests", name="list_waiting_requests")
def list_waiting_requests(ctx: Context, limit: Limit = 100, offset: Offset = 0) -> list[WaitingRequest]:
    """Lists the requests that no mail can answer, oldest first.

    Making a link for the account closes its request.
    """
    waiting = ctx.services.help_requests.page(offset, limit)
    return [
        WaitingRequest(username=r.username, reason=r.reason, created_at=moment(r.created_at)) for r in waiting
    ]
