"""The page on which someone who is signed in keeps their recovery address and recovery code."""

from typing import Any, Literal

from fastapi import APIRouter, Depends, Response
from starlette.concurrency import run_in_threadpool

from api_shim.http.context import Context
from api_shim.http.errors import HttpError, http_error_of
from api_shim.http.responses import page, redirect
from api_shim.http.route_classes import PageRoute
from api_shim.pages.forms import Text, Visitor, bad_address
from api_shim.pages.reset_password import dead_link
from sparekey.core.languages import N_
from sparekey.core.links import Purpose
from sparekey.core.times import moment
from sparekey.flows import change_address
from sparekey.flows.outcomes import BadLink, Done
from sparekey.flows.recovery import addresses, codes
from sparekey.flows.sign_in import Caller
from sparekey.services import ShimServices


async def _only_if_turned_on(ctx: Context) -> None:
    if not ctx.shim.settings.keeps_recovery:
        raise HttpError(404, N_("There is no such page."))


router = APIRouter(
    prefix="/recovery",
    route_class=PageRoute,
    include_in_schema=False,
    dependencies=[Depends(_only_if_turned_on)],
)


@router.get("")
async def show(ctx: Context, caller: Visitor) -> Response:
    return await _page(ctx, caller)


@router.post("")
async def ask_for_address(ctx: Context, caller: Visitor, email: Text = "", password: Text = "") -> Response:
    """Mails a confirmation link to a new recovery address."""
    await ctx.count()
    outcome: object = bad_address(email) or await ctx.run(
        change_address.request_recovery_address, caller, email.strip(), password
    )
    if isinstance(outcome, Done):
        return redirect(ctx, "/recovery?asked")
    return await _page(ctx, caller, outcome, "address", email)


@router.post("/remove")
async def remove_address(ctx: Context, caller: Visitor, password: Text = "") -> Response:
    await ctx.count()
    if isinstance(outcome := await ctx.run(addresses.remove_recovery_address, caller, password), Done):
        return redirect(ctx, "/recovery?removed")
    return await _page(ctx, caller, outcome, "address")


@router.post("/new-code")
async def make_code(ctx: Context, caller: Visitor, code_password: Text = "") -> Response:
    """Makes a recovery code and shows it in the response. A redirect would have to keep it somewhere."""
    await ctx.count()
    if isinstance(outcome := await ctx.run(codes.make_recovery_code, caller, code_password), codes.NewCode):
        return page(ctx, "recovery_new_code.html", code=outcome.code, username=caller.username)
    return await _page(ctx, caller, outcome, "code")


@router.post("/enrol")
async def enrol(ctx: Context, token: Text = "", email: Text = "") -> Response:
    """Takes the address that the page after a reset has offered. Its token stands in for a sign-in."""
    outcome: object = bad_address(email) or await ctx.run(
        change_address.enrol_recovery_address, token, email.strip()
    )
    if isinstance(outcome, BadLink):
        return dead_link(ctx, Purpose.ENROL)
    http_error = None if isinstance(outcome, Done) else http_error_of(outcome)
    return page(ctx, "recovery_enrol.html", http_error=http_error, token=token, email=email)


async def _page(
    ctx: Context,
    caller: Caller,
    failure: object = None,
    failed_form: Literal["address", "code"] | None = None,
    email: str = "",
) -> Response:
    return page(
        ctx,
        "recovery.html",
        http_error=http_error_of(failure, wrong_current=403, stale=403, off=403) if failure else None,
        failed_form=failed_form,
        email=email,
        news=ctx.query_params.keys(),
        **await run_in_threadpool(_state, ctx.services, caller),
    )


def _state(services: ShimServices, caller: Caller) -> dict[str, Any]:
    account = services.accounts.by_id(caller.account_id)
    address, code = addresses.ways_back(services, account)
    return {
        "language": account and account.language,
        "offers_address": addresses.is_offered(services),
        "address": address and address.address,
        "code_made_on": code and moment(code.created_at).date().isoformat(),
    }
