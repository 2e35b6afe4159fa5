"""Reads tables as psql and mysql print them, and records of `name: value` lines such as LDIF."""

import base64
import io
import re
from collections.abc import Iterable, Iterator

from sparekey.core.errors import Problem
from sparekey.lists import limits
from sparekey.lists.json_records import Item
from sparekey.lists.layout import Record

_RULER = re.compile(r"\s*+(?=.*?[-─━═]{3})[-+|:─━═┼╪┌┬┐├┤└┴┘╞╡ ]++\s*")
_FOOTER = re.compile(r"\s*(\(\d+ (rows?|Zeilen?|lignes?|filas?)\)|\d+ rows? in set.*|Time: [\d.,]+ ms.*)\s*")
_PROMPT = re.compile(r"(mysql|MariaDB \[.*\]|\w+=\*?)[>#] .*\s*")
_BAR = re.compile(r"[|│]")
_RECORD = re.compile(r"(-\[ RECORD \d+ \][-+]*|\*+ \d+\. row \*+)\s*")
_DN = re.compile(r"dn::? ", re.IGNORECASE)


def is_aligned(sample: list[str]) -> bool:
    """Whether these first lines are a table as psql or mysql prints it.

    A line of dashes is not enough, since it may underline a title. It must mark columns, follow a padded
    header, or come with a footer.
    """
    for before, line in zip(["", *sample], sample[:10], strict=False):
        if _RULER.fullmatch(line) and (
            re.search("[+|┼┌]", line) or before.startswith(" ") or _FOOTER.fullmatch(sample[-1])
        ):
            return True
    return False


def without_footer(lines: Iterable[str]) -> Iterator[str]:
    """Yields the lines with psql's footer, such as `(3 rows)`, made blank."""
    return ("\n" if line[:1] == "(" and _FOOTER.fullmatch(line) else line for line in lines)


def aligned(lines: Iterable[str]) -> Iterator[Record]:
    """Yields the rows of a printed table, without its rulers, prompts and footer."""
    width, is_boxed, goes_on = 0, False, False
    for number, line in enumerate(lines, 1):
        text = line.rstrip("\r\n")
        if _RULER.fullmatch(text) or _FOOTER.fullmatch(text) or _PROMPT.fullmatch(text) or not text.strip():
            continue
        is_boxed = is_boxed or (not width and text.lstrip()[0] in "|│")
        # psql ends a line of a cell with a plus, where the cell goes on in the next.
        is_continued, goes_on = goes_on, not is_boxed and bool(re.search(r"\+[|│]|\s\+$", text))
        text = text.strip()[1:-1] if is_boxed else text
        cells = _BAR.split(text)
        if width and len(cells) > width:  # A cell holds a bar, which then has no spaces around it.
            cells = re.split(r" [|│](?= |$)", text)
        width = width or (len(cells) if len(cells) > 1 else 0)
        if not is_continued:
            yield number, [re.sub(r"\s\+$", "", cell).strip() for cell in cells]


def is_vertical(sample: list[str]) -> bool:
    """Whether these first lines are LDIF, or records that psql or mysql printed with one field a line."""
    return any(_RECORD.fullmatch(line) or _DN.match(line) for line in sample[:20])


def vertical(lines: Iterable[str]) -> Iterator[Item]:
    """Yields each account in LDIF, or in the vertical output of psql or mysql, as a dict with its place."""
    record: dict[str, str] = {}
    start = 0
    for number, line in _unfolded(lines):
        if _RECORD.fullmatch(line) or _DN.match(line):
            yield from _account(start, record)
            start, record = number, {}
        pair = re.fullmatch(r"\s*+([^:|#]++)(::|:|\|) ?(.*)", line)
        if start and pair and len(record) < limits.MAX_COLUMNS:
            record.setdefault(pair[1].rstrip(), _decoded(pair[3]) if pair[2] == "::" else pair[3])
    yield from _account(start, record)


def _account(start: int, record: dict[str, str]) -> Iterator[Item]:
    """Yields the record, unless it is empty or an LDAP entry that is no account, such as a group or unit."""
    names = {name.lower() for name in record}
    is_group = names & {"member", "uniquemember", "memberuid", "grouptype"}
    if record and ("dn" not in names or (names & {"uid", "mail", "samaccountname"} and not is_group)):
        yield f"line {start}", record


def _unfolded(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Yields each line with its number, joining LDIF's continuation lines to it."""
    start, text, is_ldif = 0, io.StringIO(), False
    for number, line in enumerate(lines, 1):
        is_ldif = is_ldif or bool(_DN.match(line))
        if is_ldif and line.startswith(" "):
            if text.tell() + text.write(line[1:].rstrip("\r\n")) > limits.MAX_LINE_LENGTH:
                raise Problem(
                    f"line {start}: the value is longer than {limits.MAX_LINE_LENGTH:,} characters."
                )
        else:
            yield start, text.getvalue()
            start, text = number, io.StringIO()
            text.write(line.rstrip("\r\n"))
    yield start, text.getvalue()


def _decoded(text: str) -> str:
    try:
        return base64.b64decode(text).decode()
    except ValueError:  # A photo, or an id.
        return ""
