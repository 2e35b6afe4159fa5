"""Signing in, up and out, and changing one's own password."""

from typing import Any

from fastapi import APIRouter, Response
from starlette.concurrency import run_in_threadpool

from api_shim.http import auth
from api_shim.http.context import Visit
from api_shim.http.refusals import Refusal, refusal_of
from api_shim.http.rendering import page, redirect
from api_shim.http.route_classes import PageFamily
from api_shim.pages.forms import Text, Visitor, bad_name_or_address, mismatch
from api_shim.pages.recovery import dead_link
from sparekey.core import links
from sparekey.core.links import Purpose
from sparekey.flows import admin_accounts, changing, registering, signing_in
from sparekey.flows.outcomes import BadLink, Changed, Done, SignedIn

router = APIRouter(route_class=PageFamily, include_in_schema=False)


@router.get("/")
async def home(visit: Visit, caller: Visitor) -> Response:
    return redirect(visit, "/admin" if caller.admin else "/settings")


@router.get("/login")
async def sign_in_form(visit: Visit, next: str = "/") -> Response:
    return _sign_in_page(visit, "", next)


def after_sign_in(visit: Visit, outcome: object, username: str, onward: str) -> Response:
    """The form posts to CRUDAuth's /login, which knows it by its `next` field."""
    if isinstance(outcome, SignedIn):
        return _enter(visit, outcome, links.relative_path(onward) or "/")
    return _sign_in_page(visit, username, onward, refusal_of(outcome))


@router.post("/sign-out")
async def sign_out(visit: Visit, caller: Visitor) -> Response:
    await visit.run(signing_in.sign_out, caller)
    auth.set_cookies(visit, response := redirect(visit, "/login"), None)
    return response


@router.get("/settings")
async def settings_form(visit: Visit, caller: Visitor) -> Response:
    return await _settings_page(visit, caller)


@router.post("/settings")
async def change_password(
    visit: Visit,
    caller: Visitor,
    current_password: Text = "",
    password: Text = "",
    confirm_password: Text = "",
) -> Response:
    current = current_password or None
    outcome: object = mismatch(password, confirm_password) or await visit.run(
        changing.change_password, caller, current, password
    )
    if isinstance(outcome, Changed):
        return redirect(visit, "/settings?changed")
    return await _settings_page(visit, caller, refusal_of(outcome, wrong_current=403, stale=403))


@router.get("/register")
@router.get("/sign-up")
async def sign_up_form(visit: Visit) -> Response:
    if visit.shim.settings.registration == "closed":
        raise refusal_of(registering.CLOSED, closed=403)
    return page(visit, "sign_up.html", username="", email="")


@router.post("/sign-up")
async def sign_up(
    visit: Visit, username: Text = "", email: Text = "", password: Text = "", confirm_password: Text = ""
) -> Response:
    outcome: object = (
        bad_name_or_address(username, email)
        or mismatch(password, confirm_password)
        or await visit.run(registering.register, username.strip(), email.strip() or None, password)
    )
    if isinstance(outcome, Done):
        waits = visit.shim.settings.registration == "invite"
        return page(visit, "signed_up.html", waits=waits, can_mail=visit.services.can_mail)
    return page(
        visit, "sign_up.html", refusal=refusal_of(outcome, closed=403), username=username, email=email
    )


@router.get("/sso/{token}")
async def handoff_form(visit: Visit, token: str) -> Response:
    link = await run_in_threadpool(visit.services.sessions.find, Purpose.HANDOFF, token)
    return (
        page(
            visit, "handoff.html", language=link.account.language, token=token, username=link.account.username
        )
        if link
        else dead_link(visit, Purpose.HANDOFF)
    )


@router.post("/sso/{token}")
async def handoff(visit: Visit, token: str) -> Response:
    if "sec-fetch-site" in visit.headers:  # without it, our own page's `Origin: null` looks foreign
        auth.refuse_other_origins(visit)
    outcome = await visit.run(signing_in.sign_in_by_link, token)
    return (
        _enter(visit, outcome, "/settings")
        if isinstance(outcome, SignedIn)
        else dead_link(visit, Purpose.HANDOFF)
    )


@router.get("/setup/{token}")
async def setup_form(visit: Visit, token: str) -> Response:
    link = await run_in_threadpool(visit.services.sessions.find, Purpose.SETUP, token)
    return (
        page(visit, "setup.html", token=token, username="", email="")
        if link
        else dead_link(visit, Purpose.SETUP)
    )


@router.post("/setup/{token}")
async def setup(
    visit: Visit,
    token: str,
    username: Text = "",
    email: Text = "",
    password: Text = "",
    confirm_password: Text = "",
) -> Response:
    outcome: object = (
        bad_name_or_address(username, email)
        or mismatch(password, confirm_password)
        or await visit.run(
            admin_accounts.add_first_admin, token, username.strip(), email.strip() or None, password
        )
    )
    if isinstance(outcome, SignedIn):
        return _enter(visit, outcome, "/admin")
    if isinstance(outcome, BadLink):
        return dead_link(visit, Purpose.SETUP)
    return page(visit, "setup.html", refusal=refusal_of(outcome), token=token, username=username, email=email)


def _sign_in_page(visit: Visit, username: str, onward: str, refusal: Refusal | None = None) -> Response:
    settings = visit.shim.settings
    offers: dict[str, Any] = {
        "offers_reset": settings.show_forgot_link,
        "offers_sign_up": settings.registration != "closed",
    }
    return page(
        visit,
        "sign_in.html",
        refusal=refusal,
        username=username,
        next=links.relative_path(onward) or "/",
        **offers,
    )


async def _settings_page(visit: Visit, caller: signing_in.Caller, refusal: Refusal | None = None) -> Response:
    account = await run_in_threadpool(visit.services.accounts.by_id, caller.account_id)
    language, changed = account.language if account else None, "changed" in visit.query_params
    return page(visit, "settings.html", refusal=refusal, language=language, changed=changed)


def _enter(visit: Visit, session: SignedIn, path: str) -> Response:
    auth.set_cookies(visit, response := redirect(visit, path), session.token)
    return response
