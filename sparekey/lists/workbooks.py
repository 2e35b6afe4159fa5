"""Reads workbooks of old Excel (xls) and of OpenDocument (ods), which are loaded into memory whole."""

import re
import zipfile
from typing import BinaryIO

from sparekey.core.errors import Problem
from sparekey.lists import grid, limits, xlsx
from sparekey.lists.table import Table
from sparekey.lists.vocabulary import Reading

MAX_REPEATED_CELLS = 5_000_000

_ROW = re.compile(rb"<table:table-row\b([^>]*)>(.*?)</table:table-row>", re.DOTALL)
_FILLED_CELL = re.compile(rb"<table:table-cell\b([^>]*value-type[^>]*)>")
_REPEATS = re.compile(rb"""-repeated=["'](\d{1,20})""")


def read(file: BinaryIO, reading: Reading, notes: list[str]) -> Table:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with xlsx.as_problem():
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                _check_repeats(archive.read("content.xml"))
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        filled = {
            each.name: each.visible == SheetVisibleEnum.Visible
            for each in book.sheets_metadata
            if sheets[each.name].height
        }
        sheet = sheets[xlsx.only_sheet(filled, notes)]
        limits.check_line_count(sheet.total_height)
        rows = sheet.to_python(skip_empty_area=False)
    records = ((number, [xlsx.as_text(cell) for cell in row]) for number, row in enumerate(rows, 1))
    return grid.read(records, "xlsx", reading, notes)


def _check_repeats(content: bytes) -> None:
    """Raises Problem if an OpenDocument file repeats too many cells: a few bytes can stand for a billion."""

    def repeats(attributes: bytes) -> int:
        return int(found[1]) if (found := _REPEATS.search(attributes)) else 1

    added = 0
    for row in _ROW.finditer(content) if b"-repeated=" in content else ():
        cells = _FILLED_CELL.findall(row[2])
        added += repeats(row[1]) * sum(map(repeats, cells)) - len(cells)
    if added > MAX_REPEATED_CELLS:
        raise Problem(f"The workbook repeats more than {MAX_REPEATED_CELLS:,} cells. Save it as CSV.")
