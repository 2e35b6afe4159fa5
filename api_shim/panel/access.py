"""Who may use the panel: an admin's session, or the admin key where the store cannot mark admins."""

import secrets

from fastapi import APIRouter, Response
from starlette.concurrency import run_in_threadpool

from api_shim.http import auth
from api_shim.http.context import Context
from api_shim.http.errors import HttpError
from api_shim.http.responses import page, redirect
from api_shim.http.route_classes import PageRoute
from api_shim.pages.forms import Text, visitor
from api_shim.panel import cookies
from sparekey import lists
from sparekey.core.times import HOUR
from sparekey.flows import sign_in
from sparekey.storage.api_keys import ApiKey

router = APIRouter(prefix="/admin", route_class=PageRoute, include_in_schema=False)

NEEDS_ADMIN_KEY = "The admin panel needs a key with the scope admin."
KEY_COOKIE = "panel_key"
KEY_SESSION_SECONDS = 8 * HOUR  # a working day; it ends sooner if its key does


async def admin(ctx: Context) -> None:
    """Requires an admin key in X-API-Key, or a panel session.

    That session is an admin's, or one opened with an admin key if the store cannot mark admins.
    """
    if key := await _admin_key(ctx, ctx.headers.get("x-api-key")):
        ctx.actor = key.actor
    elif _by_key(ctx):
        await _check_key_session(ctx)
    elif not (await visitor(ctx)).admin:
        raise HttpError(403, "The admin panel needs an admin's account.")
    ctx.as_admin = True


async def admin_with_upload(ctx: Context) -> None:
    """Checks like `admin`, and allows an admin a multipart body large enough for a list.

    The CSRF token is in the body, so the size limit is raised before that check, and only for an admin.
    """
    if ctx.headers.get("content-type", "").startswith("multipart/form-data") and await _is_admin(ctx):
        ctx.max_bytes = lists.MAX_BYTES
        # A pasted list is one field, and is held in memory.
        await ctx.form(max_files=1, max_fields=16, max_part_size=16 * 2**20)
    await admin(ctx)


@router.get("/sign-in")
async def key_form(ctx: Context) -> Response:
    if not _by_key(ctx):
        return redirect(ctx, "/login?next=/admin")
    return page(ctx, "panel/key.html")


@router.post("/sign-in")
async def sign_in_by_key(ctx: Context, key: Text = "") -> Response:
    """Opens a panel session for an admin key, if the store cannot mark admins."""
    auth.refuse_other_origins(ctx)
    found = await auth.find_key(ctx, key.strip())
    lesser = found is not None and found.scope != "admin"
    if not (_by_key(ctx) or lesser):
        return redirect(ctx, "/login?next=/admin")
    # This counts the try against the IP limit.
    await ctx.run(sign_in.note_key_sign_in, bool(found) and not lesser, found.actor if found else "api key")
    if lesser:
        return page(ctx, "panel/key.html", http_error=HttpError(403, NEEDS_ADMIN_KEY))
    if not found:
        return page(ctx, "panel/key.html", http_error=HttpError(401, "That is not the admin key."))
    response = redirect(ctx, "/admin")
    cookies.give(ctx, response, KEY_COOKIE, f"{secrets.token_hex(16)} {found.digest}", KEY_SESSION_SECONDS)
    return response


@router.post("/sign-out")
async def sign_out_of_key(ctx: Context) -> Response:
    await admin(ctx)
    cookies.take_back(ctx, response := redirect(ctx, "/admin/sign-in"), KEY_COOKIE)
    return response


async def _admin_key(ctx: Context, given: str | None) -> ApiKey | None:
    """Returns the API key that `given` is, or None. Raises 403 for a key of a lesser scope."""
    if (key := await auth.find_key(ctx, given)) and key.scope != "admin":
        raise HttpError(403, NEEDS_ADMIN_KEY)
    return key


async def _key_of_session(ctx: Context) -> ApiKey | None:
    """Returns the key that opened this panel session, or None with no session or a revoked key."""
    if (session := cookies.read(ctx, KEY_COOKIE)) is None:
        return None
    digest = session.partition(" ")[2]
    return await run_in_threadpool(ctx.services.api_keys.by_digest, digest) if digest else auth.MAIN_KEY


def _by_key(ctx: Context) -> bool:
    """Whether admins sign in with a key, because the store cannot mark accounts as admins."""
    return not ctx.services.accounts.has_admins


async def _is_admin(ctx: Context) -> bool:
    """Whether the caller is an admin, judged by the headers alone, without reading the body."""
    if await _admin_key(ctx, ctx.headers.get("x-api-key")):
        return True
    if _by_key(ctx):
        auth.refuse_other_origins(ctx)
        return await _key_of_session(ctx) is not None
    return (caller := await auth.identify(ctx)) is not None and caller.admin


async def _check_key_session(ctx: Context) -> None:
    """Requires a session opened with a key, or redirects to its sign-in form. It also checks for CSRF."""
    if (key := await _key_of_session(ctx)) is None:
        detour = HttpError(303, "Sign in first.")
        detour.headers = {"Location": f"{ctx.shim.settings.prefix}/admin/sign-in"}
        raise detour
    reading = ctx.method == "GET"
    if not (reading and ctx.headers.get("sec-fetch-mode") == "navigate"):
        auth.refuse_other_origins(ctx)
    ctx.actor, ctx.cookie = key.actor, cookies.read(ctx, KEY_COOKIE)
    if not reading:
        auth.check_csrf_token(ctx, str((await ctx.form()).get("csrf_token")))
