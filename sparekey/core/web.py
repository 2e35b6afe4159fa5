"""Outgoing HTTP, to an address that a setting names."""

import ssl
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from email.utils import parsedate_to_datetime
from functools import cache
from http.cookiejar import CookieJar, DefaultCookiePolicy
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from sparekey import __version__
from sparekey.core.hosts import is_loopback

MAX_BODY_BYTES = 2**20
KEEP_ALIVE_SECONDS = 1.5  # Less than common servers wait, so that none closes a connection as we use it.

_system_trust = cache(ssl.create_default_context)


class HttpFailure(Exception):
    """A request failed or got a bad answer. `response` is set if the status was the fault."""

    def __init__(self, message: str, response: "Response | None" = None) -> None:
        super().__init__(message)
        self.response = response


class Response(NamedTuple):
    """An HTTP response, whose body is cut off at a limit."""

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
    with closing(Client(url, tls)) as client:
        return client.request(method, url, timeout=timeout, **content)


class Client:
    """Keeps connections to the host of one URL, for any number of threads. It keeps no cookies."""

    def __init__(self, url: str, tls: ssl.SSLContext | None = None) -> None:
        import httpx  # Most workers never need it.

        with _as_http_failure():
            self._client = httpx.Client(
                verify=tls or _system_trust(),
                trust_env=not is_loopback(urlsplit(url).hostname or ""),
                headers={"User-Agent": f"Sparekey/{__version__}", "Accept-Encoding": "identity"},
                cookies=CookieJar(DefaultCookiePolicy(allowed_domains=[])),
                limits=httpx.Limits(keepalive_expiry=KEEP_ALIVE_SECONDS),
            )

    def request(
        self, method: str, url: str, *, timeout: float, max_bytes: int = MAX_BODY_BYTES, **content: Any
    ) -> Response:
        """Sends a request as the function `request` does. `timeout` also limits the whole of the body."""
        deadline, body = time.monotonic() + timeout, bytearray()
        with _as_http_failure(), self._client.stream(method, url, timeout=timeout, **content) as answer:
            for chunk in answer.iter_bytes():
                body += chunk
                if len(body) >= max_bytes:
                    break
                if time.monotonic() > deadline:
                    raise HttpFailure("timed out")
            return Response(answer.status_code, answer.reason_phrase, answer.headers, bytes(body[:max_bytes]))

    def close(self) -> None:
        self._client.close()


@contextmanager
def _as_http_failure() -> Iterator[None]:
    import httpx

    try:
        yield
    except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as error:
        raise HttpFailure(str(error) or type(error).__name__) from None
