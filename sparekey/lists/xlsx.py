"""Excel workbooks."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import repeat
from typing import TYPE_CHECKING, Any, BinaryIO

from sparekey.core.errors import Problem
from sparekey.lists import columns, grid, limits
from sparekey.lists.cells import Unreadable
from sparekey.lists.layout import Record
from sparekey.lists.table import Table, no_accounts

if TYPE_CHECKING:
    from openpyxl import Workbook

_EXACT_BELOW = 10**15  # Excel keeps 15 digits and turns the rest into zeros
_ZERO_FILLED = re.compile(r"0+")
_FORMULA_WITHOUT_RESULT = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_SCAN_BYTES = limits.MIB
_OVERLAP_BYTES = 32  # The text that is searched for may straddle two blocks.


def read(file: BinaryIO, notes: list[str]) -> Table:
    with _as_problem():
        with zipfile.ZipFile(file) as archive:
            _check_archive(archive)
            lacks_results = _lacks_results(archive)
        results = _open(file, data_only=True)
        formulas = _open(file, data_only=False) if lacks_results else None
        title = _only_filled_sheet(formulas or results, notes)
    return grid.read(_records(results[title], formulas[title] if formulas else None), "xlsx", notes)


@contextmanager
def _as_problem() -> Iterator[None]:
    try:
        yield
    except Problem:
        raise
    except Exception:  # for a damaged file openpyxl, zipfile and the XML parser raise nearly anything
        raise Problem("The workbook is damaged. Open it and save it again, as xlsx or CSV.") from None


def _check_archive(archive: zipfile.ZipFile) -> None:
    names = archive.namelist()
    if "content.xml" in names:
        raise Problem("The file is an OpenDocument (.ods) file. Save it as xlsx or CSV.")
    if "xl/workbook.xml" not in names:
        raise Problem("The file is an archive, not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")
    # zipfile stops at the size that a part declares, so the sum cannot understate.
    if sum(part.file_size for part in archive.infolist()) > limits.MAX_XLSX_UNPACKED_BYTES:
        most = limits.MAX_XLSX_UNPACKED_BYTES // limits.MIB
        raise Problem(f"The workbook unpacks to more than {most} MiB. Save it as CSV.")


def _lacks_results(archive: zipfile.ZipFile) -> bool:
    """Scripts write formulas without results, which openpyxl would show as empty cells."""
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
    visible = [sheet for sheet in filled if sheet.sheet_state == "visible"] or filled
    if not visible:
        raise no_accounts()
    if len(visible) > 1:
        both = " and ".join(columns.shown(sheet.title) for sheet in visible[:2])
        raise Problem(
            f"The sheets {both} are both filled. Keep only the one with the list, or save it as CSV."
        )
    hidden = [sheet.title for sheet in filled if sheet not in visible]
    notes.extend(f"Passed over the hidden sheet {columns.shown(title)}." for title in hidden)
    return str(visible[0].title)


def _records(results: Any, formulas: Any) -> Iterator[Record]:
    with _as_problem():
        sources = _rows(formulas) if formulas else repeat(())
        for number, (row, source) in enumerate(zip(_rows(results), sources, strict=False), 1):
            limits.check_line_count(number)
            cells = [_text(cell) for cell in row]
            for index, cell in enumerate(source):
                if cell.data_type == "f" and row[index].value is None and row[index].data_type == "n":
                    cells[index] = Unreadable("a formula that was never calculated")
            yield number, cells


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs declare too few, and rows past them would be lost
    return sheet.iter_rows()


def _text(cell: Any) -> str:
    content = cell.value
    if content is None:
        return ""
    if cell.data_type == "e":
        return Unreadable("a spreadsheet error")
    if isinstance(content, str):
        return content
    if isinstance(content, bool):
        return str(content).upper()
    if not isinstance(content, int | float):
        return Unreadable("a date or a time")
    if abs(content) >= _EXACT_BELOW:
        return Unreadable("a number too long for a spreadsheet to keep")
    if content != int(content):
        return str(content)
    zeros = _ZERO_FILLED.fullmatch(cell.number_format or "")
    return str(int(content)).zfill(len(zeros[0]) if zeros else 0)
