"""Fills a preset's request with values. Each is escaped for its place, so it stays text there."""

import json
from base64 import b64encode
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import quote, urlencode

from sparekey.stores.presets.api_model import Message, Pairs, Request
from sparekey.stores.presets.expressions import parts_of, pick

Names = Mapping[str, Any]  # What a request's expressions may read.


class Unsendable(Exception):
    """A value is missing, or cannot stand in its place. The message does not hold the value."""


def fill(base_url: str, request: Request, credentials: Message | None, names: Names) -> dict[str, Any]:
    """Returns the arguments for `web.Client.request`, with the admin's credentials merged in."""
    method, _, path = request.request.partition(" ")
    try:
        query, headers, body = _parts(request, names)
        if credentials:
            more_query, more_headers, more_body = _parts(credentials, names)
            query, headers = more_query | query, more_headers | headers
            if isinstance(body, dict) and isinstance(more_body, dict):
                body = {key: item for key, item in more_body.items() if item is not None} | body
        url = base_url + _joined(path, names, _in_a_path)
        url += ("&" if "?" in path else "?") + urlencode(query, quote_via=quote) if query else ""
        content = None
        if request.form:
            content = urlencode(_pairs(request.form, names)).encode()
            headers.setdefault("content-type", "application/x-www-form-urlencoded")
        elif request.json_body is not None:
            content = json.dumps(body).encode()
            headers.setdefault("content-type", "application/json")
        headers.setdefault("accept", "application/json")
        raw_headers = {name: _in_a_header(name, text) for name, text in headers.items()}
    except UnicodeError:
        raise Unsendable("a value is not Unicode text") from None
    return {"method": method, "url": url, "headers": raw_headers, "content": content}


def _parts(message: Message, names: Names) -> tuple[dict[str, str], dict[str, str], Any]:
    headers = {name.lower(): text for name, text in _pairs(message.headers, names).items()}
    if message.basic:
        name, password = (_joined(each, names) for each in message.basic)
        if ":" in name:  # The app would take what follows it for the start of the password.
            raise Unsendable("a name with a colon cannot sign in by HTTP Basic")
        headers["authorization"] = f"Basic {b64encode(f'{name}:{password}'.encode()).decode()}"
    return _pairs(message.query, names), headers, _filled(message.json_body, names)


def _pairs(pairs: Pairs, names: Names) -> dict[str, str]:
    """Returns the pairs as text, without those whose whole value is null."""
    filled = {key: _filled(template, names) for key, template in pairs.items()}
    return {key: _as_text(item) for key, item in filled.items() if item is not None}


def _filled(template: Any, names: Names) -> Any:
    """Fills every text in a JSON value. A text that is one `{...}` becomes what that picks, of any type."""
    if isinstance(template, dict):
        return {key: _filled(item, names) for key, item in template.items()}
    if isinstance(template, list):
        return [_filled(item, names) for item in template]
    if not isinstance(template, str):
        return template
    parts = parts_of(template)
    return pick(parts[1], names) if parts[::2] == ("", "") else _joined(template, names)


def _joined(template: str, names: Names, escaped: Callable[[str], str] = str) -> str:
    parts = list(parts_of(template))
    for place in range(1, len(parts), 2):
        if (item := pick(parts[place], names)) is None:
            raise Unsendable(f"{{{parts[place]}}} is null")
        parts[place] = escaped(_as_text(item))
    return "".join(parts)


def _as_text(item: Any) -> str:
    return item if isinstance(item, str) else json.dumps(item)


def _in_a_path(text: str) -> str:
    # Some proxies unescape a path and then resolve its dots, which would name another account.
    if not text or {".", ".."} & set(text.replace("\\", "/").split("/")):
        raise Unsendable("a value is empty or has dots as a part of a path")
    return quote(text, safe="")


def _in_a_header(name: str, text: str) -> bytes:
    if text != text.strip() or any(each < " " or each == "\x7f" for each in text):
        raise Unsendable(f"the header {name} cannot hold a control character, or a space at an end")
    return text.encode()
