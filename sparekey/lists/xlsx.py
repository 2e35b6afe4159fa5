"""Reads Excel workbooks (xlsx)."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import repeat
from typing import TYPE_CHECKING, Any, BinaryIO

from sparekey.core.errors import Problem
from sparekey.lists import columns, grid, limits
from sparekey.lists.cells import Moment, Unreadable
from sparekey.lists.layout import Record
from sparekey.lists.table import no_accounts

if TYPE_CHECKING:
    from openpyxl import Workbook

MAIN_PART = "xl/workbook.xml"

_EXACT_BELOW = 10**15  # Excel keeps 15 digits and turns the rest into zeros
_ZERO_FILLED = re.compile(r"0+")
_FORMULA_WITHOUT_RESULT = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_SCAN_BYTES = limits.MIB
_OVERLAP_BYTES = 32  # The text that is searched for may straddle two blocks.


def read(file: BinaryIO, notes: list[str]) -> Iterator[Record]:
    """Returns the rows of the one filled sheet. It runs in `sheet_process`, since any file may be a bomb."""
    with zipfile.ZipFile(file) as archive:
        lacks_results = _lacks_results(archive)
    results = _open(file, data_only=True)
    formulas = _open(file, data_only=False) if lacks_results else None
    title = _only_filled_sheet(formulas or results, notes)
    return _records(results[title], formulas[title] if formulas else None)


@contextmanager
def as_problem() -> Iterator[None]:
    """Turns whatever a workbook library raises into a Problem that says the file is damaged."""
    try:
        yield
    except (Problem, MemoryError, KeyboardInterrupt, GeneratorExit):
        raise
    except BaseException:  # For a damaged file the libraries raise nearly anything, and calamine panics.
        raise Problem(
            "The workbook is damaged, or has a password. Open it and save it again, as xlsx or CSV."
        ) from None


def _lacks_results(archive: zipfile.ZipFile) -> bool:
    """Whether any formula has no stored result.

    Scripts write such formulas, and openpyxl would show them as empty cells.
    """
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as part:
                tail = b""
                while block := part.read(_SCAN_BYTES):
                    if _FORMULA_WITHOUT_RESULT.search(tail + block):
                        return True
                    tail = block[-_OVERLAP_BYTES:]
    return False


def _open(file: BinaryIO, *, data_only: bool) -> "Workbook":
    import openpyxl

    # It warns of styles and extensions that would be lost on saving, and nothing is saved.
    warnings.filterwarnings("ignore", module=r"openpyxl\.")
    return openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)


def _only_filled_sheet(workbook: "Workbook", notes: list[str]) -> str:
    filled = [sheet for sheet in workbook.worksheets if any(grid.without_blanks(_records(sheet, None)))]
    return only_sheet({sheet.title: sheet.sheet_state == "visible" for sheet in filled}, notes)


def only_sheet(filled: dict[str, bool], notes: list[str]) -> str:
    """Returns the title of the one sheet to read, or raises Problem if there is none or several.

    `filled` maps each sheet that has content to whether it is visible. Hidden sheets count only if none is
    visible.
    """
    if not (visible := [title for title, is_visible in filled.items() if is_visible] or list(filled)):
        raise no_accounts()
    if len(visible) > 1:
        both = " and ".join(map(columns.shown, visible[:2]))
        raise Problem(
            f"The sheets {both} are both filled. Keep only the one with the list, or save it as CSV."
        )
    notes.extend(
        f"Passed over the hidden sheet {columns.shown(title)}." for title in filled if title not in visible
    )
    return visible[0]


def _records(results: Any, formulas: Any) -> Iterator[Record]:
    from openpyxl.cell.read_only import EMPTY_CELL as gap

    with as_problem():
        sources = _rows(formulas) if formulas else repeat(())
        for number, (row, source) in enumerate(zip(_rows(results), sources, strict=False), 1):
            limits.check_line_count(number)
            if not row:
                continue
            # One empty cell with a colour can make a row 16,384 wide, so its gaps must cost little.
            found = {
                cell.column - 1: _text(cell) for cell in row if cell is not gap and cell.value is not None
            }
            for at in (cell.column - 1 for cell in source if cell is not gap and cell.data_type == "f"):
                if row[at].value is None and row[at].data_type == "n":
                    found[at] = Unreadable("a formula that was never calculated")
            yield number, [found.get(at, "") for at in range(max(found, default=-1) + 1)]


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs declare too few, and rows past them would be lost
    return sheet.iter_rows()


def _text(cell: Any) -> str:
    if cell.data_type == "e":
        return Unreadable("a spreadsheet error")
    is_number = isinstance(cell.value, int | float)
    return as_text(cell.value, (is_number and cell.number_format) or "")


def as_text(content: object, number_format: str = "") -> str:
    """Returns a workbook cell's value as text, keeping the leading zeros of a format such as 00000.

    A date becomes a Moment, and a number that has lost digits becomes Unreadable.
    """
    if content is None:
        return ""
    if isinstance(content, str):
        return content
    if isinstance(content, bool):
        return str(content).upper()
    if not isinstance(content, int | float):
        moment = Moment("a date or a time")
        moment.iso = str(content)
        return moment
    if not abs(content) < _EXACT_BELOW:
        return Unreadable("a number too long for a spreadsheet to keep")
    if content != int(content):
        return str(content)
    zeros = _ZERO_FILLED.fullmatch(number_format)
    return str(int(content)).zfill(len(zeros[0]) if zeros else 0)
