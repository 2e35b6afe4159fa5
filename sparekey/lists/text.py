"""Bytes to text: finds the encoding, and checks the whole file before any row is read."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import BinaryIO

from sparekey.core.errors import Problem
from sparekey.lists import limits
from sparekey.lists.cells import SAVE_AS_UTF8

_CHUNK_BYTES = 256 * 1024
_SAMPLE_BYTES = 4096  # enough to see where the zero bytes of a wide encoding fall

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_BOM = "\ufeff"
_WESTERN = "cp1252"

_NOT_TEXT = re.compile(r"[\x00-\x08\x0e-\x1f\ud800-\udfff]")
_NOT_WESTERN = re.compile(
    rb"""
    [\xc2-\xc5][\x80-\xbf] | \xe2\x80   # part of the file is UTF-8
    # Whole words of high bytes are another script. German and Nordic letters do come in runs.
    | (?![\xc4-\xc6\xd6\xd8\xdc\xdf\xe4-\xe6\xf6\xf8\xfc]{3})[\xc0-\xff][\xa1-\xff]{2}
    # A sign beside another high byte is half of a Chinese or Korean letter.
    | [\xa2-\xa8\xac\xaf-\xb9\xbc-\xbe][\xa1-\xff]{2} | [\xa1-\xff]{2}[\xa2-\xa8\xac\xaf-\xb9\xbc-\xbe]
    # Signs within a word are the letters of a Central European, DOS or Mac code page.
    | [\x82-\x84\x86-\x8b\x8e\x91\x98\x9f\xa4-\xa6\xa8\xaf\xb3\xb8\xb9\xbc-\xbf](?<=[A-Za-z].)
    | [\x93\x94\x95](?<=[A-Za-z].)[a-z] | [\x83\x86-\x88\xa3\xaf][a-z]
    """,
    re.VERBOSE,
)


class _Undecodable(Problem):
    pass


class Text:
    """A file that is known to be text, which can be read from its start any number of times."""

    def __init__(self, file: BinaryIO, encoding: str, *, lenient: bool = False) -> None:
        """Checks the whole file, and counts its lines.

        With `lenient`, bad bytes and a few control characters pass here. The cells that are read refuse
        them later.
        """
        self._file, self._errors = file, "replace" if lenient else "strict"
        self._encoding = encoding
        self.line_count = 1
        after_cr = False
        for chunk in self.chunks():
            if after_cr:
                chunk = chunk.removeprefix("\n")
            after_cr = chunk.endswith("\r")
            junk = _NOT_TEXT.search(chunk)
            if junk and not (lenient and len(_NOT_TEXT.findall(chunk)) <= len(chunk) // 20):
                raise Problem(
                    f"line {self.line_count + _line_ends(chunk[: junk.start()])}: this is binary data or a"
                    " control character, not text. Save the list as CSV in UTF-8, or as xlsx."
                )
            self.line_count += _line_ends(chunk)

    def chunks(self) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(self._encoding)(self._errors)
        try:
            for number, block in enumerate(_blocks(self._file)):
                chunk = decoder.decode(block)
                yield chunk if number else chunk.lstrip(_BOM)
            yield decoder.decode(b"", final=True)
        except UnicodeError as error:
            line = self.line_count
            if isinstance(error, UnicodeDecodeError):
                line += _line_ends(error.object[: error.start].decode(self._encoding, "ignore"))
            raise _Undecodable(
                f"line {line}: the text is not valid {self._encoding.upper()}. {SAVE_AS_UTF8}"
            ) from None

    def lines(self) -> Iterator[str]:
        """Yields each line with its ending, which may be LF, CR or both."""
        count = 0
        rest = ""
        for chunk in self.chunks():
            lines = io.StringIO(rest + chunk, newline="").readlines() or [""]
            # A chunk is shorter than the limit, so only a line carried over can pass it.
            if len(lines[0]) > limits.MAX_LINE_LENGTH:
                raise Problem(
                    f"line {count + 1}: it is longer than {limits.MAX_LINE_LENGTH:,} characters."
                    " Put one account on each line."
                )
            rest = lines.pop()
            count += len(lines)
            yield from lines
        if rest:
            yield rest


def decode(file: BinaryIO, encoding: str | None, notes: list[str], *, lenient: bool) -> Text:
    """Finds the file's encoding and returns it as Text, or raises Problem.

    With `lenient`, bad bytes are replaced if no encoding fits, since the passwords in a leak list come in
    any encoding.
    """
    try:
        return _decode(file, encoding, notes)
    except Problem:
        if not lenient:
            raise
    file.seek(0)
    start = file.read(_SAMPLE_BYTES)
    return Text(file, _marked(start) or _named(encoding) or _wide(start) or "utf-8", lenient=True)


def _decode(file: BinaryIO, encoding: str | None, notes: list[str]) -> Text:
    file.seek(0)
    start = file.read(_SAMPLE_BYTES)
    if known := _marked(start) or _named(encoding) or _wide(start):
        return Text(file, known)
    try:
        return Text(file, "utf-8")
    except _Undecodable as not_utf8:
        try:
            text = Text(file, _WESTERN)
        except _Undecodable:
            raise not_utf8 from None
        if any(_NOT_WESTERN.search(block) for block in _blocks(file) if not block.isascii()):
            raise
    notes.append(f"The file is not UTF-8, so it was read as Western European ({_WESTERN}).")
    return text


def _marked(start: bytes) -> str | None:
    """Returns the encoding that the byte-order mark names, if there is one."""
    return next((name for name in _UNICODE if start.startswith(_BOM.encode(name))), None)


def _named(encoding: str | None) -> str | None:
    if not encoding:
        return None
    try:
        b"0000".decode(encoding, "ignore")
    except (LookupError, ValueError):
        raise Problem(f"{encoding!r} is not a known encoding. Try utf-8, cp1252 or cp1251.") from None
    return encoding


def _wide(start: bytes) -> str | None:
    """Detects UTF-16 or UTF-32 without a byte-order mark, by which of them yields the most ASCII."""
    if b"\0" not in start:
        return None
    ascii_counts = {
        name: sum("\t" <= letter <= "~" for letter in start.decode(name, "ignore"))
        for name in _UNICODE
        if name != "utf-8"
    }
    best = max(ascii_counts, key=ascii_counts.__getitem__)
    # A stray zero byte in narrow text also yields an ASCII letter, but only one.
    return best if ascii_counts[best] > max(1, len(start) // 16) else None


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    offset = 0
    while True:
        file.seek(offset)
        if not (block := file.read(_CHUNK_BYTES)):
            return
        offset += len(block)
        yield block


def _line_ends(text: str) -> int:
    return text.count("\n") + text.count("\r") - text.count("\r\n")
