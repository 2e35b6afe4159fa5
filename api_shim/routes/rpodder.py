"""rpodder's routes for its users. Those for its admins are in `users`."""

import base64
from typing import Annotated

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from api_shim.http import auth, fields
from api_shim.http.context import Context
from api_shim.http.errors import HttpError, expect
from api_shim.http.route_classes import ErrorRoute
from api_shim.openapi.document import SIGNED_IN, errors
from sparekey.broker.requests import RequestType
from sparekey.core import caveats
from sparekey.core.account import username_key
from sparekey.core.links import Purpose
from sparekey.flows import change_password, registration, reset_password, sign_in
from sparekey.flows.outcomes import Changed, Done, SignedIn

router = APIRouter(
    prefix="/api/2", route_class=ErrorRoute, tags=["rpodder"], responses=errors(400, 413, 429, 503)
)

_BASIC: dict[str, object] = {"security": [{"basic": []}]}
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="Sparekey", charset="UTF-8"'}  # gpodder clients wait for it


class Status(BaseModel):
    status: str


class Warned(Status):
    warning: fields.Caveat = None


class Profile(BaseModel):
    username: str
    email: str | None
    is_admin: bool
    is_active: bool


class OldAndNew(BaseModel):
    old_password: Annotated[
        fields.OptionalPassword, Field(description="A fresh SSO session may leave it out.")
    ] = None
    new_password: fields.Password


class Forgotten(BaseModel):
    email: Annotated[fields.Typed, Field(examples=["sample@example.com"])]
    altcha: fields.Solution = None


class NewPassword(BaseModel):
    token: fields.LinkToken
    new_password: fields.Password


class SignUp(BaseModel):
    username: fields.Username
    password: fields.Password
    email: fields.OptionalAddress = None
    altcha: fields.Solution = None


@router.post("/password-reset", name="request_password_reset")
async def request_password_reset(ctx: Context, body: Forgotten) -> Status:
    """Mails a reset link. The answer is the same whether or not the account exists."""
    await ctx.enqueue(RequestType.RESET, body.email)
    return Status(status="if the email exists, a reset link was sent")


@router.post(
    "/password-reset/confirm",
    name="confirm_password_reset",
    response_model_exclude_none=True,
    responses=errors(e400="The password is refused.", e404="The token is bad."),
)
async def confirm_password_reset(ctx: Context, body: NewPassword) -> Warned:
    """Sets the new password, spends the token and ends every session."""
    expect(Changed, await ctx.run(reset_password.confirm_reset, body.token, body.new_password), bad_link=404)
    return Warned(status="password reset", warning=caveats.for_owner(await ctx.caveats()))


@router.post(
    "/auth/{username:path}/login.json",
    name="basic_login",
    responses=errors(403, e401="Wrong credentials."),
    openapi_extra=_BASIC,
)
async def basic_login(ctx: Context, response: Response, username: fields.Line) -> Status:
    """Opens a cookie session."""
    await auth.start_session(ctx, response, (await _sign_in(ctx, username)).token)
    return Status(status="ok")


@router.post(
    "/auth/{username:path}/logout.json", name="basic_logout", responses=errors(401, 403), openapi_extra=_BASIC
)
async def basic_logout(ctx: Context, response: Response, username: fields.Line) -> Status:
    """Ends the cookie's session. Without one, it only checks the credentials."""
    if (caller := await auth.identify(ctx)) is None:
        session = await _sign_in(ctx, username)
        ctx.actor = session.username
        caller = await run_in_threadpool(sign_in.recognise, ctx.services, Purpose.LOGIN, session.token)
    if caller:
        await ctx.run(sign_in.sign_out, caller)
    auth.set_cookies(ctx, response, None)
    return Status(status="ok")


@router.get("/me", name="profile", responses=errors(401, 403), openapi_extra=SIGNED_IN)
async def profile(caller: auth.SignedInCaller) -> Profile:
    """The account of this session."""
    return Profile(username=caller.username, email=caller.email, is_admin=caller.admin, is_active=True)


@router.post(
    "/me/password",
    name="change_my_password",
    responses=errors(401, e403="A wrong or missing old password."),
    openapi_extra=SIGNED_IN,
)
async def change_my_password(ctx: Context, caller: auth.SignedInCaller, body: OldAndNew) -> Status:
    """Changes the password. This session stays and the others end."""
    outcome = await ctx.run(change_password.change_password, caller, body.old_password, body.new_password)
    expect(Changed, outcome, wrong_current=403, no_password=403, stale=403)
    return Status(status="password changed")


@router.post(
    "/register",
    name="sign_up",
    status_code=201,
    responses=errors(e403="Registration is closed.", e409="The username is taken."),
)
async def sign_up(ctx: Context, body: SignUp) -> Status:
    """Registers an account.

    The answer is the same whether or not the address is taken. If it is, its owner gets a notice.
    """
    await ctx.check_challenge()
    expect(
        Done,
        await ctx.run(registration.register, body.username, body.email, body.password),
        closed=403,
        no_address=400,
    )
    return Status(status="pending_activation" if ctx.shim.settings.registration == "invite" else "active")


async def _sign_in(ctx: Context, username: str) -> SignedIn:
    """Signs in with the HTTP Basic credentials, which must be for the username in the path."""
    auth.refuse_other_origins(ctx)
    scheme, _, encoded = ctx.headers.get("authorization", "").partition(" ")
    try:
        name, _, password = base64.b64decode(encoded).decode().partition(":")
    except ValueError:
        name = password = ""
    if scheme.lower() != "basic" or not name or username_key(name) != username_key(username):
        http_error = HttpError(401, "Send HTTP Basic credentials for the user in the path.")
        http_error.headers = _CHALLENGE
        raise http_error
    return expect(SignedIn, await ctx.run(sign_in.sign_in, username, password))
