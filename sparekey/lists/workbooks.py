"""Reads a workbook (xlsx, xls or ods) by way of a process with a cap on its memory and time.

A few hundred bytes can stand for a billion cells, and the libraries then fill the memory or abort. In a
process of its own that ends in a refusal, and not in the death of the import or the shim.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import IO, BinaryIO

from sparekey.core.errors import Problem
from sparekey.lists import grid, limits
from sparekey.lists.cells import Moment, Unreadable
from sparekey.lists.layout import Record
from sparekey.lists.table import Table
from sparekey.lists.vocabulary import Reading

# The process's exit statuses. With REFUSED, its output is the reason.
REFUSED, TOO_LARGE = 3, 4


def read(file: BinaryIO, reading: Reading, notes: list[str]) -> Table:
    """Returns the workbook's one filled sheet as a table, whose rows wait in an unnamed temporary file."""
    output = tempfile.TemporaryFile()  # noqa: SIM115
    status = _convert(file, output)
    output.seek(0)
    if status == 0:
        notes.extend(json.loads(output.readline()))
        return grid.read(_records(output), "xlsx", reading, notes)
    with output:
        if status == REFUSED:
            raise Problem(json.load(output))
    if status == TOO_LARGE or status < 0:  # A signal ends it at either cap.
        raise Problem(
            "The workbook takes too much memory or time to read. Delete any cell that is far from the list,"
            " or save the list as CSV."
        )
    raise Problem(f"The reader of workbooks ended with status {status}. Save the list as CSV.")


def _convert(file: BinaryIO, output: IO[bytes]) -> int:
    """Has `sheet_process` write the workbook's rows to `output`, and returns its exit status."""
    with tempfile.TemporaryFile() as copy:
        file.seek(0)
        shutil.copyfileobj(file, copy)
        caps = limits.workbook_caps(copy.tell())
        copy.seek(0)
        return subprocess.call(
            # -P, since the working directory is the app's, whose modules must not replace ours.
            [sys.executable, "-P", "-m", "sparekey.lists.sheet_process", *map(str, caps)],
            stdin=copy,
            stdout=output,
            stderr=subprocess.DEVNULL,  # A library's last words may quote a cell.
            env=os.environ | {"LC_ALL": "C"},  # Some systems map every locale into memory.
        )


def to_line(record: Record) -> str:
    """Returns a row as a line of JSON. A cell that is no text becomes a list: what it is, and any time."""
    number, cells = record
    spelled = [
        [cell, cell.iso] if isinstance(cell, Moment) else [cell] if isinstance(cell, Unreadable) else cell
        for cell in cells
    ]
    return json.dumps([number, spelled]) + "\n"


def _records(lines: IO[bytes]) -> Iterator[Record]:
    with lines:
        for number, cells in map(json.loads, lines):
            yield number, [cell if isinstance(cell, str) else _not_text(*cell) for cell in cells]


def _not_text(what: str, iso: str | None = None) -> Unreadable:
    if iso is None:
        return Unreadable(what)
    moment = Moment(what)
    moment.iso = iso
    return moment
