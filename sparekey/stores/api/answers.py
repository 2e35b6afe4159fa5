"""Reads the app's answer to a request, and tells what it means or why it is an outage."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any
from urllib.parse import quote, quote_plus

from sparekey.core.web import Response
from sparekey.stores.api.messages import Names
from sparekey.stores.presets.api_model import Api, Meaning, Request, Test
from sparekey.stores.presets.expressions import holds, names_in, pick

MAX_WORDS = 300  # The characters of an answer that a message quotes.

_ALWAYS_OUTAGES = (408, 429, 502, 503, 504)  # A proxy or a rate limit gives these, whatever a preset says.
_USUAL_REASONS = (
    "body.message",
    "body.error_description",
    "body.error.message",
    "body.error",
    "body.detail[].msg",
    "body.detail",
    "body",
)
_SECRETS = ("password", "token", "admin_password")


class Answer:
    """The app's answer to one request."""

    def __init__(
        self, response: Response, request: Request, api: Api, names: Names, *, as_admin: bool
    ) -> None:
        self.status, self._response = response.status, response
        self._request, self._api, self._names, self._as_admin = request, api, names, as_admin
        text = response.body.decode("utf-8-sig", "replace")
        body, self._is_json = None, False
        with suppress(ValueError, RecursionError):
            body, self._is_json = json.loads(text), True
        cookies = re.findall(r"(?:^|,\s*)([^=;,\s]+)=([^;,]*)", response.headers.get("set-cookie", ""))
        self.data: dict[str, Any] = {  # What expressions read.
            "status": response.status,
            "headers": dict(response.headers.items()),
            "cookies": dict(cookies),
            "body": body,
            "text": text,
        }

    def pick(self, expression: str) -> Any:
        return pick(expression, {**self._names, **self.data})

    @cached_property
    def meaning(self) -> Meaning | None:
        """The first meaning whose test holds, or None if the answer is none that the preset knows."""
        if not self.is_from_the_app:
            return None
        defaults = {Meaning.EXPIRED: self._api.expired if self._as_admin else None, Meaning.OK: self._api.ok}
        for meaning in Meaning:
            test = getattr(self._request, meaning)
            if self._passes(defaults.get(meaning) if test is None else test):
                return meaning
        return None

    @property
    def is_from_the_app(self) -> bool:
        """Whether it is whole, and shows no sign of coming from a proxy or a rate limit."""
        is_strange_page = self._is_page and not self._request.html
        return not (self.status in _ALWAYS_OUTAGES or is_strange_page or self._is_cut_off)

    @property
    def is_rejection(self) -> bool:
        """Whether the app itself has turned the request down, so that sending it again would not help."""
        if not self.is_from_the_app or self.status // 100 not in (2, 4):
            return False
        return self._is_json or self.status not in (404, 405)  # Proxies say those two in plain text.

    @property
    def words(self) -> str:
        """The app's own reason, as one line and without any secret that it has echoed."""
        reasons = filter(None, [self._request.reason, self._api.reason, *_USUAL_REASONS])
        texts = (_as_words(self.pick(reason)) for reason in reasons)
        text = next(filter(None, texts), "" if self._is_json or self._is_page else self.data["text"])
        for secret in _spellings(self._names.get(name) for name in _SECRETS):
            text = text.replace(secret, "***")
        return " ".join("".join(each if each.isprintable() else " " for each in text[:2000]).split())

    @property
    def fault(self) -> str:
        """Says what is wrong with an answer that was not expected. It completes "The app answered with"."""
        status = f"HTTP {self.status} {self._response.reason}".strip()
        if self.status // 100 == 3:
            target = re.sub(r"[?#].*|(?<=//)[^/]*@", "", self._response.headers.get("location", ""))
            return f"{status}, a redirect to {target[:MAX_WORDS]!r}. Sparekey follows none."
        if self._is_page:
            return f"{status} and an HTML page, which is likely a proxy's."
        if self._is_cut_off:
            return f"{status} and JSON that is cut off or malformed."
        return f"{status}: {words.rstrip('.')}." if (words := self.words[:MAX_WORDS]) else f"{status}."

    def _passes(self, test: Test | None) -> bool:
        if not isinstance(test, str):
            return self.status in (test or ())
        # A test of the body alone was not written with redirects and server errors in mind.
        applies = self.status // 100 in (2, 4) or "status" in names_in(test)
        return applies and holds(test, {**self._names, **self.data})

    @cached_property
    def _is_page(self) -> bool:
        # Not by its content type, which Express gives to any plain sentence.
        start = self.data["text"][:2000].lstrip().lower()
        return not self._is_json and (start.startswith("<") or "<html" in start)

    @property
    def _is_cut_off(self) -> bool:
        return not self._is_json and self.data["text"].lstrip().startswith(("{", "["))


def _as_words(picked: Any) -> str:
    return " ".join(
        each for each in (picked if isinstance(picked, list) else [picked]) if isinstance(each, str)
    )


def _spellings(secrets: Iterable[str | None]) -> list[str]:
    """Returns the ways in which an app may echo these secrets, the longest first."""
    forms = set()
    for secret in filter(None, secrets):
        raw = secret.encode(errors="replace")
        forms |= {secret, json.dumps(secret)[1:-1], repr(secret)[1:-1], quote(raw, safe=""), quote_plus(raw)}
    return sorted(forms, key=len, reverse=True)
