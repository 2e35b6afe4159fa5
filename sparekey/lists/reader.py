"""Detects a list's format from its content, and hands the file to the reader for that format."""

import gzip
import io
import tempfile
import zipfile
import zlib
from typing import IO, BinaryIO, cast

from sparekey.core.errors import Problem
from sparekey.lists import delimited, grid, json_records, json_shapes, limits, printed, workbooks, xlsx
from sparekey.lists.table import Table
from sparekey.lists.text import decode
from sparekey.lists.vocabulary import Reading

_ZIP, _GZIP, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {
    _GZIP: "compressed twice",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text (RTF)",
    b"SQLite format 3\0": "a SQLite database",
}
_MARKUP = ("<?xml", "<!doctype", "<html", "<table")


def read(file: BinaryIO, reading: Reading | None = None) -> Table:
    """Returns the list in a file as a table. The file must be seekable, and stay open while rows are read.

    A byte-order mark overrules the encoding. Whatever is broken or ambiguous raises Problem,
    here or when its row is reached.
    """
    reading, notes = reading or Reading(), list[str]()
    if file.seek(0, io.SEEK_END) > limits.MAX_BYTES:
        raise _too_large("is larger than")
    if _signature(file).startswith(_GZIP):
        file = _unpacked(cast(IO[bytes], gzip.GzipFile(fileobj=file, mode="rb")))
    if _signature(file).startswith(_ZIP):
        with xlsx.as_problem(), zipfile.ZipFile(file) as archive:
            names, parts = archive.namelist(), archive.infolist()
            # zipfile stops at the size that a part declares, so the sum cannot understate.
            if sum(part.file_size for part in parts) > limits.MAX_XLSX_UNPACKED_BYTES:
                raise _too_large("unpacks to more than")
        if xlsx.MAIN_PART not in names and "content.xml" not in names:
            raise Problem("The file is an archive, and no workbook. Unpack it first.")
    if _signature(file).startswith((_ZIP, _OLD_EXCEL)):
        return workbooks.read(file, reading, notes)
    for mark, kind in _OTHER_FORMATS.items():
        if _signature(file).startswith(mark):
            raise _not_a_list(kind)
    return _read_text(file, reading, notes)


def _read_text(file: BinaryIO, reading: Reading, notes: list[str]) -> Table:
    text = decode(file, reading.encoding, notes, lenient=reading.only_who)
    start = next(filter(None, map(str.lstrip, text.chunks())), "")
    if start.lower().startswith(_MARKUP):
        raise _not_a_list("HTML or XML")
    if start.startswith("```"):
        raise Problem("The list is inside a Markdown code block. Remove the ``` lines around it.")
    if json_shapes.is_json(start):
        return json_shapes.read(text, reading, notes)
    sample = limits.head(filter(str.strip, text.lines()), len)
    if printed.is_vertical(sample):
        return json_records.read(printed.vertical(text.lines()), "printed", reading, notes)
    limits.check_line_count(text.line_count)
    if printed.is_aligned(sample):
        return grid.read(printed.aligned(text.lines()), "printed", reading, notes)
    return delimited.read(text, reading, notes)


def _signature(file: BinaryIO) -> bytes:
    file.seek(0)
    start = file.read(max(map(len, _OTHER_FORMATS)))
    file.seek(0)
    return start


def _unpacked(packed: IO[bytes]) -> BinaryIO:
    """Decompresses into an unnamed temporary file, which is gone once nothing refers to it."""
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        while block := packed.read(limits.MIB):
            if copy.tell() + copy.write(block) > limits.MAX_BYTES:
                raise _too_large("unpacks to more than")
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise Problem("The file is compressed, and damaged or cut short. Download it again.") from None
    return cast(BinaryIO, copy)


def _too_large(verb: str) -> Problem:
    return Problem(f"The file {verb} {limits.MAX_BYTES // limits.MIB} MiB. Split it.")


def _not_a_list(kind: str) -> Problem:
    return Problem(f"The file is {kind}. Save the list as CSV or as a plain xlsx workbook.")
