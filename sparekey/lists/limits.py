"""How large a list may be."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from sparekey.core.errors import Problem

T = TypeVar("T")

MIB = 1024 * 1024

MAX_ROWS = 2_000_000  # about twice what a spreadsheet holds
MAX_BYTES = 512 * MIB  # MAX_ROWS accounts with their hashes
MAX_XLSX_UNPACKED_BYTES = 512 * MIB  # a full sheet of accounts unpacks to about half of this
MAX_COLUMNS = 1000  # far more than any user table, and finding the header looks at each
MAX_CELL_LENGTH = 32_767  # Excel's own limit
MAX_LINE_LENGTH = MIB  # also limits a JSON record, since either is held in memory whole
MAX_JSON_DEPTH = 32  # exports nest a few levels, and the decoder recurses

HEAD_ROWS = 200  # how many rows are looked at to find the separator, the header and the columns
HEAD_LENGTH = 2 * MIB  # fewer rows are, once they hold this many characters


def head(rows: Iterator[T], length: Callable[[T], int]) -> list[T]:
    """Takes the first rows, by which a list's layout is told, and leaves the rest in the iterator."""
    taken, total = [], 0
    for row in rows:
        taken.append(row)
        if len(taken) == HEAD_ROWS or (total := total + length(row)) > HEAD_LENGTH:
            break
    return taken


def workbook_caps(size: int) -> tuple[int, int]:
    """Returns the bytes of memory and the seconds of processor time that a workbook of this size may take.

    They grow with the file, so that a long list is read, and a small file that stands for a huge sheet is
    soon refused.
    """
    return min(256 * MIB + 100 * size, 1536 * MIB), min(5 + 30 * size // MIB, 600)


def check_line_count(count: int) -> None:
    """Raises Problem for too many lines, blank ones included. Lines are much quicker to count than rows."""
    if count > MAX_ROWS + HEAD_ROWS:
        raise too_many_rows()


def too_many_rows() -> Problem:
    return Problem(f"The list has more than {MAX_ROWS:,} rows. Split it into several files.")


def cell_too_long(place: str) -> Problem:
    return Problem(
        f"{place}: a cell is longer than {MAX_CELL_LENGTH:,} characters. Look for a quote that is not closed."
    )
