"""What happens to every request: its id, its client, the path prefix, headers and the access log."""

import ipaddress
import re
import secrets
import time
from collections.abc import Callable
from urllib.parse import unquote

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api_shim.http.shim import Shim
from sparekey.core import links, logs

_REQUEST_ID = re.compile(rb"[\w-]{8,64}")
# What the access log masks in a path: a token, and the username in rpodder's sign-in, which may be a
# password typed in the wrong field.
_SECRET = re.compile(
    rf"(/(?:{'|'.join(links.PATHS.values())})/).+|(?<=/auth/).+(?=/log)|[\w-]{{28,}}", re.DOTALL
)
_LINK = re.compile(rf"/(?:{'|'.join(links.PATHS.values())})/")
_QUIET = ("/healthz", "/readyz", "/static/")  # These are left out of the access log.
_ALWAYS = [(b"x-content-type-options", b"nosniff")]
_UNCACHED = [*_ALWAYS, (b"cache-control", b"no-store")]


class RequestMiddleware:
    """Gives each request its id and client address, normalises its path, adds headers and logs it."""

    def __init__(self, app: ASGIApp, shim: Shim, is_route: Callable[[Scope], bool]) -> None:
        self._app, self._shim, self._is_route = app, shim, is_route
        self._prefix, self._proxies = unquote(shim.settings.prefix), shim.settings.trusted_proxies

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        start, status, method = time.perf_counter(), 500, scope["method"]
        given = next((item for name, item in scope["headers"] if name == b"x-request-id"), b"")
        request_id = given.decode() if _REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
        ip = self._client(scope)
        # HEAD is routed as GET, in a copy of the scope: uvicorn reads the original to omit the body.
        scope = {
            **scope,
            "method": "GET" if method == "HEAD" else method,
            "sparekey": (self._shim, request_id, ip),
        }
        scope["path"] = self._without_prefix(scope)
        path = scope["path"] = self._as_meant(scope)

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                extra = _ALWAYS if path.startswith("/static/") and status == 200 else _UNCACHED
                message["headers"] = [*message["headers"], *extra]
                if given or status >= 500:  # Other answers must not differ by a byte.
                    message["headers"].append((b"x-request-id", request_id.encode()))
            await send(message)

        logs.request_id.set(request_id)
        try:
            await self._app(scope, receive, send_with_headers)
        finally:
            if not path.startswith(_QUIET):
                shown = _SECRET.sub(r"\1***", path[:1000])[:200]
                took = round(1000 * (time.perf_counter() - start), 1)
                logs.info("request", method=method, path=shown, status=status, ms=took, ip=ip)

    def _without_prefix(self, scope: Scope) -> str:
        """Returns the path without the base URL's prefix, which a proxy may pass on or strip."""
        path: str = scope["path"]
        if self._prefix and f"{path}/".startswith(f"{self._prefix}/") and not self._is_route(scope):
            return path.removeprefix(self._prefix) or "/"
        return path

    def _as_meant(self, scope: Scope) -> str:
        """Returns the path without a stray trailing slash, or what was copied along after a link's token.

        The path is corrected in place, since a redirect would be built from the Host header.
        """
        path: str = scope["path"]
        if link := _LINK.match(path):
            return link[0] + links.bare_token(path[link.end() :])
        return path.rstrip("/") or "/" if path.endswith("/") and not self._is_route(scope) else path

    def _client(self, scope: Scope) -> str:
        """Returns the client's IP address: the nearest hop that is not a trusted proxy.

        The entries of X-Forwarded-For beyond that hop are ignored, since anyone can forge them.
        """
        client: str = scope["client"][0] if scope.get("client") else "0.0.0.0"
        if not self._proxies:
            return client
        forwarded = b",".join(item for name, item in scope["headers"] if name == b"x-forwarded-for")
        address = _address(client)
        for hop in reversed(forwarded.decode("latin-1").split(",")):
            if not (
                address and any(address in network for network in self._proxies) and (before := _address(hop))
            ):
                break
            address = before
        return str(address or client)


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    host = re.sub(r"^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$", r"\1\2", text.strip())  # some proxies add the port
    try:
        address = ipaddress.ip_address(host.partition("%")[0])
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
