"""Finding accounts, inviting people, and the requests that wait for an admin."""

from typing import Any, Literal

from fastapi import Response
from starlette.concurrency import run_in_threadpool

from api_shim.http import fields
from api_shim.http.context import Context
from api_shim.http.errors import http_error_of
from api_shim.pages.forms import Text, bad_name_or_address
from api_shim.panel.account import Name, page_of
from api_shim.panel.frame import PAGE, Page, address, conclude, panel_router, show, tell, way_back, within
from sparekey.flows import account_list, admin_accounts, admin_resets
from sparekey.flows.outcomes import Done
from sparekey.flows.recovery.contacts import with_recovery
from sparekey.services import ShimServices
from sparekey.stores.abilities import CanRegister

COUNT_AHEAD = 1000  # A slow count stops at the next multiple of this beyond the page.

router = panel_router()


@router.get("/users")
async def list_users(
    ctx: Context, search: fields.Line = "", locked: Literal["", "true", "false"] = "", number: Page = 1
) -> Response:
    wanted = locked == "true" if locked else None
    found = await run_in_threadpool(_users, ctx.services, search := search.strip(), wanted, number)
    here = address("/admin/users", search=search, locked=locked, page=found["number"] > 1 and found["number"])
    can_invite = bool(ctx.services.accounts.ability(CanRegister))
    return await show(ctx, "users", search=search, locked=locked, here=here, can_invite=can_invite, **found)


@router.get("/users/invite")
async def invitation_form(ctx: Context) -> Response:
    ctx.services.accounts.require(CanRegister)
    return await show(ctx, "invite", username="", email="")


@router.post("/users/invite")
async def invite(ctx: Context, username: Text = "", email: Text = "") -> Response:
    username, email = username.strip(), email.strip()
    outcome: object = bad_name_or_address(username, email) or await ctx.run(
        admin_accounts.add_account, username, email or None, None
    )
    if not isinstance(outcome, admin_accounts.Added):
        return await show(ctx, "invite", http_error_of(outcome), username=username, email=email)
    if outcome.mailed:
        return tell(
            ctx, page_of(username), f"An invitation is on its way to {email}. {outcome.warning or ''}"
        )
    return tell(
        ctx,
        page_of(username),
        f"The account is made, but cannot be mailed. Copy a link for it. {outcome.warning or ''}",
    )


@router.get("/requests")
async def list_requests(ctx: Context, number: Page = 1) -> Response:
    total = await run_in_threadpool(ctx.services.help_requests.count)
    number = within(number, total)
    requests = await run_in_threadpool(ctx.services.help_requests.page, (number - 1) * PAGE, PAGE)
    here = address("/admin/requests", page=number > 1 and number)
    return await show(ctx, "requests", requests=requests, total=total, number=number, size=PAGE, here=here)


@router.post("/requests/dismiss")
async def dismiss(ctx: Context, account_id: Name) -> Response:
    outcome = await ctx.run(admin_resets.dismiss_request, account_id)
    return conclude(ctx, way_back(ctx, "/admin/requests"), outcome, Done, "The request is dismissed.")


def _users(services: ShimServices, search: str, locked: bool | None, number: int) -> dict[str, Any]:
    most = (number * PAGE // COUNT_AHEAD + 1) * COUNT_AHEAD
    accounts, total = account_list.page(
        services, search, locked, (number - 1) * PAGE, PAGE, count_up_to=most + 1
    )
    if (last := within(number, total)) != number:
        return _users(services, search, locked, last)
    reached = with_recovery(services, (account for account, _ in accounts))
    accounts = [(reached[account.id], is_locked) for account, is_locked in accounts]
    pending = services.registrations.among(account for account, _ in accounts)
    pager = {"total": total, "is_cut_short": total == most + 1, "number": number, "size": PAGE}
    return {"accounts": accounts, "pending": pending, **pager}
