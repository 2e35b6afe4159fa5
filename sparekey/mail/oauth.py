"""Access tokens for XOAUTH2, shared by all connections to a relay."""

import asyncio
import http.client
import json
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from typing import Any
from urllib.parse import urlencode, urlsplit

from sparekey.core import web
from sparekey.core.errors import Unavailable
from sparekey.settings.relay import OAuthClient

RENEW_EARLY_SECONDS = 60  # so that a token does not run out between here and the relay
ASSUMED_LIFE_SECONDS = 600  # RFC 6749 lets an endpoint leave out expires_in
MAX_ANSWER_BYTES = 64 * 1024  # the largest real tokens have a few kB


class AccessTokens:
    def __init__(
        self,
        client: OAuthClient,
        tls: ssl.SSLContext,
        timeout: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._client = client
        self._timeout = timeout
        self._clock = clock
        self._refresh_token = client.refresh_token
        self._token: str | None = None
        self._renew_at = 0.0
        self._renewal: asyncio.Task[str] | None = None
        self._host = urlsplit(client.token_url).hostname or ""
        self._opener = web.opener(client.token_url, tls)

    async def get(self) -> str:
        """A token with some life left, or Unavailable with the cause."""
        if self._token and self._clock() < self._renew_at:
            return self._token
        if self._renewal is None or self._renewal.done():
            self._renewal = asyncio.create_task(self._renew())
        # One caller that gives up must not cancel the request that the others wait for.
        return await asyncio.shield(self._renewal)

    def discard(self, refused: str) -> None:
        """Forgets a token that the relay refused, unless another connection has replaced it already."""
        if self._token == refused:
            self._token = None

    async def _renew(self) -> str:
        asked_at = self._clock()
        try:
            async with asyncio.timeout(self._timeout):
                answer = await asyncio.to_thread(self._ask)
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise self._fault(f"cannot be reached: {str(error) or 'timed out'}") from None
        token = answer.get("access_token")
        if not token or not isinstance(token, str):
            raise self._fault("answered without an access token")
        life = _life(answer)
        self._token, self._renew_at = token, asked_at + life - min(RENEW_EARLY_SECONDS, life / 2)
        return token

    def _ask(self) -> dict[str, Any]:
        form = {
            "grant_type": "refresh_token" if self._refresh_token else "client_credentials",
            "refresh_token": self._refresh_token,
            "client_id": self._client.client_id,
            "client_secret": self._client.client_secret,
            "scope": self._client.scope,
        }
        body = urlencode({name: value for name, value in form.items() if value}).encode()
        request = urllib.request.Request(self._client.token_url, body, {"Accept": "application/json"})
        try:
            with self._opener.open(request, timeout=self._timeout) as response:
                answer = _json_object(response.read(MAX_ANSWER_BYTES))
        except urllib.error.HTTPError as refusal:
            with refusal:
                # Not error_description, in which some endpoints repeat what they were sent.
                reason = _json_object(refusal.read(MAX_ANSWER_BYTES)).get("error", refusal.reason)
            raise self._fault(f"answered {refusal.code} {reason}") from None
        # Kept here in the thread: the old one may be spent even if the answer came too late for us.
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
    except (KeyError, TypeError, ValueError):
        return ASSUMED_LIFE_SECONDS
