"""Outgoing HTTP, to an address that a setting names."""

import http.client
import ssl
import urllib.request
from typing import Any
from urllib.parse import urlsplit

from sparekey import __version__
from sparekey.core.hosts import is_loopback

MAX_ANSWER_BYTES = 2**20


class HttpFailure(Exception):
    pass


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *args: Any, **kwargs: Any) -> None:
        return None


def opener(url: str, tls: ssl.SSLContext | None = None) -> urllib.request.OpenerDirector:
    """One that follows no redirect, and takes no proxy to this machine."""
    proxies = urllib.request.ProxyHandler({} if is_loopback(urlsplit(url).hostname or "") else None)
    return urllib.request.build_opener(_NoRedirects, urllib.request.HTTPSHandler(context=tls), proxies)


def fetch(url: str, headers: dict[str, str], body: bytes | None = None, *, timeout: float) -> bytes:
    """The body of a 2xx answer to a GET, or to a POST of `body`."""
    request = urllib.request.Request(url, body, {"User-Agent": f"Sparekey/{__version__}", **headers})
    try:
        with opener(url).open(request, timeout=timeout) as answer:
            return bytes(answer.read(MAX_ANSWER_BYTES))
    except (OSError, http.client.HTTPException) as error:
        raise HttpFailure(str(error)) from None
