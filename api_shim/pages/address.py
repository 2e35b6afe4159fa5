"""Changing one's address, confirming that or a recovery address, and taking a change back."""

from fastapi import APIRouter, Response
from starlette.concurrency import run_in_threadpool

from api_shim.http.context import Context
from api_shim.http.errors import http_error_of
from api_shim.http.responses import page
from api_shim.http.route_classes import PageRoute
from api_shim.pages.account import settings_page
from api_shim.pages.forms import Text, Visitor, bad_address
from api_shim.pages.reset_password import dead_link, link_form
from sparekey.core.languages import N_
from sparekey.core.links import Purpose
from sparekey.flows import change_address, take_back
from sparekey.flows.outcomes import Changed, Done, IssuedLink
from sparekey.flows.recovery.distrust import is_about_recovery

router = APIRouter(route_class=PageRoute, include_in_schema=False)


@router.post("/settings/email")
async def ask(ctx: Context, caller: Visitor, new_email: Text = "", email_password: Text = "") -> Response:
    """Requests a change of address, which mails a confirmation link to the new one."""
    await ctx.count()
    outcome: object = bad_address(new_email) or await ctx.run(
        change_address.request_address_change, caller, new_email.strip(), email_password
    )
    if isinstance(outcome, Done):
        return page(ctx, "address_asked.html")
    return await settings_page(
        ctx, caller, http_error_of(outcome, wrong_current=403, stale=403, off=403), about_address=True
    )


@router.get("/change-email/{token}")
async def confirm_form(ctx: Context, token: str) -> Response:
    return await _form(ctx, Purpose.ADDRESS, token, "address_confirm.html")


@router.post("/change-email/{token}")
async def confirm(ctx: Context, token: str) -> Response:
    outcome = await ctx.run(change_address.confirm_address_change, token, on_page=True)
    return _confirmed(ctx, Purpose.ADDRESS, outcome, "address_done.html")


@router.get("/recovery/confirm/{token}")
async def confirm_recovery_form(ctx: Context, token: str) -> Response:
    return await _form(ctx, Purpose.RECOVERY, token, "recovery_confirm.html")


@router.post("/recovery/confirm/{token}")
async def confirm_recovery(ctx: Context, token: str) -> Response:
    outcome = await ctx.run(change_address.confirm_recovery_address, token, on_page=True)
    return _confirmed(ctx, Purpose.RECOVERY, outcome, "recovery_done.html")


@router.get("/restore-email/{token}")
async def revert_form(ctx: Context, token: str) -> Response:
    return await _form(ctx, Purpose.REVERT, token, "address_revert.html")


@router.post("/restore-email/{token}")
async def revert(ctx: Context, token: str) -> Response:
    """Takes a change of address back, and shows the form for choosing a new password."""
    if not isinstance(outcome := await ctx.run(take_back.revert_address_change, token), IssuedLink):
        return dead_link(ctx, Purpose.REVERT)
    is_whole = outcome.caveat in (None, take_back.SHARED)
    notice = N_("The change was taken back, and the old password no longer works.") if is_whole else None
    return await link_form(ctx, Purpose.RESET, outcome.token, notice=notice, caveat=outcome.caveat)


async def _form(ctx: Context, purpose: Purpose, token: str, template: str) -> Response:
    if purpose is Purpose.REVERT:
        link = await run_in_threadpool(take_back.find_link, ctx.services, token)
    else:
        link = await run_in_threadpool(change_address.find_link, ctx.services, purpose, token)
    if link is None:
        return dead_link(ctx, purpose)
    return page(
        ctx,
        template,
        language=link.account.language,
        token=token,
        username=link.account.username,
        address=link.details["address"],
        about_recovery=is_about_recovery(link),
    )


def _confirmed(ctx: Context, purpose: Purpose, outcome: object, template: str) -> Response:
    if isinstance(outcome, Changed):
        return page(ctx, template, onward=ctx.shim.settings.in_the_app(outcome.redirect_to))
    return dead_link(ctx, purpose)
