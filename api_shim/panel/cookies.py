"""The panel's own cookies, which are signed and expire, so that only we can have written one."""

import hmac
from urllib.parse import quote, unquote

from fastapi import Response

from api_shim.http.context import Context


def give(ctx: Context, response: Response, name: str, text: str, seconds: int) -> None:
    """Sets a signed cookie that holds `text` and expires after `seconds`."""
    content = f"{int(ctx.services.clock()) + seconds}.{quote(text, safe='')}"
    _set(ctx, response, name, f"{_signature(ctx, name, content)}.{content}", seconds)


def read(ctx: Context, name: str) -> str | None:
    """Returns a cookie's text, or None if it is missing, forged or expired."""
    signature, _, content = ctx.cookies.get(name, "").partition(".")
    if not hmac.compare_digest(signature.encode(), _signature(ctx, name, content).encode()):
        return None
    expires, _, text = content.partition(".")
    return unquote(text) if int(expires) > ctx.services.clock() else None


def take_back(ctx: Context, response: Response, name: str) -> None:
    """Deletes a cookie."""
    _set(ctx, response, name, "", 0)


def _signature(ctx: Context, name: str, content: str) -> str:
    # The admin key is signed too, so that a new key ends the sessions that the old one opened.
    return ctx.services.keys.blind("\0".join((name, content, ctx.shim.admin_api_key)))


def _set(ctx: Context, response: Response, name: str, content: str, seconds: int) -> None:
    settings = ctx.shim.settings
    response.set_cookie(
        name,
        content,
        max_age=seconds,
        path=f"{settings.prefix}/admin",
        secure=settings.base_url.startswith("https:"),
        httponly=True,
        samesite="lax",
    )
