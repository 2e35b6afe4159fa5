"""Signing in, up and out, and changing one's own password."""

from typing import Any
from urllib.parse import quote

from fastapi import APIRouter, Response
from starlette.concurrency import run_in_threadpool

from api_shim.http import auth
from api_shim.http.context import Context
from api_shim.http.errors import HttpError, http_error_of
from api_shim.http.responses import page, redirect
from api_shim.http.route_classes import PageRoute
from api_shim.pages.forms import Text, Visitor, bad_name_or_address, mismatch, unsolved
from api_shim.pages.reset_password import dead_link
from sparekey.core import links
from sparekey.core.languages import N_
from sparekey.core.links import Purpose
from sparekey.flows import admin_accounts, change_address, change_password, registration, sign_in
from sparekey.flows.outcomes import BadLink, Changed, Done, SignedIn

router = APIRouter(route_class=PageRoute, include_in_schema=False)

NOT_HTTPS = N_(
    "Your browser did not keep the sign-in, which needs HTTPS. Open this page at its https address."
)


@router.get("/")
async def home(ctx: Context, caller: Visitor) -> Response:
    return redirect(ctx, "/admin" if caller.admin else "/settings")


@router.get("/login")
async def sign_in_form(ctx: Context, next: str = "/") -> Response:
    """Shows the sign-in form. With `?entered`, it checks that the browser kept a new session's cookie."""
    if "entered" not in ctx.query_params:
        return _sign_in_page(ctx, "", next)
    if await auth.identify(ctx, navigable=True):
        return redirect(ctx, links.relative_path(next) or "/")
    return _sign_in_page(ctx, "", next, HttpError(400, NOT_HTTPS))


async def after_sign_in(ctx: Context, outcome: object, username: str, onward: str) -> Response:
    """Answers the sign-in form: redirects to `onward` with a session, or shows the form with the error.

    The form posts to CRUDAuth's /login, which recognises it by its `next` field and calls this.
    """
    if isinstance(outcome, SignedIn):
        path = links.relative_path(onward) or "/"
        schemes = (ctx.headers.get("origin", ""), f"{ctx.headers.get('x-forwarded-proto', ctx.url.scheme)}:")
        if ctx.shim.settings.base_url.startswith("https:") and not any(
            each.startswith("https:") for each in schemes
        ):
            # Over plain HTTP the browser may drop the Secure cookie, so /login checks that it was kept.
            path = f"/login?entered&next={quote(path)}"
        return await _enter(ctx, outcome, path)
    return _sign_in_page(ctx, username, onward, http_error_of(outcome))


@router.post("/sign-out")
async def sign_out(ctx: Context, caller: Visitor) -> Response:
    await ctx.run(sign_in.sign_out, caller)
    auth.set_cookies(ctx, response := redirect(ctx, "/login"), None)
    return response


@router.get("/settings")
async def settings_form(ctx: Context, caller: Visitor) -> Response:
    return await settings_page(ctx, caller)


@router.post("/settings")
async def save_password(
    ctx: Context,
    caller: Visitor,
    current_password: Text = "",
    password: Text = "",
    confirm_password: Text = "",
) -> Response:
    current = current_password or None
    outcome: object = mismatch(password, confirm_password) or await ctx.run(
        change_password.change_password, caller, current, password
    )
    if isinstance(outcome, Changed):
        return redirect(ctx, "/settings?changed")
    return await settings_page(ctx, caller, http_error_of(outcome, wrong_current=403, stale=403))


@router.get("/register")
@router.get("/sign-up")
async def sign_up_form(ctx: Context) -> Response:
    if ctx.shim.settings.registration == "closed":
        raise http_error_of(registration.CLOSED, closed=403)
    return page(ctx, "sign_up.html", username="", email="")


