"""Asking for a link, and using one. No cookie gives these forms authority, so they need no form token."""

from fastapi import APIRouter, Response
from starlette.concurrency import run_in_threadpool

from api_shim.http.context import Visit
from api_shim.http.refusals import Refusal, refusal_of
from api_shim.http.rendering import page
from api_shim.http.route_classes import PageFamily
from api_shim.pages.forms import Text, bad_address, mismatch
from sparekey.broker.requests import Wish
from sparekey.core.account import checked_username
from sparekey.core.languages import N_
from sparekey.core.links import Purpose
from sparekey.flows import redeeming
from sparekey.flows.outcomes import BadLink, Changed

router = APIRouter(route_class=PageFamily, include_in_schema=False)


@router.get("/forgot-password")
async def forgot_form(visit: Visit) -> Response:
    return page(visit, "forgot.html")


@router.post("/forgot-password")
async def forgot(visit: Visit, username: Text = "", email: Text = "") -> Response:
    try:
        typed = checked_username(username or email)
    except ValueError:
        return page(visit, "forgot.html", refusal=Refusal(400, N_("Enter your username or email address.")))
    await visit.enqueue(Wish.RESET_BY_NAME, typed)
    return page(visit, "asked.html", can_mail=visit.services.can_mail, again="/forgot-password")


@router.get("/reset-password")
async def rpodder_reset_form(visit: Visit, token: str = "") -> Response:
    return await (reset_form(visit, token) if token else forgot_form(visit))


@router.get("/reset/{token}")
async def reset_form(visit: Visit, token: str) -> Response:
    return await _link_form(visit, Purpose.RESET, token)


@router.post("/reset/{token}")
async def reset(visit: Visit, token: str, password: Text = "", confirm_password: Text = "") -> Response:
    return await _use_link(visit, Purpose.RESET, token, password, confirm_password)


@router.get("/resend-activation")
async def resend_form(visit: Visit) -> Response:
    return page(visit, "resend.html")


@router.post("/resend-activation")
async def resend(visit: Visit, email: Text = "") -> Response:
    if refusal := bad_address(email):
        return page(visit, "resend.html", refusal=refusal)
    await visit.enqueue(Wish.ACTIVATION, email)
    return page(visit, "asked.html", can_mail=visit.services.can_mail, again="/resend-activation")


@router.get("/api/2/activate")
async def rpodder_activation_form(visit: Visit, token: str = "") -> Response:
    return await activation_form(visit, token)


@router.get("/activate/{token}")
async def activation_form(visit: Visit, token: str) -> Response:
    return await _link_form(visit, Purpose.ACTIVATE, token)


@router.post("/activate/{token}")
async def activate(visit: Visit, token: str, password: Text = "", confirm_password: Text = "") -> Response:
    """Always passes a password on, so that one which a stranger registered cannot go live."""
    return await _use_link(visit, Purpose.ACTIVATE, token, password, confirm_password)


async def _link_form(visit: Visit, purpose: Purpose, token: str, refusal: Refusal | None = None) -> Response:
    link = await run_in_threadpool(redeeming.find_link, visit.services, purpose, token)
    if link is None:
        return dead_link(visit, purpose)
    waiting = await run_in_threadpool(visit.services.registrations.of, link.account)
    facts = {"token": token, "username": link.account.username, "waiting": waiting}
    return page(visit, f"{purpose}.html", refusal=refusal, language=link.account.language, **facts)


async def _use_link(visit: Visit, purpose: Purpose, token: str, password: str, repeated: str) -> Response:
    # Once the link is spent, nothing leads to the account and its language.
    link = None if visit.language else await run_in_threadpool(visit.services.sessions.find, purpose, token)
    confirm = redeeming.confirm_reset if purpose is Purpose.RESET else redeeming.confirm_activation
    outcome: object = mismatch(password, repeated) or await visit.run(confirm, token, password)
    if isinstance(outcome, Changed):
        language = link.account.language if link else None
        return page(visit, "done.html", language=language, purpose=purpose, onward=outcome.redirect_to)
    if isinstance(outcome, BadLink):
        return dead_link(visit, purpose)
    return await _link_form(visit, purpose, token, refusal_of(outcome))


def dead_link(visit: Visit, purpose: Purpose) -> Response:
    response = page(visit, "dead_link.html", purpose=purpose)
    response.status_code = 400
    return response
