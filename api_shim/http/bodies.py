"""Parses request bodies within limits, and refuses any that could be read in two ways."""

import json
import re
from collections.abc import AsyncIterator
from itertools import accumulate
from typing import Any
from urllib.parse import parse_qsl

from starlette.datastructures import FormData
from starlette.requests import Request

from api_shim.http.errors import HttpError

MAX_BYTES = 64 * 1024  # three passwords of the greatest length, percent-encoded, fit
MAX_DEPTH = 16
MAX_FIELDS = 32
MALFORMED = 422

_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+(?:"|$)', re.DOTALL)
_SURROGATE = re.compile(r"[\ud800-\udfff]")
_BRACKET = re.compile(r"[\[\]{}]")


async def limited(request: Request, chunks: AsyncIterator[bytes], most: int) -> AsyncIterator[bytes]:
    """Yields the body's chunks, and raises 413 if its declared or actual size exceeds `most` bytes."""
    declared, size = request.headers.get("content-length", ""), 0
    too_large = HttpError(413, f"The body is larger than {most:,} bytes.")
    if declared.isdecimal() and float(declared) > most:  # int() refuses thousands of leading zeros
        raise too_large
    async for chunk in chunks:
        if (size := size + len(chunk)) > most:
            raise too_large
        yield chunk


def parse_json(body: bytes) -> Any:
    """Parses a JSON body. Raises 422 if it is not valid UTF-8 JSON, nests too deep or repeats a key."""
    text = _text(body)
    if text.count("[") + text.count("{") > MAX_DEPTH:
        steps = (1 if bracket[0] in "[{" else -1 for bracket in _BRACKET.finditer(_STRING.sub("", text)))
        if any(depth > MAX_DEPTH for depth in accumulate(steps)):
            raise HttpError(MALFORMED, f"The JSON is nested more than {MAX_DEPTH} deep.", rule="json_invalid")
    try:
        return _DECODER.decode(text)
    except ValueError as error:
        raise HttpError(MALFORMED, f"The body is not valid JSON: {error}.", rule="json_invalid") from None


def parse_form(body: bytes) -> FormData:
    """Parses a URL-encoded form. Raises 422 if it is not UTF-8, has too many fields or repeats one."""
    try:
        return FormData(_once_each(parse_qsl(_text(body), True, errors="strict", max_num_fields=MAX_FIELDS)))
    except ValueError:
        raise HttpError(MALFORMED, f"The form is not UTF-8, or has more than {MAX_FIELDS} fields.") from None


def checked_form(form: FormData) -> FormData:
    """Returns the form, or raises 422 if it repeats a field or holds a lone surrogate.

    A multipart form names its own charset, and some charsets can decode to a lone surrogate.
    """
    for name, given in _once_each(form.multi_items()).items():
        if _SURROGATE.search(name + (given if isinstance(given, str) else given.filename or "")):
            raise HttpError(MALFORMED, "The form is not UTF-8.")
    return form


def _text(body: bytes) -> str:
    try:
        return body.decode("utf-8-sig" if body[:1] == b"\xef" else "utf-8")
    except UnicodeDecodeError:
        raise HttpError(MALFORMED, "The body is not UTF-8.") from None


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise HttpError(MALFORMED, "A field is given twice.")
    return fields


_DECODER = json.JSONDecoder(object_pairs_hook=_once_each)
