"""The process that `workbooks` starts. It reads a workbook from standard input, and writes lines of JSON.

The first line holds the notes for the user, and each other line a row. Its arguments are its caps, in bytes
and in seconds.
"""

import json
import resource
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from sparekey.core.errors import Problem
from sparekey.lists import grid, limits, workbooks, xlsx
from sparekey.lists.layout import Record


def main(memory: int, seconds: int) -> int:
    for kind, most in (
        (resource.RLIMIT_AS, memory),
        (resource.RLIMIT_FSIZE, memory),
        (resource.RLIMIT_CPU, seconds),
        (resource.RLIMIT_CORE, 0),
    ):
        with suppress(ValueError, OSError):  # The limit is lower already, or macOS does not have it.
            resource.setrlimit(kind, (most, most))
    # openpyxl would load numpy where that is installed, whose threads reserve more memory than the cap.
    sys.modules["numpy"] = None  # type: ignore[assignment]
    try:
        _write(sys.stdin.buffer)
    except Problem as problem:
        sys.stdout.seek(0)
        sys.stdout.truncate()
        json.dump(str(problem), sys.stdout)
        return workbooks.REFUSED
    except (MemoryError, OSError):
        return workbooks.TOO_LARGE
    return 0


def _write(file: BinaryIO) -> None:
    notes: list[str] = []
    with xlsx.as_problem():
        is_xlsx = zipfile.is_zipfile(file) and xlsx.MAIN_PART in zipfile.ZipFile(file).namelist()
        file.seek(0)
        records = xlsx.read(file, notes) if is_xlsx else _xls_or_ods(file, notes)
    print(json.dumps(notes))
    for record in grid.without_blanks(records):
        if sum(map(len, record[1])) > limits.MAX_LINE_LENGTH:
            raise Problem(f"row {record[0]}: it is longer than {limits.MAX_LINE_LENGTH:,} characters.")
        sys.stdout.write(workbooks.to_line(record))
    sys.stdout.flush()


def _xls_or_ods(file: BinaryIO, notes: list[str]) -> Iterator[Record]:
    """Returns the rows of the one filled sheet. calamine holds every cell up to the last in memory."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(file)
    filled = {
        each.name: each.visible == SheetVisibleEnum.Visible
        for each in book.sheets_metadata
        if book.get_sheet_by_name(each.name).height
    }
    sheet = book.get_sheet_by_name(xlsx.only_sheet(filled, notes))
    limits.check_line_count(sheet.total_height)
    margin = [""] * (sheet.start or (0, 0))[1]  # Its rows start at the first column that is filled.

    def records() -> Iterator[Record]:
        with xlsx.as_problem():
            for number, row in enumerate(sheet.iter_rows(), 1):
                if row.count("") < len(row):
                    yield number, margin + [xlsx.as_text(cell) for cell in row]

    return records()


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
