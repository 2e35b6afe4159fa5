"""Cleans and checks the text of a cell, for the field that its column holds."""

import re

from sparekey.core.errors import Problem
from sparekey.lists import limits
from sparekey.lists.report import unguarded

_SPACES = " \t\n\r\v\f\x85\xa0\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_ZERO_WIDTH = "\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"
PADDING = _SPACES + _ZERO_WIDTH
SAVE_AS_UTF8 = "Save the file as UTF-8, or name its encoding (--encoding)."

_NULL = frozenset({"NULL", "\\N", "(null)"})
_CONTROL = re.compile(r"[\x00-\x1f]")
_MAILBOX = re.compile(r"[^<>]*<([^<>@]+@[^<>@]+)>")
_MAILTO = re.compile(r"mailto:([^?]*)(?:\?.*)?", re.IGNORECASE)
_ADDRESS = re.compile(r"[^\s@,;|]+@[^\s@,;|]+")
_TEXT_FORMULA = re.compile(r'="((?:[^"]|"")*)"')


class Unreadable(str):
    """A cell that cannot be used as text. The string describes its content, for the error message.

    It is harmless in a column that is ignored.
    """


class Moment(Unreadable):
    """A date or time in a workbook. Only a flag's column, such as `blocked`, can use it."""

    iso = ""


def trimmed(cell: str) -> str:
    return cell.strip(PADDING)


def is_padded(cell: str) -> bool:
    return cell != trimmed(cell)


def is_address(cell: str) -> bool:
    """Whether the cell is meant as an address, valid or not."""
    return _ADDRESS.fullmatch(_bare_address(_as_typed(trimmed(cell)))) is not None


def name_or_address(text: str) -> dict[str, str]:
    """Returns the fields of a lone entry: an email if it has an @, and otherwise a username."""
    return {"email" if "@" in text else "username": text}


def value(field: str, cell: str, place: str, *, from_sheet: bool) -> str:
    """Returns a cell's text, cleaned for its field, or raises Problem. A password is left as it is.

    `place` names the row in errors. With `from_sheet`, a spreadsheet's ways of marking text are undone.
    """
    if isinstance(cell, Moment) and field in ("blocked", "blocked_until", "expires", "verified"):
        return cell.iso
    if isinstance(cell, Unreadable):
        raise Problem(f"{place}: the {field} is {cell}. Enter it again as text.")
    if len(cell) > limits.MAX_CELL_LENGTH:
        raise limits.cell_too_long(place)
    if field == "password":
        return cell
    text = cell.strip(PADDING)
    if text in _NULL:
        return ""
    if from_sheet and ("'" in text or '"' in text):
        text = _as_typed(text)
    if field in ("credentials", "roles"):
        return text
    if "\ufffd" in text and field in ("username", "email"):
        raise Problem(f"{place}: the {field} is not valid UTF-8. {SAVE_AS_UTF8}")
    if not text.isprintable() and _CONTROL.search(text):
        raise Problem(
            f"{place}: the {field} has a line break, a tab or a control character in it."
            " Remove that, or look for a stray quote."
        )
    if field == "email" and text.startswith("'"):  # Auth0 marks every text so, and Excel some.
        text = text[1:].removesuffix("'")
    if field in ("username", "email") and ("<" in text or ":" in text):
        return _bare_address(text)
    return text


def _as_typed(text: str) -> str:
    """Undoes the two ways of telling a spreadsheet that a cell is text: an apostrophe, and `="text"`."""
    if formula := _TEXT_FORMULA.fullmatch(text):
        return trimmed(formula[1].replace('""', '"'))
    return trimmed(unguarded(text))


def _bare_address(text: str) -> str:
    """Returns the address in `Name <address>` or in a mailto: link, and any other text unchanged."""
    # Text before the brackets that holds another address is no display name, and must not vanish.
    mailbox = _MAILBOX.fullmatch(text)
    if mailbox and "@" not in text.replace(mailbox[1], ""):
        text = trimmed(mailbox[1])
    if link := _MAILTO.fullmatch(text):
        return trimmed(link[1])
    return text
