"""How large a list may be."""

from sparekey.core.errors import Problem

MIB = 1024 * 1024

MAX_ROWS = 2_000_000  # about twice what a spreadsheet holds
MAX_BYTES = 512 * MIB  # MAX_ROWS accounts with their hashes
MAX_XLSX_UNPACKED_BYTES = 512 * MIB  # a full sheet of accounts unpacks to about half of this
MAX_COLUMNS = 1000  # far more than any user table, and finding the header looks at each
MAX_CELL_LENGTH = 32_767  # Excel's own limit
MAX_LINE_LENGTH = MIB  # also limits a JSON record, since either is held in memory whole
MAX_JSON_DEPTH = 32  # exports nest a few levels, and the decoder recurses

HEAD_ROWS = 200  # how many rows are looked at to find the separator, the header and the columns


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
