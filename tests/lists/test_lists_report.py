import csv
import io

import pytest

from sparekey.lists import name_cell, read, report_cell
from tests.rig.listing import entries


@pytest.mark.parametrize("text", ['=HYPERLINK("x")', "+1", "-1", "@SUM(A1)", "\tx", "\rx", " =1", "＝1"])
def test_a_formula_stays_text(text):
    assert report_cell(text) == "'" + text


def test_a_formula_stays_text_where_a_semicolon_starts_a_cell():
    assert report_cell("ada;=1+1") == "ada;'=1+1"


@pytest.mark.parametrize("text", ["", "ada@example.com", "o'brien", "'t Hooft", "250 OK - queued"])
def test_ordinary_text_is_left_alone(text):
    assert report_cell(text) == text


@pytest.mark.parametrize(
    "name", ["007", "1e5", "1.50", "3-4", "mar1", "12:30", "true", "4915112345678", "NULL"]
)
def test_a_name_that_a_spreadsheet_would_convert_stays_text(name):
    assert name_cell(name) == "'" + name


@pytest.mark.parametrize("name", ["7", "12345", "martin1", "may", "am1", "3t", "ada7"])
def test_any_other_name_is_left_alone(name):
    assert name_cell(name) == name


def test_a_report_reads_back_as_a_list():
    names = ['=HYPERLINK("x")', "'=1", '="007"', "-ada", "a;=b", "'t Hooft", "007", "'007", "NULL"]
    report = io.StringIO()
    csv.writer(report).writerows(
        [["username", "email", "outcome"], *([name_cell(name), "", "skipped"] for name in names)]
    )
    assert list(entries(read(io.BytesIO(report.getvalue().encode())))) == names
