"""CSV, TSV and plain lines."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from sparekey.core.errors import Problem
from sparekey.lists import grid, limits
from sparekey.lists.cells import is_address, trimmed
from sparekey.lists.layout import Record, header_index, named_fields
from sparekey.lists.table import Table
from sparekey.lists.text import Text

# In the order that settles a tie: the rarer inside a cell, the likelier between cells.
_SEPARATORS = "\t;|,"
_DECLARATION = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*[\r\n]*', re.IGNORECASE)
# As a mail program copies it. The comma of "Doe, Pat <pat@example.com>" separates nothing.
_MAILBOX_LINE = re.compile(r'(?:"[^"]*" *|[^,;|\t<>@"]+, [^,;|\t<>@"]+)(<[^<>,"]+>)[,;]?\s*')
_OTHER_SEPARATOR = re.compile(f"[{_SEPARATORS}]")


def read(text: Text, notes: list[str]) -> Table:
    limits.check_line_count(text.line_count)
    declared = _DECLARATION.fullmatch(next(text.lines(), ""))
    skip = 1 if declared else 0
    sample = list(islice(filter(trimmed, islice(text.lines(), skip, None)), limits.HEAD_ROWS))
    lines = islice(text.lines(), skip, None)
    separator = declared[1] if declared else _find_separator(sample)
    if separator is None:
        records = _records(map(_without_display_name, lines), ",", skip, keep_spaces=False)
        return grid.read(records, "lines", notes)
    keep_spaces = "password" in _header_fields(_head(sample, separator))
    records = _records(lines, separator, skip, keep_spaces=keep_spaces)
    return grid.read(_with_one_separator(records), "delimited", notes)


def _find_separator(sample: list[str]) -> str | None:
    """The separator that brings out a header or, failing that, addresses. None for a lone column."""
    lines = [_without_display_name(line) for line in sample]
    scores = {}
    for separator in _SEPARATORS:
        head = _head(lines, separator)
        at = header_index(head)
        body = [cells for _, cells in head[at:]]
        split = sum(len(cells) > 1 for cells in body)
        addresses = sum(any(map(is_address, cells)) for cells in body)
        splits_header = at is not None and len(body[0]) > 1
        splits_most = 2 * split >= len(body) and split > 0
        if splits_header or splits_most or any(len(row) > 1 and any(map(is_address, row)) for row in body):
            scores[separator] = (len(_header_fields(head)), splits_header, addresses, split)
    return max(scores, key=scores.__getitem__, default=None)


def _head(lines: list[str], separator: str) -> list[Record]:
    """As many records as this separator yields. Faults are reported when the file is read."""
    records: list[list[str]] = []
    with suppress(csv.Error):
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            records.append(cells[: limits.MAX_COLUMNS])
    return list(grid.without_blanks(enumerate(records)))


def _header_fields(head: list[Record]) -> set[str]:
    at = header_index(head)
    return set() if at is None else named_fields(head[at][1])


def _without_display_name(line: str) -> str:
    mailbox = _MAILBOX_LINE.fullmatch(line) if "<" in line else None
    return f"{mailbox[1]}\n" if mailbox and is_address(mailbox[1]) else line


def _records(lines: Iterable[str], separator: str, skipped: int, *, keep_spaces: bool) -> Iterator[Record]:
    skip_spaces = not keep_spaces and separator != " "
    reader = csv.reader(lines, delimiter=separator, strict=True, skipinitialspace=skip_spaces)
    number = skipped + 1
    try:
        for cells in reader:
            yield number, cells
            number = skipped + reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            raise limits.cell_too_long(f"line {number}") from None
        raise Problem(
            f"line {number}: a quote is not closed, or text follows the closing quote."
            ' Put quotes around the whole cell, and write a quote inside it as "".'
        ) from None


def _with_one_separator(records: Iterator[Record]) -> Iterator[Record]:
    """Refuses a line from a file of another kind, which would otherwise pass for one long name."""
    in_body = False
    for record in records:
        number, cells = record
        if len(cells) != 1:
            in_body = in_body or len(cells) > 1
        elif in_body and not is_address(cells[0]) and any(map(is_address, _OTHER_SEPARATOR.split(cells[0]))):
            raise Problem(f"line {number}: its separator differs from the lines above. Use one throughout.")
        yield record
