"""Outgoing HTTP, to an address that a setting names."""

import http.client
import urllib.request
from typing import Any

from sparekey import __version__

MAX_ANSWER_BYTES = 2**20


class HttpFailure(Exception):
    pass


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *args: Any, **kwargs: Any) -> None:
        return None


def fetch(url: str, headers: dict[str, str], body: bytes | None = None, *, timeout: float) -> bytes:
    """The body of a 2xx answer to a GET, or to a POST of `body`."""
    request = urllib.request.Request(url, body, {"User-Agent": f"Sparekey/{__version__}", **headers})
    try:
        with urllib.request.build_opener(_NoRedirects).open(request, timeout=timeout) as answer:
            return bytes(answer.read(MAX_ANSWER_BYTES))
    except (OSError, http.client.HTTPException) as error:
        raise HttpFailure(str(error)) from None
