"""Who may use the panel: an admin's session, or the admin key where the store cannot mark admins."""

import secrets

from fastapi import APIRouter, Response

from api_shim.http import auth
from api_shim.http.context import Visit
from api_shim.http.refusals import Refusal
from api_shim.http.rendering import page, redirect
from api_shim.http.route_classes import PageFamily
from api_shim.pages.forms import Text, visitor
from api_shim.panel import cookies
from sparekey import lists
from sparekey.accounts.store import Ability
from sparekey.core.times import HOUR
from sparekey.flows import signing_in

router = APIRouter(prefix="/admin", route_class=PageFamily, include_in_schema=False)

KEY_COOKIE = "panel_key"
KEY_SESSION_SECONDS = 8 * HOUR  # a working day; only a new admin key ends it sooner


async def admin(visit: Visit) -> None:
    if auth.is_admin_key(visit, visit.headers.get("x-api-key")):
        visit.actor = "api key"
    elif _by_key(visit):
        await _check_key_session(visit)
    elif not (await visitor(visit)).admin:
        raise Refusal(403, "The admin panel needs an admin's account.")
    visit.as_admin = True


async def admin_with_upload(visit: Visit) -> None:
    """The form token is in the body, so the room for it is made first, and only for an admin."""
    if visit.headers.get("content-type", "").startswith("multipart/form-data") and await _is_admin(visit):
        visit.max_bytes = lists.MAX_BYTES
        # A pasted list is one field, and is held in memory.
        await visit.form(max_files=1, max_fields=16, max_part_size=16 * 2**20)
    await admin(visit)


@router.get("/sign-in")
async def key_form(visit: Visit) -> Response:
    if not _by_key(visit):
        return redirect(visit, "/login?next=/admin")
    return page(visit, "panel/key.html")


@router.post("/sign-in")
async def sign_in_by_key(visit: Visit, key: Text = "") -> Response:
    auth.refuse_other_origins(visit)
    if not _by_key(visit):
        return redirect(visit, "/login?next=/admin")
    right = auth.is_admin_key(visit, key.strip())
    await visit.run(signing_in.note_key_sign_in, right)  # which counts the guess against the IP limit
    if not right:
        return page(visit, "panel/key.html", refusal=Refusal(401, "That is not the admin key."))
    response = redirect(visit, "/admin")
    cookies.give(visit, response, KEY_COOKIE, secrets.token_hex(16), KEY_SESSION_SECONDS)
    return response


@router.post("/sign-out")
async def sign_out_of_key(visit: Visit) -> Response:
    await admin(visit)
    cookies.take_back(visit, response := redirect(visit, "/admin/sign-in"), KEY_COOKIE)
    return response


def _by_key(visit: Visit) -> bool:
    return Ability.PROMOTE not in visit.services.accounts.abilities


async def _is_admin(visit: Visit) -> bool:
    if auth.is_admin_key(visit, visit.headers.get("x-api-key")):
        return True
    if _by_key(visit):
        auth.refuse_other_origins(visit)
        return cookies.read(visit, KEY_COOKIE) is not None
    return (caller := await auth.identify(visit)) is not None and caller.admin


async def _check_key_session(visit: Visit) -> None:
    if (session := cookies.read(visit, KEY_COOKIE)) is None:
        detour = Refusal(303, "Sign in first.")
        detour.headers = {"Location": f"{visit.shim.settings.prefix}/admin/sign-in"}
        raise detour
    reading = visit.method == "GET"
    if not (reading and visit.headers.get("sec-fetch-mode") == "navigate"):
        auth.refuse_other_origins(visit)
    visit.actor, visit.cookie = "api key", session
    if not reading:
        auth.check_csrf_token(visit, str((await visit.form()).get("csrf_token")))
