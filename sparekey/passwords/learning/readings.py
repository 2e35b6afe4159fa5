"""The ways to read a stored hash of unknown format: which part of it may be the digest, and which a salt."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Literal, NamedTuple

from sparekey.passwords import formulas

DIGEST_SIZES = (16, 20, 24, 28, 32, 48, 64)
SALT_SIZES = (4, 8, 12, 16, 20, 24, 32, 64)

# Each way to spell bytes as text: the formula that does it, and the function that undoes it.
_SPELLINGS = {
    "hex({})": "unhex",
    "upper(hex({}))": "unhex",
    "base64({})": "unbase64",
    "base64url({})": "unbase64",
    "unpadded(base64({}))": "unbase64",
    "unpadded(base64url({}))": "unbase64",
}
# What may be one part. They differ in which signs they take for separators.
_PARTS = [
    re.compile(letters + r"+(?:=+(?![A-Za-z0-9]))?") for letters in (r"[\w+/-]", r"[A-Za-z0-9+/]", r"[^\W_]")
]

Span = tuple[int, int]


class Reading(NamedTuple):
    """One guess at the parts of a stored value, in the terms of a `Recipe`."""

    digest: bytes
    spelling: str  # The formula, around {}, that turns the digest into what is stored.
    layout: str
    salt: bytes | None = None  # As it is stored. None if the value holds none.
    prefix: str = ""
    encoding: Literal["", "base64"] = ""
    is_cut: bool = False  # No separator shows where the salt ends, which makes it the less likely.


def readings(stored: bytes) -> list[Reading]:
    """Returns every reading, the simplest first."""
    text = stored.decode("latin-1")
    if not (stored.isascii() and text.isprintable()):
        return [Reading(stored, "{}", "{digest}"), *_of_bytes(stored, "", "")]
    spans = sorted({found.span() for pattern in _PARTS for found in pattern.finditer(text)})
    found = [reading for span in spans for reading in _around(text, span, spans)]
    for start, end in spans:
        found += _of_a_cut_part(text, start, end)
        for decoded, spelling in spellings(text[start:end]) if end == len(text) else ():
            found += _of_bytes(decoded, text[:start], "base64") if spelling == "base64({})" else ()
    return sorted(dict.fromkeys(found), key=lambda each: (each.is_cut, len(each.prefix + each.layout)))


def spellings(text: str) -> Iterator[tuple[bytes, str]]:
    """Yields the bytes that the text may spell, each with the formula that spells them so."""
    for spelling, undo in _SPELLINGS.items():
        with suppress(ValueError):
            data = formulas.FUNCTIONS[undo](text.encode())
            if data and formulas.parsed(spelling.format("password")).run({"password": data}) == text.encode():
                yield data, spelling
                if undo == "unhex":  # It would be base64 too, but no base64 of this length is all hex.
                    return


def _digests(text: str) -> Iterator[tuple[bytes, str]]:
    """Yields the digests that a part may spell, also one that is spelled twice, as base64 of hex."""
    for data, spelling in spellings(text):
        if len(data) >= min(DIGEST_SIZES):
            yield data, spelling
        if re.fullmatch(rb"[0-9a-fA-F]{32,}", data):
            yield from ((inner, spelling.format(each)) for inner, each in spellings(data.decode()))


def _around(text: str, digest: Span, spans: list[Span]) -> Iterator[Reading]:
    """Yields the readings in which this part is the digest, and another or none is the salt."""
    start, end = digest
    others = [*spans, (0, start - 1), (end + 1, len(text))]
    for separator in {text[start - 1 : start], text[end : end + 1]} - {""}:  # A salt may hold any other sign.
        others += [found.span() for found in re.finditer(f"[^{re.escape(separator)}]+", text)]
    apart = [(a, b) for a, b in dict.fromkeys(others) if b - a >= 2 and (b <= start or a >= end)]
    for data, spelling in _digests(text[start:end]):
        yield Reading(data, spelling, _layout(text, digest))
        yield from (
            Reading(data, spelling, _layout(text, digest, each), _bytes(text, each)) for each in apart
        )


def _of_a_cut_part(text: str, start: int, end: int) -> Iterator[Reading]:
    """Yields the readings in which one part is a salt and a digest, with nothing between them."""
    lengths = {length for size in DIGEST_SIZES for length in (2 * size, -(-size // 3) * 4)}
    for length in sorted(each for each in lengths if each + 2 <= end - start):
        before, after = (start, start + length), (end - length, end)
        for digest, salt in ((after, (start, after[0])), (before, (before[1], end))):
            for data, spelling in _digests(text[slice(*digest)]):
                if len(data) in DIGEST_SIZES:
                    yield Reading(
                        data, spelling, _layout(text, digest, salt), _bytes(text, salt), is_cut=True
                    )


def _of_bytes(data: bytes, prefix: str, encoding: Literal["", "base64"]) -> Iterator[Reading]:
    """Yields the readings of bytes that are a salt and a digest, perhaps after a version's number."""
    for head in (data[:0], data[:1]) if data[:1] < b"\x10" else (data[:0],):
        rest = data[len(head) :]
        for size in sorted({*SALT_SIZES, *(len(rest) - each for each in DIGEST_SIZES)}):
            if size >= min(SALT_SIZES) and len(rest) - size >= min(DIGEST_SIZES):
                for digest, salt, layout in (
                    (rest[size:], rest[:size], "{salt}{digest}"),
                    (rest[:-size], rest[-size:], "{digest}{salt}"),
                ):
                    yield Reading(digest, "{}", head.decode() + layout, salt, prefix, encoding, True)


def _layout(text: str, digest: Span, salt: Span | None = None) -> str:
    for (start, end), name in sorted(
        [(digest, "{digest}"), *([(salt, "{salt}")] if salt else [])], reverse=True
    ):
        text = text[:start] + name + text[end:]
    return text


def _bytes(text: str, span: Span) -> bytes:
    return text[slice(*span)].encode()
