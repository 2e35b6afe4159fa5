"""Authenticates requests by session cookie, bearer token or API key, and guards against CSRF."""

import hmac
from typing import Annotated

from fastapi import Depends, Response
from starlette.concurrency import run_in_threadpool

from api_shim.http.context import Context
from api_shim.http.errors import HttpError
from sparekey.core.languages import N_
from sparekey.core.links import Purpose
from sparekey.core.times import HOUR
from sparekey.flows.sign_in import Caller, recognise, sign_out
from sparekey.storage import api_keys
from sparekey.storage.api_keys import ApiKey, Scope
from sparekey.storage.sessions import csrf_token

OUR_COOKIE, RPODDER_COOKIE, CSRF_COOKIE = "session_id", "sessionid", "csrf_token"


MAIN_KEY = ApiKey("", "", "admin", 0)  # The ADMIN_API_KEY.

# The routes that a key of a lesser scope may call, by the `name` in their decorators.
_ALLOWED: dict[Scope, set[str]] = {
    "helpdesk": {"list_users", "mail_reset_link"},
    "read": {
        "metrics",
        "list_users",
        "list_deliveries",
        "list_events",
        "list_waiting_requests",
        "list_bulk_resets",
        "get_bulk_reset",
        "download_report",
    },
}


def refuse_other_origins(ctx: Context) -> None:
    """Raises 403 if a browser sent the request from an origin that is neither ours nor allowed.

    A client that sends neither Origin nor Sec-Fetch-Site passes: it is no browser, so it cannot be tricked.
    """
    origin, site = ctx.headers.get("origin"), ctx.headers.get("sec-fetch-site")
    if origin in ctx.shim.settings.origins:
        return
    if origin in (None, "null"):  # null is also what our own pages send if they hide the referrer
        allowed = site in ("same-origin", "none") or (site is None and origin is None)
    else:
        allowed = site in (None, "same-origin") and origin.partition("://")[2] == ctx.headers.get("host")
    if not allowed:
        raise HttpError(403, N_("This request came from another site, so it was refused."))


def check_csrf_token(ctx: Context, given: str | None) -> None:
    """Raises 403 if the caller is signed in by cookie and `given` is not that session's CSRF token."""
    if ctx.cookie and not _same(given, csrf_token(ctx.cookie)):
        raise HttpError(403, N_("The CSRF token is missing or wrong. Reload the page and try again."))


async def identify(ctx: Context, *, navigable: bool = False) -> Caller | None:
    """Returns who is signed in by bearer token or cookie, or None, and records the caller in `ctx`.

    A cookie sent from another origin raises 403. `navigable` makes an exception for navigation, so that a
    link on any site may lead to the page, which that site cannot read.
    """
    if bearer := _bearer(ctx):
        credentials = [(Purpose.BEARER, bearer)]
    else:
        prefix = ctx.shim.settings.cookie_prefix
        names = prefix + OUR_COOKIE, prefix + RPODDER_COOKIE, RPODDER_COOKIE
        cookies = dict.fromkeys(map(ctx.cookies.get, names))
        credentials = [(Purpose.LOGIN, token) for token in cookies if token and token.isprintable()]
    for purpose, token in credentials:
        if caller := await run_in_threadpool(recognise, ctx.services, purpose, token):
            if not bearer and not (navigable and ctx.headers.get("sec-fetch-mode") == "navigate"):
                refuse_other_origins(ctx)
            ctx.caller, ctx.actor, ctx.cookie = caller, caller.username, None if bearer else token
            return caller
    return None


async def signed_in(ctx: Context) -> Caller:
    """Returns the signed-in caller, or raises 401."""
    if caller := await identify(ctx):
        return caller
    raise HttpError(401, "Not authenticated")


async def signed_in_with_token(ctx: Context) -> Caller:
    """Returns the signed-in caller, and requires the X-CSRF-Token header of a cookie session."""
    caller = await signed_in(ctx)
    check_csrf_token(ctx, ctx.headers.get("x-csrf-token"))
    return caller


async def find_key(ctx: Context, given: str | None) -> ApiKey | None:
    """Returns the API key that `given` is, whether ADMIN_API_KEY or a stored one, or None."""
    if _same(given, ctx.shim.admin_api_key):
        return MAIN_KEY
    if given and given.startswith(api_keys.PREFIX):
        return await run_in_threadpool(ctx.services.api_keys.find, given)
    return None


async def admin(ctx: Context) -> None:
    """Requires an API key whose scope allows this route, or else an admin's session."""
    if key := await find_key(ctx, ctx.headers.get("x-api-key")) or await find_key(ctx, _bearer(ctx)):
        if key.scope not in scopes_for(ctx.scope["route"].name):
            raise HttpError(403, f"A {key.scope} key may not do this.")
        ctx.actor = key.actor
    elif not (await signed_in(ctx)).admin:
        raise HttpError(403, "This needs an admin.")
    ctx.as_admin = True


def scopes_for(route: str) -> list[Scope]:
    """Returns the scopes of the API keys that may call the route with this name."""
    return [*(scope for scope, routes in _ALLOWED.items() if route in routes), "admin"]


SignedInCaller = Annotated[Caller, Depends(signed_in)]
GuardedCaller = Annotated[Caller, Depends(signed_in_with_token)]


async def start_session(ctx: Context, response: Response, token: str) -> None:
    """Sets the cookies of a new session, and ends any session of ours whose cookie came with the request.

    Ending the old session makes a stolen copy of its cookie useless.
    """
    prefix = ctx.shim.settings.cookie_prefix
    for old in filter(None, {ctx.cookies.get(prefix + name) for name in (OUR_COOKIE, RPODDER_COOKIE)}):
        if (
            caller := await run_in_threadpool(recognise, ctx.services, Purpose.LOGIN, old)
        ) and not caller.in_app:
            ctx.actor = caller.username
            await ctx.run(sign_out, caller)
    set_cookies(ctx, response, token)


def set_cookies(ctx: Context, response: Response, token: str | None) -> None:
    """Sets the session and CSRF cookies, or deletes them if `token` is None."""
    settings = ctx.shim.settings
    cookies = {OUR_COOKIE: token, CSRF_COOKIE: token and csrf_token(token)}
    if not ctx.services.accounts.owns_sessionid_cookie:
        cookies[RPODDER_COOKIE] = token
    for name, content in cookies.items():
        response.set_cookie(
            settings.cookie_prefix + name,
            content or "",
            max_age=int(settings.session_hours * HOUR) + 1 if token else 0,
            secure=settings.base_url.startswith("https:"),
            httponly=name != CSRF_COOKIE,  # CRUDAuth's frontends read the CSRF token from its cookie.
            samesite="lax",
        )


def _bearer(ctx: Context) -> str | None:
    scheme, _, token = ctx.headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


def _same(given: str | None, expected: str) -> bool:
    """Compares two secrets in constant time."""
    return given is not None and hmac.compare_digest(given.encode(errors="replace"), expected.encode())
