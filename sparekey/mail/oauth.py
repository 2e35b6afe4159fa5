"""Access tokens for XOAUTH2, shared by all connections to a relay."""

import asyncio
import json
import re
import ssl
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

from sparekey.core import web
from sparekey.core.errors import Unavailable
from sparekey.settings.relay import OAuthClient

RENEW_EARLY_SECONDS = 60  # so that a token does not run out between here and the relay
ASSUMED_LIFE_SECONDS = 600  # RFC 6749 lets an endpoint leave out expires_in


_MICROSOFT = {
    "AADSTS7000215": "(the client secret is wrong)",
    "AADSTS7000222": "(the client secret has expired)",
}


class AccessTokens:
    """Fetches an OAuth 2 access token, and caches it until shortly before it expires."""

    def __init__(
        self,
        client: OAuthClient,
        tls: ssl.SSLContext,
        timeout: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._client, self._tls, self._timeout, self._clock = client, tls, timeout, clock
        self._refresh_token = client.refresh_token
        self._token: str | None = None
        self._renew_at = 0.0
        self._renewal: asyncio.Task[str] | None = None
        self._host = urlsplit(client.token_url).hostname or ""

    async def get(self) -> str:
        """Returns the access token, renewed if it is about to expire. Raises Unavailable if that fails."""
        if self._token and self._clock() < self._renew_at:
            return self._token
        if self._renewal is None or self._renewal.done():
            self._renewal = asyncio.create_task(self._renew())
        # One caller that gives up must not cancel the request that the others wait for.
        return await asyncio.shield(self._renewal)

    def discard(self, refused: str) -> None:
        """Forgets a token that a server refused, unless another connection has replaced it already."""
        if self._token == refused:
            self._token = None

    async def _renew(self) -> str:
        asked_at = self._clock()
        try:
            async with asyncio.timeout(self._timeout):
                answer = await asyncio.to_thread(self._ask)
        except (TimeoutError, web.HttpFailure) as error:
            raise self._fault(f"cannot be reached: {str(error) or 'timed out'}") from None
        token = answer.get("access_token")
        if not (token and isinstance(token, str) and token.isprintable()):
            raise self._fault("answered without an access token")
        life = _life(answer)
        self._token, self._renew_at = token, asked_at + life - min(RENEW_EARLY_SECONDS, life / 2)
        return token

    def _ask(self) -> dict[str, Any]:
        """Posts to the token endpoint and returns its JSON answer. It blocks, so it runs in a thread."""
        form = {
            "grant_type": "refresh_token" if self._refresh_token else "client_credentials",
            "refresh_token": self._refresh_token,
            "client_id": self._client.client_id,
            "client_secret": self._client.client_secret,
            "scope": self._client.scope,
        }
        url, given = self._client.token_url, {name: value for name, value in form.items() if value}
        status, phrase, _, body = web.request(
            "POST",
            url,
            data=given,
            headers={"Accept": "application/json"},
            timeout=self._timeout,
            tls=self._tls,
        )
        answer = _json_object(body)
        if status >= 300:
            # The message omits error_description, in which some endpoints repeat what they were sent.
            codes = re.findall(r"AADSTS\d+", str(answer.get("error_description")))[:1] or [
                f"AADSTS{code}" for code in re.findall(r"\d+", str(answer.get("error_codes", "")))
            ]
            reasons = [
                answer.get("error", phrase),
                answer.get("error_subtype"),
                *codes,
                *map(_MICROSOFT.get, codes),
            ]
            raise self._fault(f"answered {status} {' '.join(map(str, filter(None, reasons)))}")
        # A new refresh token is saved here, in the thread: the old one may be spent even if we timed out.
        if self._refresh_token:
            self._refresh_token = answer.get("refresh_token") or self._refresh_token
        return answer

    def _fault(self, what: str) -> Unavailable:
        return Unavailable(f"the token endpoint at {self._host} {what}")


def _json_object(body: bytes) -> dict[str, Any]:
    try:
        answer = json.loads(body)
    except (ValueError, RecursionError):
        return {}
    return answer if isinstance(answer, dict) else {}


def _life(answer: dict[str, Any]) -> float:
    try:
        return float(answer["expires_in"])  # some endpoints send it as a string
    except (KeyError, TypeError, ValueError, OverflowError):
        return ASSUMED_LIFE_SECONDS
