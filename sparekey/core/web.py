"""Outgoing HTTP, to an address that a setting names."""

import ssl
import time
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import cache
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from sparekey import __version__
from sparekey.core.hosts import is_loopback

MAX_BODY_BYTES = 2**20

_system_trust = cache(ssl.create_default_context)


class HttpFailure(Exception):
    """A request failed or got a bad answer. `response` is set if the status was the fault."""

    def __init__(self, message: str, response: "Response | None" = None) -> None:
        super().__init__(message)
        self.response = response


class Response(NamedTuple):
    """An HTTP response, with at most MAX_BODY_BYTES of its body."""

    status: int
    reason: str
    headers: Mapping[str, str]
    body: bytes

    @property
    def retry_after(self) -> float | None:
        """The seconds that the server asks us to wait, whether it gave them as a number or as a date."""
        with suppress(ValueError):
            text = self.headers.get("retry-after", "").strip()
            return float(text) if text.isdecimal() else parsedate_to_datetime(text).timestamp() - time.time()
        return None

    def raise_for_status(self) -> "Response":
        if not 200 <= self.status < 300:
            raise HttpFailure(f"HTTP Error {self.status}: {self.reason}", self)
        return self


def request(
    method: str, url: str, *, timeout: float, tls: ssl.SSLContext | None = None, **content: Any
) -> Response:
    """Sends an HTTP request and returns the response, or raises HttpFailure if none comes.

    It follows no redirect, and uses no proxy for a loopback host. `content` is passed on to httpx.
    """
    import httpx  # Most workers never need it.

    options: dict[str, Any] = {
        "verify": tls or _system_trust(),
        "trust_env": not is_loopback(urlsplit(url).hostname or ""),
        "headers": {"User-Agent": f"Sparekey/{__version__}", "Accept-Encoding": "identity"},
    }
    try:
        with (
            httpx.Client(timeout=timeout, **options) as client,
            client.stream(method, url, **content) as answer,
        ):
            body = next(answer.iter_raw(MAX_BODY_BYTES), b"")
            return Response(answer.status_code, answer.reason_phrase, answer.headers, body)
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        raise HttpFailure(str(error) or type(error).__name__) from None
