"""Escapes the cells of CSV reports, so that a spreadsheet never runs one as a formula (CSV injection)."""

import re

_SIGN = r"[=+\-@\uff1d\uff0b\uff0d\uff20]"  # East Asian Excel takes the full-width forms too

# Apostrophes that are there already get one more, so that taking one off restores the text.
_AT_START = rf"""(?=['"\s]*{_SIGN}|'*[\t\r\n])"""
# A spreadsheet that expects another separator starts a new cell in the middle of ours.
_SEPARATOR = r"(?<=[;\t\r\n])"
_INSIDE = rf"""(?=['" ]*{_SIGN})"""

_NEEDS_GUARD = re.compile(rf"^{_AT_START}|{_SEPARATOR}{_INSIDE}")
_GUARD = re.compile(rf"^'{_AT_START}|{_SEPARATOR}'{_INSIDE}")


def report_cell(text: str) -> str:
    """Returns the text with an apostrophe before whatever could start a formula."""
    return _NEEDS_GUARD.sub("'", text)


def unguarded(cell: str) -> str:
    """Undoes `report_cell`: removes the apostrophes that it added."""
    return _GUARD.sub("", cell)
