"""Who could get back in without an admin, and one person's recovery address."""

from fastapi import Response
from starlette.concurrency import run_in_threadpool

from api_shim.http.context import Context
from api_shim.http.errors import http_error_of
from api_shim.pages.forms import Text, bad_address
from api_shim.panel.account import Name, page_of, show_account
from api_shim.panel.frame import PAGE, Page, panel_router, show, tell
from sparekey.flows.outcomes import Done
from sparekey.flows.recovery import admin

router = panel_router()


@router.get("/recovery")
async def show_coverage(ctx: Context, number: Page = 1) -> Response:
    counts, accounts = await run_in_threadpool(admin.coverage, ctx.services, (number - 1) * PAGE, PAGE)
    if counts["none"] and not accounts:  # The list has shrunk under its reader.
        return await show_coverage(ctx, -(-counts["none"] // PAGE))
    return await show(ctx, "recovery", counts=counts, accounts=accounts, number=number, size=PAGE)


@router.post("/user/recovery-address")
async def set_recovery_address(ctx: Context, name: Name, recovery_email: Text = "") -> Response:
    email = recovery_email.strip()
    outcome: object = (email and bad_address(email)) or await ctx.run(
        admin.set_recovery_address, name, email or None
    )
    if isinstance(outcome, Done):
        return tell(ctx, page_of(name), f"The recovery address is {'set' if email else 'removed'}.")
    return await show_account(ctx, name, http_error_of(outcome), recovery_email=email)
