"""What a frontend needs beside CRUDAuth's routes."""

from typing import Annotated, Literal

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from api_shim.http import auth, challenges, fields
from api_shim.http.context import Context
from api_shim.http.errors import HttpError, expect, http_error_of
from api_shim.http.route_classes import Detail, DetailRoute
from api_shim.openapi.document import details
from sparekey.core.account import MAX_PASSWORD
from sparekey.core.links import Purpose
from sparekey.flows import change_address, change_password, codes, reset_password
from sparekey.flows.outcomes import BadLink, Done, IssuedLink
from sparekey.flows.recovery import addresses

router = APIRouter(route_class=DetailRoute, tags=["Frontends"], responses=details(400, 413, 422, 429, 503))


class TypedCode(BaseModel):
    email: fields.PastedAddress
    code: Annotated[str, Field(max_length=100, examples=["1234 5678"])]


class TokenBody(BaseModel):
    token: fields.LinkToken


class Candidate(BaseModel):
    password: fields.Password
    token: Annotated[fields.LinkToken | None, Field(description="A link's, to compare with its account.")] = (
        None
    )
    username: fields.Line | None = None
    email: fields.Line | None = None


class Policy(BaseModel):
    min_length: int
    max_length: int
    max_bytes: Annotated[int | None, Field(description="Of UTF-8, where the app's hash reads no more.")]
    block_common: bool
    breach_check: bool
    strength: Annotated[int, Field(description="The least score by zxcvbn, or 0.")]
    history: Annotated[int, Field(description="How many of the latest passwords cannot be chosen again.")]
    reset_method: Literal["link", "code", "both"]
    challenge: bool
    address_change: bool
    recovery_addresses: bool
    recovery_codes: bool
    signs_out_everywhere: Annotated[
        bool, Field(description="Whether a reset ends all of the app's sessions.")
    ]


class Challenge(BaseModel):
    algorithm: str
    challenge: str
    salt: str
    signature: str
    maxnumber: int = challenges.MAX_NUMBER
    maxNumber: int = challenges.MAX_NUMBER  # Widgets differ in how they spell it.


@router.post(
    "/password/reset-code", name="redeem_code", responses=details(e400="The code is wrong, used or expired.")
)
async def redeem_code(ctx: Context, body: TypedCode) -> TokenBody:
    """Trades a mailed code for a token that /password/reset-confirm takes."""
    if not isinstance(outcome := await ctx.run(codes.redeem_code, body.email, body.code), IssuedLink):
        raise HttpError(400, "Invalid or expired code")
    return TokenBody(token=outcome.token)


@router.post(
    "/password/reset-check",
    name="check_reset_token",
    responses=details(e400="The token is bad, used or expired."),
)
async def check_reset_token(ctx: Context, body: TokenBody) -> Detail:
    """Checks that a reset token is still good, without spending it."""
    await ctx.count()
    if await run_in_threadpool(reset_password.find_link, ctx.services, Purpose.RESET, body.token) is None:
        raise http_error_of(BadLink())
    return Detail(detail="The token is valid.")


@router.post(
    "/password/strength",
    name="check_strength",
    responses=details(403, e422="The password is too weak, and why."),
)
async def check_strength(ctx: Context, body: Candidate) -> Detail:
    """Checks a password against the policy, except for breaches and history. Nothing is stored."""
    names = [body.username, body.email]
    if caller := await auth.identify(ctx):
        await ctx.count()
        names += [caller.username, caller.email]
    for purpose in (Purpose.RESET, Purpose.ACTIVATE) if body.token else ():
        if link := await run_in_threadpool(ctx.services.sessions.find_link, purpose, body.token or ""):
            names += [link.account.username, *link.account.addresses]
    outcome = await ctx.run(change_password.check_strength, body.password, [name for name in names if name])
    expect(Done, outcome, "password", refused=422)
    return Detail(detail="The password is strong enough.")


@router.get("/password/policy", name="get_policy")
async def get_policy(ctx: Context) -> Policy:
    """The rules for a new password, and what else is turned on."""
    await ctx.count()
    settings = ctx.shim.settings
    return Policy(
        min_length=settings.min_password_length,
        max_length=min(MAX_PASSWORD, ctx.services.accounts.max_password_bytes or MAX_PASSWORD),
        max_bytes=ctx.services.accounts.max_password_bytes,
        block_common=settings.block_common_passwords,
        breach_check=bool(settings.breach_check_url),
        strength=settings.password_strength,
        history=settings.password_history,
        reset_method=settings.reset_method,
        challenge=settings.challenge,
        address_change=change_address.is_offered(ctx.services),
        recovery_addresses=addresses.is_offered(ctx.services),
        recovery_codes=settings.recovery_codes,
        signs_out_everywhere=not await ctx.caveats(),
    )


@router.get("/challenge", name="get_challenge")
async def get_challenge(ctx: Context) -> Challenge:
    """A proof of work in ALTCHA's format. Its solution is good once, for 20 minutes."""
    await ctx.count()
    return Challenge.model_validate(challenges.new(ctx.shim))


@router.get(
    "/.well-known/change-password",
    name="find_password_page",
    status_code=302,
    response_class=RedirectResponse,
)
async def find_password_page(ctx: Context) -> Response:
    """Leads password managers to the page that changes a password."""
    await ctx.count()
    return RedirectResponse(f"{ctx.shim.settings.base_url}/settings", 302)