@router.post("/sign-up")
async def sign_up(
    ctx: Context, username: Text = "", email: Text = "", password: Text = "", confirm_password: Text = ""
) -> Response:
    outcome: object = (
        bad_name_or_address(username, email)
        or mismatch(password, confirm_password)
        or await unsolved(ctx)
        or await ctx.run(registration.register, username.strip(), email.strip() or None, password)
    )
    if isinstance(outcome, Done):
        waits = ctx.shim.settings.registration == "invite"
        return page(ctx, "signed_up.html", waits=waits)
    return page(
        ctx, "sign_up.html", http_error=http_error_of(outcome, closed=403), username=username, email=email
    )


@router.get("/sso/{token}")
async def handoff_form(ctx: Context, token: str) -> Response:
    """Shows the page of an SSO sign-in link. Only posting its form spends the link."""
    link = await run_in_threadpool(ctx.services.sessions.find_link, Purpose.HANDOFF, token)
    return (
        page(ctx, "handoff.html", language=link.account.language, token=token, username=link.account.username)
        if link
        else dead_link(ctx, Purpose.HANDOFF)
    )


@router.post("/sso/{token}")
async def handoff(ctx: Context, token: str) -> Response:
    """Spends an SSO sign-in link, and signs its account in."""
    if "sec-fetch-site" in ctx.headers:  # without it, our own page's `Origin: null` looks foreign
        auth.refuse_other_origins(ctx)
    outcome = await ctx.run(sign_in.sign_in_by_link, token)
    return (
        await _enter(ctx, outcome, "/settings")
        if isinstance(outcome, SignedIn)
        else dead_link(ctx, Purpose.HANDOFF)
    )


@router.get("/setup/{token}")
async def setup_form(ctx: Context, token: str) -> Response:
    link = await run_in_threadpool(ctx.services.sessions.find_link, Purpose.SETUP, token)
    return (
        page(ctx, "setup.html", token=token, username="", email="") if link else dead_link(ctx, Purpose.SETUP)
    )


@router.post("/setup/{token}")
async def setup(
    ctx: Context,
    token: str,
    username: Text = "",
    email: Text = "",
    password: Text = "",
    confirm_password: Text = "",
) -> Response:
    """Spends the setup link to create the first admin, and signs that admin in."""
    outcome: object = (
        bad_name_or_address(username, email)
        or mismatch(password, confirm_password)
        or await ctx.run(
            admin_accounts.add_first_admin, token, username.strip(), email.strip() or None, password
        )
    )
    if isinstance(outcome, SignedIn):
        return await _enter(ctx, outcome, "/admin")
    if isinstance(outcome, BadLink):
        return dead_link(ctx, Purpose.SETUP)
    return page(
        ctx, "setup.html", http_error=http_error_of(outcome), token=token, username=username, email=email
    )


def _sign_in_page(ctx: Context, username: str, onward: str, http_error: HttpError | None = None) -> Response:
    settings = ctx.shim.settings
    offers: dict[str, Any] = {
        "offers_reset": settings.show_forgot_link,
        "offers_sign_up": settings.registration != "closed",
    }
    return page(
        ctx,
        "sign_in.html",
        http_error=http_error,
        username=username,
        next=links.relative_path(onward) or "/",
        **offers,
    )


async def settings_page(
    ctx: Context, caller: sign_in.Caller, http_error: HttpError | None = None, *, about_address: bool = False
) -> Response:
    """Renders the caller's settings. `about_address` says that the error is the address form's."""
    account = await run_in_threadpool(ctx.services.accounts.by_id, caller.account_id)
    language, changed = account.language if account else None, "changed" in ctx.query_params
    offered = change_address.is_offered(ctx.services)
    return page(
        ctx,
        "settings.html",
        http_error=http_error,
        language=language,
        changed=changed,
        offers_address=offered,
        about_address=about_address,
    )


async def _enter(ctx: Context, session: SignedIn, path: str) -> Response:
    """Redirects to `path` with the new session's cookies."""
    await auth.start_session(ctx, response := redirect(ctx, path), session.token)
    return response
