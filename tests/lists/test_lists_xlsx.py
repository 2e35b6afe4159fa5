import datetime
import io
import zipfile

import openpyxl
import pytest
import xlwt

from sparekey.core.errors import Problem
from sparekey.lists import limits, read
from tests.rig.listing import entries


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return file


def edited(book, old, new):
    file = io.BytesIO()
    with zipfile.ZipFile(saved(book)) as source, zipfile.ZipFile(file, "w") as target:
        assert old in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return file


def test_a_sheet_is_read_like_a_csv_file():
    joined = datetime.date(2024, 3, 1)
    listed = read(
        saved(workbook(["Our team"], [], [None, "Login", "Active", "Joined"], [None, "a", True, joined]))
    )
    [row] = listed
    assert (listed.format, row.place, row.fields) == ("xlsx", "row 4", {"username": "a", "active": "true"})


def test_a_number_is_the_name_that_the_sheet_shows():
    book = workbook(["username"], [7], [1234.0], ["007"])
    book.active["A2"].number_format = "000"
    assert list(entries(read(saved(book)))) == ["007", "1234", "007"]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [(datetime.date(2024, 3, 1), "a date"), ("#N/A", "error"), (10**17, "too long"), ("=B1", "formula")],
)
def test_a_name_that_the_spreadsheet_has_lost_is_refused(cell, cause):
    with pytest.raises(Problem, match=f"row 3: .*{cause}"):
        list(read(saved(workbook(["username"], ["ada"], [cell]))))


def test_a_second_filled_sheet_is_refused_unless_it_is_hidden():
    book = workbook(["ada"])
    book.create_sheet("Empty")
    book.create_sheet("More").append(["bob"])
    with pytest.raises(Problem, match="'Sheet' and 'More'"):
        read(saved(book))

    book["More"].sheet_state = "hidden"
    listed = read(saved(book))
    assert (list(entries(listed)), listed.notes) == (["ada"], ["Passed over the hidden sheet 'More'."])


def test_rows_past_the_declared_size_are_read():
    assert list(entries(read(edited(workbook(["ada"], ["bob"]), b"A1:A2", b"A1:A1")))) == ["ada", "bob"]


def test_a_damaged_workbook_is_refused():
    with pytest.raises(Problem, match="damaged"):
        list(read(edited(workbook(["ada"]), b"</sheetData>", b"")))


def opendocument(rows, repeats=1):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    row = f'<table:table-row table:number-rows-repeated="{repeats}">{{}}</table:table-row>'.format
    body = "".join(row("".join(map(cell, cells))) for cells in rows)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest></manifest:manifest>")
        table = f'<table:table table:name="Sample">{body}</table:table>'
        archive.writestr("content.xml", f"<office:document-content>{table}</office:document-content>")
    return file


def old_excel(rows):
    sheet = (book := xlwt.Workbook()).add_sheet("Sample")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    return saved(book)


@pytest.mark.parametrize("save", [opendocument, old_excel])
def test_xls_and_ods_read_like_xlsx(save):
    rows = [["Our team"], ["Login", "Blocked"], ["Zoë", "2026-01-02"], [7, ""]]

    assert [row.fields for row in read(save(rows))] == [
        {"username": "Zoë", "active": "false"},
        {"username": "7", "active": ""},
    ]


def test_an_ods_file_that_repeats_without_end_is_refused():
    with pytest.raises(Problem, match="repeats more than"):
        read(opendocument([["ada"]], 10**9))


def test_a_date_in_a_workbook_can_block_an_account():
    [row] = read(saved(workbook(["email", "deleted_at"], ["ada@example.com", datetime.datetime(2026, 1, 2)])))  # noqa: DTZ001

    assert row.fields["active"] == "false"


def test_a_workbook_that_unpacks_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_XLSX_UNPACKED_BYTES", 1000)
    with pytest.raises(Problem, match="unpacks to more than"):
        read(saved(workbook(["ada"])))
