"""Tells a list's format from its content."""

import io
from typing import BinaryIO

from sparekey.core.errors import Problem
from sparekey.lists import delimited, json_shapes, limits, xlsx
from sparekey.lists.table import Table
from sparekey.lists.text import decode

_ZIP = b"PK\x03\x04"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel (.xls) or password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text (RTF)",
    b"SQLite format 3\0": "a SQLite database",
}
_MARKUP = ("<?xml", "<!doctype", "<html", "<table")


def read(file: BinaryIO, *, encoding: str | None = None) -> Table:
    """The list in this seekable file, which must stay open while its rows are read.

    A byte-order mark overrules `encoding`. Whatever is broken or ambiguous raises Problem,
    here or when its row is reached.
    """
    if file.seek(0, io.SEEK_END) > limits.MAX_BYTES:
        raise Problem(f"The file is larger than {limits.MAX_BYTES // limits.MIB} MiB. Split it.")
    file.seek(0)
    signature = file.read(max(map(len, _OTHER_FORMATS)))
    notes: list[str] = []
    if signature.startswith(_ZIP):
        return xlsx.read(file, notes)
    for mark, kind in _OTHER_FORMATS.items():
        if signature.startswith(mark):
            raise _not_a_list(kind)
    text = decode(file, encoding, notes)
    start = next(filter(None, map(str.lstrip, text.chunks())), "")
    if start.lower().startswith(_MARKUP):
        raise _not_a_list("HTML or XML")
    if start.startswith("```"):
        raise Problem("The list is inside a Markdown code block. Remove the ``` lines around it.")
    if json_shapes.is_json(start):
        return json_shapes.read(text, notes)
    return delimited.read(text, notes)


def _not_a_list(kind: str) -> Problem:
    return Problem(f"The file is {kind}. Save the list as CSV or as a plain xlsx workbook.")
