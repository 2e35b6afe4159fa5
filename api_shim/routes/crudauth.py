"""The routes of CRUDAuth's API: password resets, sessions, sign-up and changes of address."""

from typing import Annotated

from fastapi import APIRouter, Form, Response
from pydantic import BaseModel, Field
from pydantic.json_schema import SkipJsonSchema

from api_shim.http import auth, fields
from api_shim.http.context import Context
from api_shim.http.errors import expect
from api_shim.http.route_classes import Detail, DetailRoute
from api_shim.openapi.document import SIGNED_IN, details
from api_shim.pages import account
from sparekey.broker.requests import RequestType
from sparekey.core import caveats, links
from sparekey.flows import change_address, change_password, registration, reset_password, sign_in
from sparekey.flows.outcomes import Changed, Done, SignedIn
from sparekey.storage.sessions import csrf_token

router = APIRouter(route_class=DetailRoute, tags=["CRUDAuth"], responses=details(400, 413, 422, 429, 503))

_RESET_SENT = b'{"detail":"If an account exists, a password reset email has been sent."}'
_BAD_LINK = details(
    e400="The token is bad, used or expired.", e422="The password is refused. The token stays good."
)
_WRONG_PASSWORD = details(e401="A wrong password, or an unknown user.")


class LinkRequest(BaseModel):
    email: fields.PastedAddress
    altcha: fields.Solution = None
    redirect_to: Annotated[
        fields.Text | None, Field(description="A relative path. Others are dropped.", examples=["/welcome"])
    ] = None


class Reset(BaseModel):
    token: fields.LinkToken
    new_password: fields.Password


class Verification(BaseModel):
    token: fields.LinkToken
    password: Annotated[
        fields.OptionalPassword, Field(description="For an account that is not active yet, or has none.")
    ] = None


class Confirmed(Detail):
    redirect_to: str | None = None


class ResetConfirmed(Confirmed):
    warning: fields.Caveat = None
    recovery_code: Annotated[
        str | None, Field(description="The new one, if the token came from a recovery code. Show it now.")
    ] = None


class Credentials(BaseModel):
    username: fields.Typed
    password: fields.Password


class SignInForm(Credentials):
    next: SkipJsonSchema[fields.Text | None] = None  # only our own page sends it


class Session(BaseModel):
    id: int | str
    username: str
    csrf_token: str


class Bearer(BaseModel):
    access_token: str
    token_type: str


class Me(BaseModel):
    user_id: int | str
    username: str
    email: str | None
    is_superuser: bool


class FirstPassword(BaseModel):
    new_password: fields.Password


class PasswordChange(FirstPassword):
    current_password: fields.Password


class Registration(BaseModel):
    username: fields.Username
    email: fields.Address
    password: fields.Password
    altcha: fields.Solution = None


class AddressChange(BaseModel):
    new_email: fields.Address
    password: fields.Password
    redirect_to: fields.Text | None = None


class AddressConfirmation(BaseModel):
    token: fields.LinkToken


@router.post("/password/reset-request", name="request_reset", response_model=Detail)
async def request_reset(ctx: Context, body: LinkRequest) -> Response:
    """Mails a reset link. The answer is the same whether or not the account exists."""
    await ctx.enqueue(RequestType.RESET, body.email, body.redirect_to)
    return Response(_RESET_SENT, media_type="application/json")


@router.post("/login", name="log_in", response_model=Session, responses=_WRONG_PASSWORD | details(403))
async def log_in(ctx: Context, form: Annotated[SignInForm, Form()]) -> Response:
    """Opens a cookie session, by username or address."""
    ctx.as_page = form.next is not None
    auth.refuse_other_origins(ctx)
    outcome = await ctx.run(sign_in.sign_in, form.username, form.password)
    if form.next is not None:
        return await account.after_sign_in(ctx, outcome, form.username, form.next)
    session = expect(SignedIn, outcome)
    body = Session(
        id=_id(ctx, session.account_id), username=session.username, csrf_token=csrf_token(session.token)
    )
    response = Response(body.model_dump_json(), media_type="application/json")
    await auth.start_session(ctx, response, session.token)
    return response


@router.post(
    "/password/reset-confirm", name="confirm_reset", response_model_exclude_none=True, responses=_BAD_LINK
)
async def confirm_reset(ctx: Context, body: Reset) -> ResetConfirmed:
    """Sets the new password, spends the token and ends every session."""
    outcome = await ctx.run(reset_password.confirm_reset, body.token, body.new_password)
    changed = expect(Changed, outcome, "new_password", refused=422)
    warning = caveats.for_owner(await ctx.caveats())
    return ResetConfirmed(
        detail="Password reset successfully.",
        redirect_to=changed.redirect_to,
        warning=warning,
        recovery_code=changed.recovery_code,
    )


@router.post("/token", name="get_bearer", responses=_WRONG_PASSWORD)
async def get_bearer(ctx: Context, form: Annotated[Credentials, Form()]) -> Bearer:
    """A bearer token, which dies when the password changes."""
    session = expect(SignedIn, await ctx.run(sign_in.sign_in, form.username, form.password, bearer=True))
    return Bearer(access_token=session.token, token_type="bearer")


