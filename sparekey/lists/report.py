"""Escapes the cells of CSV reports, so that a spreadsheet never runs one as a formula (CSV injection)."""

import re

_SIGN = r"[=+\-@\uff1d\uff0b\uff0d\uff20]"  # East Asian Excel takes the full-width forms too

# Apostrophes that are there already get one more, so that taking one off restores the text.
_AT_START = rf"""(?=['"\s]*{_SIGN}|'*[\t\r\n])"""
# A spreadsheet that expects another separator starts a new cell in the middle of ours.
_SEPARATOR = r"(?<=[;\t\r\n])"
_INSIDE = rf"""(?=['" ]*{_SIGN})"""

_MONTH = (
    "(?:january|february|march|april|june|july|august|september|october|november|december"
    "|jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)"
)
# What a spreadsheet reads as a number, a date, a time or a truth value. A short whole number survives that.
# NULL survives too, but would read back as an empty cell.
_VALUE = re.compile(
    r"'*+(?!(?:0|[1-9]\d{0,10})\Z)"
    r"(?:true|false|(?-i:NULL)|"
    rf"(?=\D*+\d)(?:[\d .,:/%$€£()+-]|{_MONTH}|(?<=[\d ])[ap]m|(?<=\d)[et](?=[+-]?\d))++)",
    re.IGNORECASE,
)

_NEEDS_GUARD = re.compile(rf"^{_AT_START}|{_SEPARATOR}{_INSIDE}")
_GUARD = re.compile(rf"^'{_AT_START}|{_SEPARATOR}'{_INSIDE}")


def report_cell(text: str) -> str:
    """Returns the text with an apostrophe before whatever could start a formula."""
    return _NEEDS_GUARD.sub("'", text)


def name_cell(text: str) -> str:
    """Does what `report_cell` does, and also keeps a spreadsheet from turning a name such as 007 into 7."""
    guarded = report_cell(text)
    return f"'{text}" if guarded == text and _VALUE.fullmatch(text) else guarded


def unguarded(cell: str) -> str:
    """Undoes `report_cell` and `name_cell`: removes the apostrophes that they added."""
    return cell[1:] if cell.startswith("'") and _VALUE.fullmatch(cell) else _GUARD.sub("", cell)
