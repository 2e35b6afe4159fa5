"""The pages for requesting and using reset and activation links.

No cookie gives these forms authority, so they need no CSRF token.
"""

from typing import Any

from fastapi import APIRouter, Response
from starlette.concurrency import run_in_threadpool

from api_shim.http.context import Context
from api_shim.http.errors import HttpError, http_error_of
from api_shim.http.responses import page, redirect
from api_shim.http.route_classes import PageRoute
from api_shim.pages.forms import Text, bad_address, mismatch, unsolved
from sparekey.broker.requests import RequestType
from sparekey.core.account import as_meant, checked_username
from sparekey.core.languages import N_
from sparekey.core.links import Purpose, bare_token
from sparekey.flows import codes, reset_password
from sparekey.flows.outcomes import BadLink, Changed, IssuedLink
from sparekey.flows.recovery.codes import redeem_recovery_code

router = APIRouter(route_class=PageRoute, include_in_schema=False)

WRONG_CODE = N_("This code is wrong, has expired or has been used.")


@router.get("/forgot-password")
async def forgot_form(ctx: Context) -> Response:
    return page(ctx, "forgot.html")


@router.post("/forgot-password")
async def forgot(ctx: Context, username: Text = "", email: Text = "") -> Response:
    try:
        typed = checked_username(as_meant(username or email))
    except ValueError:
        return page(
            ctx, "forgot.html", http_error=HttpError(400, N_("Enter your username or email address."))
        )
    if http_error := await unsolved(ctx):
        return page(ctx, "forgot.html", http_error=http_error)
    await ctx.enqueue(RequestType.RESET_BY_NAME, typed)
    if ctx.shim.settings.reset_method != "link" and ctx.services.can_mail:
        return page(ctx, "code.html", username="", asked=True)  # The same bytes, whatever was typed.
    return page(ctx, "asked.html", again="/forgot-password")


@router.get("/reset-code")
async def code_form(ctx: Context) -> Response:
    return page(ctx, "code.html", username="", asked=False)


@router.post("/reset-code")
async def use_code(ctx: Context, username: Text = "", email: Text = "", code: Text = "") -> Response:
    """Exchanges a mailed code for a reset link, and redirects to it."""
    typed = as_meant(username or email)[:1000]
    if isinstance(
        outcome := await ctx.run(codes.redeem_code, typed, code[:100], by_name_too=True), IssuedLink
    ):
        return redirect(ctx, f"/reset/{outcome.token}")
    return page(ctx, "code.html", http_error=HttpError(400, WRONG_CODE), username=typed, asked=False)


@router.get("/recovery-code")
async def recovery_code_form(ctx: Context) -> Response:
    if not ctx.shim.settings.recovery_codes:
        raise HttpError(404, N_("There is no such page."))
    return page(ctx, "recovery_code.html", username="")


@router.post("/recovery-code")
async def use_recovery_code(ctx: Context, username: Text = "", code: Text = "") -> Response:
    """Exchanges a saved recovery code for a reset link, and redirects to it."""
    typed = as_meant(username)[:1000]
    if isinstance(outcome := await ctx.run(redeem_recovery_code, typed, code[:200]), IssuedLink):
        return redirect(ctx, f"/reset/{outcome.token}")
    http_error = (
        HttpError(400, WRONG_CODE) if isinstance(outcome, BadLink) else http_error_of(outcome, off=403)
    )
    return page(ctx, "recovery_code.html", http_error=http_error, username=typed)


@router.get("/reset-password")
async def rpodder_reset_form(ctx: Context, token: str = "") -> Response:
    """Serves rpodder's reset URL: the form for a new password with a token, else the request form."""
    return await (reset_form(ctx, bare_token(token)) if token else forgot_form(ctx))


@router.get("/reset/{token}")
async def reset_form(ctx: Context, token: str) -> Response:
    return await link_form(ctx, Purpose.RESET, token)


@router.post("/reset/{token}")
async def reset(ctx: Context, token: str, password: Text = "", confirm_password: Text = "") -> Response:
    return await _use_link(ctx, Purpose.RESET, token, password, confirm_password)


@router.get("/resend-activation")
async def resend_form(ctx: Context) -> Response:
    return page(ctx, "resend.html")


@router.post("/resend-activation")
async def resend(ctx: Context, email: Text = "") -> Response:
    if http_error := bad_address(as_meant(email)) or await unsolved(ctx):
        return page(ctx, "resend.html", http_error=http_error)
    await ctx.enqueue(RequestType.ACTIVATION, email)
    return page(ctx, "asked.html", again="/resend-activation")


@router.get("/api/2/activate")
async def rpodder_activation_form(ctx: Context, token: str = "") -> Response:
    return await activation_form(ctx, bare_token(token))


@router.get("/activate/{token}")
async def activation_form(ctx: Context, token: str) -> Response:
    return await link_form(ctx, Purpose.ACTIVATE, token)


@router.post("/activate/{token}")
async def activate(ctx: Context, token: str, password: Text = "", confirm_password: Text = "") -> Response:
    """Spends an activation link.

    It always passes the form's password to the flow, even an empty one, so that a password which a stranger
    registered cannot go live.
    """
    return await _use_link(ctx, Purpose.ACTIVATE, token, password, confirm_password)


async def link_form(
    ctx: Context,
    purpose: Purpose,
    token: str,
    http_error: HttpError | None = None,
    notice: str | None = None,
    caveat: str | None = None,
) -> Response:
    """Renders the form behind a reset or activation link, without spending the link."""
    link = await run_in_threadpool(reset_password.find_link, ctx.services, purpose, token)
    if link is None:
        return dead_link(ctx, purpose)
    waiting = await run_in_threadpool(ctx.services.registrations.of, link.account)
    facts: dict[str, Any] = {
        "token": token,
        "username": link.account.username,
        "waiting": waiting,
        "notice": notice,
        "caveat": caveat,
    }
    facts["needs_password"] = link.account.needs_password
    return page(ctx, f"{purpose}.html", http_error=http_error, language=link.account.language, **facts)


async def _use_link(ctx: Context, purpose: Purpose, token: str, password: str, repeated: str) -> Response:
    """Spends a link with the chosen password, and renders the result or the form with its error."""
    # Look up the account's language first: once the link is spent, nothing leads to the account.
    link = None if ctx.language else await run_in_threadpool(ctx.services.sessions.find_link, purpose, token)
    confirm = reset_password.confirm_reset if purpose is Purpose.RESET else reset_password.confirm_activation
    outcome: object = mismatch(password, repeated) or await ctx.run(confirm, token, password, on_page=True)
    if isinstance(outcome, Changed):
        language = link.account.language if link else None
        caveats = await ctx.caveats() if purpose is Purpose.RESET else []
        return page(
            ctx,
            "done.html",
            language=language,
            purpose=purpose,
            onward=ctx.shim.settings.in_the_app(outcome.redirect_to),
            caveats=caveats,
            outcome=outcome,
        )
    if isinstance(outcome, BadLink):
        return dead_link(ctx, purpose)
    return await link_form(ctx, purpose, token, http_error_of(outcome))


def dead_link(ctx: Context, purpose: Purpose) -> Response:
    """Renders the page for a link that is unknown, used or expired, with the status 400."""
    response = page(ctx, "dead_link.html", purpose=purpose)
    response.status_code = 400
    return response
