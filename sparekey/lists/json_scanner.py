"""Walks JSON of any size while holding one record in memory."""

import io
import json
import re
from collections.abc import Iterator

from sparekey.core.errors import Problem
from sparekey.lists import limits
from sparekey.lists.text import Text

_CONTENT = re.compile(r"[^\s\ufeff]")  # files that were joined keep their byte-order marks


class Number(str):
    """A JSON number, kept as it was written, since a name or a password may be one."""


class _RepeatedKey(Exception):
    pass


class Scanner:
    """Reads JSON text a value at a time. `line` is the number of the line that it has reached."""

    def __init__(self, text: Text) -> None:
        self._chunks = _with_plain_line_ends(text.chunks())
        self._decoder = json.JSONDecoder(
            object_pairs_hook=_object,
            parse_int=Number,
            parse_float=Number,
            parse_constant=lambda _: None,  # pandas writes NaN for a missing value
        )
        self._buffer = ""
        self._at = 0
        self._ended = False
        self.line = 1

    def peek(self) -> str:
        """Skips whitespace, and returns the next character without consuming it, or "" at the end."""
        while True:
            self._fill()
            content = _CONTENT.search(self._buffer, self._at)
            self._move_to(content.start() if content else len(self._buffer))
            if content or self._ended:
                return content[0] if content else ""

    def value(self) -> object:
        """Reads the next value whole. Raises Problem if it is invalid, too long or nested too deeply."""
        self.peek()
        self._fill()
        start = self._at
        try:
            value, end = self._decoder.raw_decode(self._buffer, start)
        except json.JSONDecodeError as error:
            cut_off = error.msg.startswith("Unterminated") and not self._ended
            if cut_off or error.pos - start > limits.MAX_LINE_LENGTH:
                raise self._too_long() from None
            raise self._invalid(error.msg.removesuffix(" at").removesuffix(" starting").lower()) from None
        except RecursionError:
            raise self._too_deep() from None
        except _RepeatedKey:
            raise Problem(f"line {self.line}: a record has the same key twice. Remove one.") from None
        if end - start > limits.MAX_LINE_LENGTH:
            raise self._too_long()
        brackets = self._buffer.count("[", start, end) + self._buffer.count("{", start, end)
        if brackets > limits.MAX_JSON_DEPTH and _is_deeper(value, limits.MAX_JSON_DEPTH):
            raise self._too_deep()
        self._move_to(end)
        return value

    def items(self) -> Iterator[object]:
        """Yields the values of the array that comes next."""
        for count, _ in enumerate(self._between("[", "]")):
            limits.check_line_count(count)
            yield self.value()

    def members(self) -> Iterator[str]:
        """Yields the keys of the object that comes next. The caller must read the value after each."""
        for _ in self._between("{", "}"):
            if self.peek() != '"':
                raise self._invalid("expecting a key in double quotes")
            key = str(self.value())
            self._take(":")
            yield key

    def expect_end(self) -> None:
        if self.peek():
            raise self._invalid("more follows the end of the list")

    def _between(self, opening: str, closing: str) -> Iterator[None]:
        self._take(opening)
        if self.peek() == closing:
            self._take(closing)
            return
        yield
        while self._take("," + closing) == ",":
            yield

    def _take(self, expected: str) -> str:
        found = self.peek()
        if not found or found not in expected:
            raise self._invalid("expecting " + " or ".join(map(repr, expected)))
        self._at += 1
        return found

    def _move_to(self, position: int) -> None:
        self.line += self._buffer.count("\n", self._at, position)
        self._at = position

    def _fill(self) -> None:
        """Buffers more text than the longest record allowed, so that no valid record is cut off."""
        while not self._ended and len(self._buffer) - self._at <= limits.MAX_LINE_LENGTH:
            chunk = next(self._chunks, None)
            self._ended = chunk is None
            self._buffer = self._buffer[self._at :] + (chunk or "")
            self._at = 0

    def _invalid(self, cause: str) -> Problem:
        return Problem(f"line {self.line}: what starts here is not valid JSON ({cause}). Correct it.")

    def _too_long(self) -> Problem:
        return Problem(
            f"line {self.line}: a record is longer than {limits.MAX_LINE_LENGTH:,} characters."
            " Give an array with one item for each account."
        )

    def _too_deep(self) -> Problem:
        return Problem(
            f"line {self.line}: the JSON is nested more than {limits.MAX_JSON_DEPTH} levels deep."
            " Give an array with one item for each account."
        )


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    record = dict(pairs)
    if len(record) != len(pairs):
        raise _RepeatedKey
    return record


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(item, levels - 1) for item in inner)


def _with_plain_line_ends(chunks: Iterator[str]) -> Iterator[str]:
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    return map(newlines.decode, chunks)
