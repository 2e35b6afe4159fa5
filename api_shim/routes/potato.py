"""Potato's admin routes. Its two forms are in `api_shim/pages/reset_password.py`."""

from typing import Annotated

from fastapi import APIRouter, Depends
from pydantic import BaseModel, Field

from api_shim.http import auth, fields
from api_shim.http.context import Context
from api_shim.http.errors import HttpError, expect
from api_shim.http.route_classes import ErrorRoute
from api_shim.openapi.document import errors
from sparekey.core import caveats
from sparekey.core.links import RESET_HOURS
from sparekey.flows import admin_resets
from sparekey.flows.outcomes import Changed, IssuedLink


async def _admin(ctx: Context) -> None:
    try:
        await auth.admin(ctx)
    except HttpError as http_error:
        raise (
            HttpError(403, "Admin API key required") if http_error.status_code == 401 else http_error
        ) from None


router = APIRouter(
    prefix="/admin",
    route_class=ErrorRoute,
    dependencies=[Depends(_admin)],
    tags=["Potato"],
    responses=errors(
        400, 404, 413, 503, e403="A missing or wrong key.", e409="The account is SSO-only or deactivated."
    ),
)

_Named = Annotated[fields.Typed, Field(min_length=1)]


class AdminReset(BaseModel):
    username: _Named
    new_password: fields.Password


class Updated(BaseModel):
    message: str
    status: str
    warning: fields.Caveat = None


class TokenRequest(BaseModel):
    username: _Named
    ttl_hours: Annotated[fields.Hours, Field(le=admin_resets.MAX_LINK_HOURS)] = RESET_HOURS


class ResetToken(BaseModel):
    reset_link: str
    token: str
    expires_in_hours: int | float
    status: str


@router.post("/reset_password", name="reset_password", response_model_exclude_none=True)
async def reset_password(ctx: Context, body: AdminReset) -> Updated:
    """Sets a password, and ends the account's sessions."""
    expect(Changed, await ctx.run(admin_resets.set_password, body.username, body.new_password))
    warning = caveats.for_admin(await ctx.caveats())
    return Updated(message="Password updated successfully", status="success", warning=warning)


@router.post("/create_reset_token", name="create_reset_token")
async def create_reset_token(ctx: Context, body: TokenRequest) -> ResetToken:
    """Makes a link to hand over, and voids the earlier one. No mail is sent."""
    link = expect(IssuedLink, await ctx.run(admin_resets.make_link, body.username, body.ttl_hours))
    hours = int(body.ttl_hours) if body.ttl_hours % 1 == 0 else body.ttl_hours
    return ResetToken(reset_link=link.url, token=link.token, expires_in_hours=hours, status="success")
