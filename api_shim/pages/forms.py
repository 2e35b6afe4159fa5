"""The checks that the pages' forms share. Most return their error, for the form to show."""

from typing import Annotated
from urllib.parse import quote

from fastapi import Depends, Form

from api_shim.http import auth
from api_shim.http.context import Context
from api_shim.http.errors import HttpError
from sparekey.core import addresses
from sparekey.core.account import checked_username
from sparekey.core.languages import N_
from sparekey.flows.sign_in import Caller

Text = Annotated[str, Form()]


def mismatch(password: str, repeated: str) -> HttpError | None:
    """Returns an error if the two passwords differ."""
    return None if password == repeated else HttpError(400, N_("The two passwords do not match."))


def bad_name_or_address(username: str, email: str) -> HttpError | None:
    """Returns an error if the username or the address is not valid. An empty address passes."""
    try:
        checked_username(username)
    except ValueError:
        if not username.strip():
            return HttpError(400, N_("Enter a username."))
        return HttpError(400, N_("This username is too long, or has characters that are not allowed."))
    return bad_address(email) if email.strip() else None


def bad_address(email: str) -> HttpError | None:
    try:
        addresses.checked(email)
    except addresses.BadAddress:
        return HttpError(400, N_("Enter a valid email address."))
    return None


async def unsolved(ctx: Context) -> HttpError | None:
    """Returns an error if a proof of work is required and the form has no valid solution."""
    try:
        await ctx.check_challenge()
    except HttpError as http_error:
        return http_error
    return None


async def visitor(ctx: Context) -> Caller:
    """Returns the signed-in caller, or redirects to the sign-in page. A POST must carry the CSRF token."""
    reading = ctx.method == "GET"
    if (caller := await auth.identify(ctx, navigable=reading)) is None:
        detour = HttpError(303, "Sign in first.")
        back = f"?next={quote(ctx.scope['path'])}" if reading else ""
        detour.headers = {"Location": f"{ctx.shim.settings.prefix}/login{back}"}
        raise detour
    if not reading:
        auth.check_csrf_token(ctx, str((await ctx.form()).get("csrf_token")))
    return caller


Visitor = Annotated[Caller, Depends(visitor)]
