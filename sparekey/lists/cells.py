"""What a cell means, once its column is known."""

import re

from sparekey.core.errors import Problem
from sparekey.lists import limits
from sparekey.lists.report import unguarded

_SPACES = " \t\n\r\v\f\x85\xa0\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_ZERO_WIDTH = "\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"
PADDING = _SPACES + _ZERO_WIDTH

FLAG_FIELDS = frozenset({"active", "admin", "verified", "sso_only"})
_TRUE = "true t yes y 1 1.0 on wahr ja vrai oui verdadero sí si vero waar sim"
_FALSE = "false f no n 0 0.0 off falsch nein faux non falso onwaar nee não"
_FLAGS = {"": ""} | dict.fromkeys(_TRUE.split(), "true") | dict.fromkeys(_FALSE.split(), "false")

_CONTROL = re.compile(r"[\x00-\x1f]")
_MAILBOX = re.compile(r"[^<>]*<([^<>@]+@[^<>@]+)>")
_MAILTO = re.compile(r"mailto:([^?]*)(?:\?.*)?", re.IGNORECASE)
_ADDRESS = re.compile(r"[^\s@,;|]+@[^\s@,;|]+")
_TEXT_FORMULA = re.compile(r'="((?:[^"]|"")*)"')


class Unreadable(str):
    """Stands for a cell that holds no text, and says what it holds. Harmless in an ignored column."""


def trimmed(cell: str) -> str:
    return cell.strip(PADDING)


def is_padded(cell: str) -> bool:
    return cell != trimmed(cell)


def is_address(cell: str) -> bool:
    """Whether the cell is meant as an address, valid or not."""
    return _ADDRESS.fullmatch(_bare_address(_as_typed(trimmed(cell)))) is not None


def name_or_address(text: str) -> dict[str, str]:
    """The fields of an entry that stands alone."""
    return {"email" if "@" in text else "username": text}


def value(field: str, cell: str, place: str, *, from_sheet: bool) -> str:
    if type(cell) is Unreadable:
        raise Problem(f"{place}: the {field} is {cell}. Enter it again as text.")
    if len(cell) > limits.MAX_CELL_LENGTH:
        raise limits.cell_too_long(place)
    if field == "password":
        return cell
    text = cell.strip(PADDING)
    if from_sheet and ("'" in text or '"' in text):
        text = _as_typed(text)
    if field in FLAG_FIELDS:
        return _flag(field, text, place)
    if not text.isprintable() and _CONTROL.search(text):
        raise Problem(
            f"{place}: the {field} has a line break, a tab or a control character in it."
            " Remove that, or look for a stray quote."
        )
    if field in ("username", "email") and ("<" in text or ":" in text):
        return _bare_address(text)
    return text


def _flag(field: str, text: str, place: str) -> str:
    flag = _FLAGS.get(text.lower())
    if flag is None:
        # Not quoted: in a row whose cells have slipped, this may be the password.
        raise Problem(f"{place}: the value for {field} is neither yes nor no. Write true or false.")
    return flag


def _as_typed(text: str) -> str:
    """Undoes the two ways of telling a spreadsheet that a cell is text."""
    if formula := _TEXT_FORMULA.fullmatch(text):
        return trimmed(formula[1].replace('""', '"'))
    return trimmed(unguarded(text))


def _bare_address(text: str) -> str:
    # Text before the brackets that holds another address is no display name, and must not vanish.
    mailbox = _MAILBOX.fullmatch(text)
    if mailbox and "@" not in text.replace(mailbox[1], ""):
        text = trimmed(mailbox[1])
    if link := _MAILTO.fullmatch(text):
        return trimmed(link[1])
    return text
