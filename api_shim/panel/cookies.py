"""The panel's own cookies, which are signed and expire, so that only we can have written one."""

import hmac
from urllib.parse import quote, unquote

from fastapi import Response

from api_shim.http.context import Visit


def give(visit: Visit, response: Response, name: str, text: str, seconds: int) -> None:
    content = f"{int(visit.services.clock()) + seconds}.{quote(text, safe='')}"
    _set(visit, response, name, f"{_signature(visit, name, content)}.{content}", seconds)


def read(visit: Visit, name: str) -> str | None:
    signature, _, content = visit.cookies.get(name, "").partition(".")
    if not hmac.compare_digest(signature.encode(), _signature(visit, name, content).encode()):
        return None
    expires, _, text = content.partition(".")
    return unquote(text) if int(expires) > visit.services.clock() else None


def take_back(visit: Visit, response: Response, name: str) -> None:
    _set(visit, response, name, "", 0)


def _signature(visit: Visit, name: str, content: str) -> str:
    # With the admin key in it, so that a new key ends the sessions that the old one opened.
    return visit.services.keys.blind("\0".join((name, content, visit.services.admin_api_key)))


def _set(visit: Visit, response: Response, name: str, content: str, seconds: int) -> None:
    settings = visit.shim.settings
    response.set_cookie(
        name,
        content,
        max_age=seconds,
        path=f"{settings.prefix}/admin",
        secure=settings.base_url.startswith("https:"),
        httponly=True,
        samesite="lax",
    )
