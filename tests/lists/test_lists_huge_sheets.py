"""A small workbook that stands for a huge sheet is read in little memory, or refused."""

import pytest
import xlwt

from sparekey.core.errors import Problem
from sparekey.lists import Reading, limits, read
from tests.rig.fuzzing import memory_cap
from tests.rig.listing import entries
from tests.rig.workbooks import edited, opendocument, saved, workbook

pytestmark = pytest.mark.slow


def ods_with_a_stray_cell(row, column):
    gap = f'<table:table-cell table:number-columns-repeated="{column - 1}"/>'
    cell = '<table:table-cell office:value-type="string"><text:p>bob</text:p></table:table-cell>'
    rows = f'<table:table-row table:number-rows-repeated="{row - 2}"><table:table-cell/></table:table-row>'
    rows += f"<table:table-row>{gap}{cell}</table:table-row></table:table>"
    return edited(opendocument([["ada"]]), b"</table:table>", rows.encode())


def xls_with_a_stray_cell(row, column):
    sheet = (book := xlwt.Workbook()).add_sheet("Sample")
    sheet.write(0, 0, "ada")
    sheet.write(row - 1, column - 1, "bob")
    return saved(book)


def xlsx_with_a_stray_cell(row, column):
    (book := workbook(["ada"])).active.cell(row, column, "bob")
    return saved(book)


@pytest.mark.parametrize(
    ("make", "row", "column"),
    [
        (xlsx_with_a_stray_cell, 1_000_003, 91),
        (ods_with_a_stray_cell, 5000, 91),
        (xls_with_a_stray_cell, 5000, 91),
    ],
)
def test_a_stray_cell_is_read(make, row, column):
    file = make(row, column)
    with memory_cap(5):
        assert list(entries(read(file, Reading(only_who=True)))) == ["ada", "bob"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: ods_with_a_stray_cell(1_000_003, 91),
        lambda: xls_with_a_stray_cell(65_536, 256),
        lambda: opendocument([["x" * 30_000]], 100_000),
    ],
    ids=["far ods", "far xls", "repeated text"],
)
def test_a_sheet_that_would_fill_the_memory_is_refused(make):
    file = make()
    with memory_cap(5), pytest.raises(Problem, match="too much memory or time"):
        read(file)


def test_a_sheet_that_would_take_too_long_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "workbook_caps", lambda _: (2**30, 1))
    rows = b'<row><c r="XFD1" s="0"/></row>' * 1_000_000

    with pytest.raises(Problem, match="too much memory or time"):
        read(edited(saved(workbook(["ada"])), b"</sheetData>", rows + b"</sheetData>"))


def test_the_shim_refuses_a_huge_sheet_and_reads_the_next_one(service):
    def upload(file):
        return service.admin.post("/api/admin/bulk-resets?dry_run=true", content=file.getvalue())

    refused = upload(ods_with_a_stray_cell(1_000_003, 91))

    assert refused.is_client_error
    assert "far from the list" in refused.text
    assert upload(ods_with_a_stray_cell(3, 2)).is_success