@router.get("/me", name="who_am_i", responses=details(401, 403), openapi_extra=SIGNED_IN)
async def who_am_i(ctx: Context, caller: auth.SignedInCaller) -> Me:
    """The account of this session."""
    return Me(
        user_id=_id(ctx, caller.account_id),
        username=caller.username,
        email=caller.email,
        is_superuser=caller.admin,
    )


@router.post("/logout", name="log_out", responses=details(403), openapi_extra=SIGNED_IN)
async def log_out(ctx: Context, response: Response) -> Detail:
    """Ends this session, if it has not ended yet. With a cookie, it needs X-CSRF-Token."""
    if caller := await auth.identify(ctx):
        auth.check_csrf_token(ctx, ctx.headers.get("x-csrf-token"))
        await ctx.run(sign_in.sign_out, caller)
    else:
        auth.refuse_other_origins(ctx)  # Another site must not be able to clear the cookies.
    auth.set_cookies(ctx, response, None)
    return Detail(detail="Logged out")


@router.post(
    "/set-password",
    name="set_first_password",
    responses=details(
        401, e400="It has a password.", e403="The sign-in is over 10 minutes old, or a CSRF check failed."
    ),
    openapi_extra=SIGNED_IN,
)
async def set_first_password(ctx: Context, caller: auth.GuardedCaller, body: FirstPassword) -> Detail:
    """Sets a password for an account that has none. Other sessions stay.

    With a cookie, it needs X-CSRF-Token.
    """
    outcome = await ctx.run(change_password.set_first_password, caller, body.new_password)
    expect(Changed, outcome, "new_password", refused=422, has_password=400, stale=403)
    return Detail(detail="Password set.")


@router.post(
    "/change-password",
    name="change_password",
    responses=details(403, e400="It has no password.", e401="A wrong password, or not signed in."),
    openapi_extra=SIGNED_IN,
)
async def change_own_password(ctx: Context, caller: auth.GuardedCaller, body: PasswordChange) -> Detail:
    """Changes the password, and ends the other sessions and every bearer.

    With a cookie, it needs X-CSRF-Token.
    """
    outcome = await ctx.run(change_password.change_password, caller, body.current_password, body.new_password)
    expect(Changed, outcome, "new_password", refused=422, wrong_current=401, no_password=400, stale=401)
    return Detail(detail="Password changed.")


@router.post(
    "/register",
    name="register",
    status_code=202,
    responses=details(409, e403="Registration is closed.", e422="A refused password, or a taken username."),
)
async def register(ctx: Context, body: Registration) -> Detail:
    """Registers an account.

    The answer is the same whether or not the address is taken. If it is, its owner gets a notice.
    """
    await ctx.check_challenge()
    outcome = await ctx.run(registration.register, body.username, body.email, body.password)
    expect(Done, outcome, "password", refused=422, closed=403, name_taken=422)
    return Detail(detail="If the email is available, check your inbox to finish signing up.")


@router.post("/email/verify-request", name="request_activation")
async def request_activation(ctx: Context, body: LinkRequest) -> Detail:
    """Mails an activation link, or mails it again."""
    await ctx.enqueue(RequestType.ACTIVATION, body.email, body.redirect_to)
    return Detail(detail="If an account exists, a verification email has been sent.")


@router.post(
    "/email/verify-confirm", name="confirm_activation", response_model_exclude_none=True, responses=_BAD_LINK
)
async def confirm_activation(ctx: Context, body: Verification) -> Confirmed:
    """Activates the account and marks its address as verified."""
    outcome = await ctx.run(reset_password.confirm_activation, body.token, body.password)
    changed = expect(Changed, outcome, "password", refused=422)
    return Confirmed(detail="Verified successfully.", redirect_to=changed.redirect_to)


@router.post(
    "/email/change-request",
    name="request_address_change",
    responses=details(
        e400="It has no password.",
        e401="A wrong password, or not signed in.",
        e403="It is turned off, or a CSRF check failed.",
    ),
    openapi_extra=SIGNED_IN,
)
async def request_address_change(ctx: Context, caller: auth.GuardedCaller, body: AddressChange) -> Detail:
    """Mails a link to the new address. The answer is the same whether or not that is taken."""
    await ctx.count()
    onward = links.relative_path(body.redirect_to)
    outcome = await ctx.run(
        change_address.request_address_change, caller, body.new_email, body.password, onward
    )
    expect(Done, outcome, wrong_current=401, no_password=400, stale=401, off=403)
    return Detail(detail="If the address is available, a confirmation email has been sent.")


@router.post(
    "/email/change-confirm",
    name="confirm_address_change",
    response_model_exclude_none=True,
    responses=details(409, e400="The token is bad, used or expired."),
)
async def confirm_address_change(ctx: Context, body: AddressConfirmation) -> Confirmed:
    """Changes the address. The old one gets a link that takes the change back."""
    changed = expect(Changed, await ctx.run(change_address.confirm_address_change, body.token))
    return Confirmed(detail="Email changed successfully.", redirect_to=changed.redirect_to)


def _id(ctx: Context, account_id: str) -> int | str:
    """Returns an account's id for JSON: a number if the store's ids are numeric, else a string."""
    return int(account_id) if ctx.services.accounts.numeric_ids else account_id
