import datetime

import pytest

from sparekey.core.errors import Problem
from sparekey.lists import Reading, limits, read
from tests.rig.listing import entries
from tests.rig.workbooks import edited, old_excel, opendocument, saved, workbook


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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cell", "cause"),
    [(datetime.date(2024, 3, 1), "a date"), ("#N/A", "error"), (10**17, "too long"), ("=B1", "formula")],
)
def test_a_name_that_the_spreadsheet_has_lost_is_refused(cell, cause):
    with pytest.raises(Problem, match=f"row 3: .*{cause}"):
        list(read(saved(workbook(["username"], ["ada"], [cell]))))


@pytest.mark.slow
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
    assert list(entries(read(edited(saved(workbook(["ada"], ["bob"])), b"A1:A2", b"A1:A1")))) == [
        "ada",
        "bob",
    ]


def test_a_damaged_workbook_is_refused():
    with pytest.raises(Problem, match="damaged"):
        list(read(edited(saved(workbook(["ada"])), b"</sheetData>", b"")))


@pytest.mark.parametrize("save", [opendocument, old_excel])
def test_xls_and_ods_read_like_xlsx(save):
    rows = [["Our team"], ["Login", "Blocked"], ["Zoë", "2026-01-02"], [7, ""]]

    assert [row.fields for row in read(save(rows))] == [
        {"username": "Zoë", "active": "false"},
        {"username": "7", "active": ""},
    ]


def test_a_date_in_a_workbook_can_block_an_account():
    [row] = read(saved(workbook(["email", "deleted_at"], ["ada@example.com", datetime.datetime(2026, 1, 2)])))  # noqa: DTZ001

    assert row.fields["active"] == "false"


def test_a_workbook_that_unpacks_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_XLSX_UNPACKED_BYTES", 1000)
    with pytest.raises(Problem, match="unpacks to more than"):
        read(saved(workbook(["ada"])))


def test_an_xls_sheet_keeps_its_row_and_column_numbers():
    [row] = read(old_excel([[], [], [None, None, "ada", "x"]]), Reading(columns={"username": "3"}))

    assert (row.place, row.fields) == ("row 3", {"username": "ada"})
