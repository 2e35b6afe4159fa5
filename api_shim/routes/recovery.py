"""Recovery addresses and recovery codes, for frontends."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from api_shim.http import auth, fields
from api_shim.http.context import Context
from api_shim.http.errors import HttpError, expect
from api_shim.http.route_classes import Detail, DetailRoute
from api_shim.openapi.document import SIGNED_IN, details
from api_shim.routes.frontend import TokenBody
from sparekey.core.account import as_meant
from sparekey.flows import change_address
from sparekey.flows.outcomes import BadLink, Changed, Done, IssuedLink
from sparekey.flows.recovery import addresses, codes

router = APIRouter(route_class=DetailRoute, tags=["Recovery"], responses=details(400, 413, 422, 429, 503))

_WITH_PASSWORD = details(
    e401="A wrong password, or not signed in.", e403="It is turned off, or a CSRF check failed."
)
_STATUSES = {"wrong_current": 401, "no_password": 400, "own_address": 400, "stale": 401, "off": 403}

Code = Annotated[str, Field(max_length=200, examples=["SAMP-1E00-C0DE-0000-0000-0000"])]


class WaysBack(BaseModel):
    email: str | None
    has_code: bool


class CurrentPassword(BaseModel):
    password: fields.Password


class NewRecoveryAddress(CurrentPassword):
    email: Annotated[fields.PastedAddress | None, Field(description="null removes the recovery address.")]


class SavedCode(BaseModel):
    code: Code


class NamedCode(SavedCode):
    username: fields.Typed


@router.get("/recovery/status", name="get_recovery", responses=details(401, 403), openapi_extra=SIGNED_IN)
async def get_recovery(ctx: Context, caller: auth.SignedInCaller) -> WaysBack:
    """The caller's recovery address, and whether they have a recovery code."""
    account = await run_in_threadpool(ctx.services.accounts.by_id, caller.account_id)
    address, code = await run_in_threadpool(addresses.ways_back, ctx.services, account)
    return WaysBack(email=address.address if address else None, has_code=code is not None)


@router.post(
    "/recovery/address", name="request_recovery_address", responses=_WITH_PASSWORD, openapi_extra=SIGNED_IN
)
async def request_recovery_address(
    ctx: Context, caller: auth.GuardedCaller, body: NewRecoveryAddress
) -> Detail:
    """Mails a link that confirms a recovery address, or removes the one that the caller has."""
    await ctx.count()
    if body.email is None:
        expect(Done, await ctx.run(addresses.remove_recovery_address, caller, body.password), "", **_STATUSES)
        return Detail(detail="Recovery address removed.")
    outcome = await ctx.run(change_address.request_recovery_address, caller, body.email, body.password)
    expect(Done, outcome, "", **_STATUSES)
    return Detail(detail="A confirmation email has been sent.")


@router.post(
    "/recovery/confirm",
    name="confirm_recovery_address",
    responses=details(e400="The token is bad, used or expired."),
)
async def confirm_recovery_address(ctx: Context, body: TokenBody) -> Detail:
    """Sets the recovery address. The account's other addresses get a link that takes it back."""
    expect(Changed, await ctx.run(change_address.confirm_recovery_address, body.token))
    return Detail(detail="Recovery address confirmed.")


@router.post("/recovery/code", name="make_recovery_code", responses=_WITH_PASSWORD, openapi_extra=SIGNED_IN)
async def make_recovery_code(ctx: Context, caller: auth.GuardedCaller, body: CurrentPassword) -> SavedCode:
    """Makes a recovery code in place of any earlier one. It cannot be read again."""
    await ctx.count()
    outcome = await ctx.run(codes.make_recovery_code, caller, body.password)
    return SavedCode(code=expect(codes.NewCode, outcome, "", **_STATUSES).code)


@router.post(
    "/password/reset-recovery",
    name="redeem_recovery_code",
    responses=details(e400="The name or the code is wrong.", e403="It is turned off."),
)
async def redeem_recovery_code(ctx: Context, body: NamedCode) -> TokenBody:
    """Trades a recovery code for a token that /password/reset-confirm takes. That spends the code."""
    outcome = await ctx.run(codes.redeem_recovery_code, as_meant(body.username), body.code)
    if isinstance(outcome, BadLink):
        raise HttpError(400, "Invalid or expired code")
    return TokenBody(token=expect(IssuedLink, outcome, off=403).token)
