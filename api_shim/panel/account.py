"""One account, and what an admin can do to it.

Its name travels in the query, since browsers and proxies rewrite a path that holds `..` or `%2F`.
"""

from typing import Annotated, Literal

from fastapi import Query, Response
from starlette.concurrency import run_in_threadpool

from api_shim.http.context import Context
from api_shim.http.errors import HttpError, http_error_of
from api_shim.pages.forms import Text, bad_address, mismatch
from api_shim.panel.frame import address, conclude, panel_router, show, tell, way_back
from sparekey.core import caveats
from sparekey.core.account import Account
from sparekey.core.links import RESET_HOURS
from sparekey.flows import admin_accounts, admin_resets
from sparekey.flows.outcomes import Changed, Done, IssuedLink
from sparekey.flows.recovery import addresses
from sparekey.stores.abilities import CanActivate, CanChangeAddress, CanDelete, CanPromote

router = panel_router()

RECENT_EVENTS = 8

# An app's own table may hold any name at all, but PostgreSQL cannot be asked for a NUL.
Name = Annotated[str, Query(min_length=1, max_length=1024, pattern=r"^[^\x00]*$")]

_ACTIONS = {"address": CanChangeAddress, "activate": CanActivate, "promote": CanPromote, "delete": CanDelete}
_SWITCHES = {
    "activate": (admin_accounts.set_active, True, "is active"),
    "deactivate": (admin_accounts.set_active, False, "is deactivated"),
    "promote": (admin_accounts.set_admin, True, "is now an admin"),
    "demote": (admin_accounts.set_admin, False, "is no longer an admin"),
}


def page_of(name: str) -> str:
    """Returns the URL of the panel's page for this account."""
    return address("/admin/user", name=name)


@router.get("/user")
async def account_page(ctx: Context, name: Name) -> Response:
    return await show_account(ctx, name)


@router.get("/user/password")
async def password_form(ctx: Context, name: Name) -> Response:
    return await _password_page(ctx, name)


@router.post("/user/password")
async def set_password(
    ctx: Context, name: Name, password: Text = "", confirm_password: Text = ""
) -> Response:
    outcome: object = mismatch(password, confirm_password) or await ctx.run(
        admin_resets.set_password, name, password, even_if_sso=True
    )
    if isinstance(outcome, Changed):
        warning = caveats.for_admin(await ctx.caveats()) or ""
        return tell(ctx, way_back(ctx, page_of(name)), f"The password of {name} is set. {warning}".strip())
    return await _password_page(ctx, name, http_error_of(outcome))


@router.post("/user/reset")
async def mail_link(ctx: Context, name: Name) -> Response:
    outcome = await ctx.run(admin_resets.mail_link, name)
    return conclude(ctx, way_back(ctx, page_of(name)), outcome, Done, f"A link is on its way to {name}.")


@router.post("/user/link")
async def make_link(ctx: Context, name: Name) -> Response:
    """Makes a reset link and shows it in the response. A redirect would have to keep the link somewhere."""
    outcome, back = await ctx.run(admin_resets.make_link, name, RESET_HOURS), way_back(ctx, page_of(name))
    if not isinstance(outcome, IssuedLink):
        return tell(ctx, back, str(http_error_of(outcome)), "bad")
    return await show(ctx, "link", name=name, link=outcome.url, hours=RESET_HOURS, back=back)


@router.post("/user/address")
async def change_address(ctx: Context, name: Name, email: Text = "") -> Response:
    email = email.strip()
    outcome: object = (email and bad_address(email)) or await ctx.run(
        admin_accounts.set_address, name, email or None
    )
    if isinstance(outcome, Done):
        told = f"The address is {'changed' if email else 'removed'}. {outcome.warning or ''}"
        return tell(ctx, page_of(name), told.strip())
    return await show_account(ctx, name, http_error_of(outcome), email=email)


@router.get("/user/delete")
async def deletion_form(ctx: Context, name: Name) -> Response:
    ctx.services.accounts.require(CanDelete)
    return await show(ctx, "delete", account=await _find(ctx, name))


@router.post("/user/delete")
async def delete(ctx: Context, name: Name) -> Response:
    outcome = await ctx.run(admin_accounts.delete_account, name)
    return conclude(ctx, "/admin/users", outcome, Done, f"The account {name} is deleted.")


@router.post("/user/{action}")
async def switch(
    ctx: Context, name: Name, action: Literal["activate", "deactivate", "promote", "demote"]
) -> Response:
    flow, on, result = _SWITCHES[action]
    return conclude(ctx, page_of(name), await ctx.run(flow, name, on), Done, f"{name} {result}.")


async def _find(ctx: Context, name: str) -> Account:
    if account := await run_in_threadpool(ctx.services.accounts.by_name, name):
        return account
    raise HttpError(404, "There is no such account. It may have been deleted.")


async def _password_page(ctx: Context, name: str, http_error: HttpError | None = None) -> Response:
    account = await _find(ctx, name)
    return await show(ctx, "password", http_error, account=account, back=way_back(ctx, page_of(name)))


async def show_account(
    ctx: Context, name: str, http_error: HttpError | None = None, **typed: str
) -> Response:
    """Renders an account's page. `typed` holds the fields of a form that was refused."""
    services, account = ctx.services, await _find(ctx, name)
    recovery, code = await run_in_threadpool(addresses.ways_back, services, account)
    return await show(
        ctx,
        "account",
        http_error,
        account=account,
        email=typed.get("email", account.email or ""),
        recovery_email=typed.get("recovery_email", recovery.address if recovery else ""),
        recovery=recovery,
        code=code,
        locked=bool(await run_in_threadpool(services.lockouts.locked, [account])),
        unreached=await run_in_threadpool(services.unreached.rows_of, [account.id]),
        registration=await run_in_threadpool(services.registrations.of, account),
        events=await run_in_threadpool(
            services.history.events, {"username": account.username}, limit=RECENT_EVENTS
        ),
        can={action for action, needed in _ACTIONS.items() if services.accounts.ability(needed)},
    )
