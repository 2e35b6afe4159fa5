"""CSV, TSV and plain lines."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from sparekey.core.errors import Problem
from sparekey.core.hash_shapes import is_hash
from sparekey.lists import combos, grid, limits, printed
from sparekey.lists.cells import is_address, trimmed
from sparekey.lists.columns import Columns
from sparekey.lists.layout import Record, header_index, named_fields, numbered
from sparekey.lists.table import Row, Table
from sparekey.lists.text import Text
from sparekey.lists.vocabulary import Reading

# In the order that settles a tie: the rarer inside a cell, the likelier between cells.
_SEPARATORS = "\t;|,"
_DECLARATION = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*[\r\n]*', re.IGNORECASE)
# As a mail program copies it. The comma of "Doe, Pat <pat@example.com>" separates nothing.
_MAILBOX_LINE = re.compile(r'(?:"[^"]*" *|[^,;|\t<>@"]+, [^,;|\t<>@"]+)(<[^<>,"]+>)[,;]?\s*')
_HTPASSWD = re.compile(r"([^:\s][^:]*):(\S+?)(?::(.*))?\s*")
_DES_CRYPT = re.compile(r"[./A-Za-z0-9]{13}")
# What a stray quote has swallowed is read again. Without a limit, each line could swallow all the others.
_MAX_REREAD, _MAX_REREAD_A_LINE = 4 * limits.MIB, 500
_OTHER_SEPARATOR = re.compile(f"[{_SEPARATORS}]")


def read(text: Text, reading: Reading, notes: list[str]) -> Table:
    """Reads text as a table, and finds out its separator and header. It also reads htpasswd files."""
    declared = _DECLARATION.fullmatch(next(text.lines(), ""))
    skip = 1 if declared else 0
    sample = limits.head(filter(trimmed, islice(printed.without_footer(text.lines()), skip, None)), len)
    lines: Iterator[str] = islice(printed.without_footer(text.lines()), skip, None)
    if not reading.only_names and _is_htpasswd(sample):
        return Table("htpasswd", notes, _htpasswd(lines, notes), {}, "htpasswd")
    separator = declared[1] if declared else _find_separator(sample, reading)
    head = _head(sample, separator or ",")
    at = header_index(head, reading)
    is_paste = any(line.count("<") > 1 for line in sample) and all(map(combos.pasted, sample))
    if (reading.only_who or is_paste) and at is None and not numbered(head, reading):
        return grid.read(_leak_lines(lines, separator, skip), "lines", reading, notes)
    if separator is None:
        lines = map(_without_display_name, lines)
    columns = Columns([] if at is None else head[at][1], reading, None)
    keep_spaces = separator is not None and columns.at("password") is not None
    records = _records(
        lines, separator or ",", skip, keep_spaces, columns.secret if reading.only_who else None
    )
    if separator is None:
        return grid.read(records, "lines", reading, notes)
    return grid.read(_with_one_separator(records), "delimited", reading, notes)


def _is_htpasswd(sample: list[str]) -> bool:
    pairs = [_HTPASSWD.fullmatch(line) for line in sample if not line.startswith("#")]
    found = [pair for pair in pairs if pair and not _OTHER_SEPARATOR.search(pair[1])]
    is_old = all(_DES_CRYPT.fullmatch(pair[2]) and "@" not in pair[1] for pair in found)
    return 0 < len(found) == len(pairs) and (is_old or any(is_hash(pair[2]) for pair in found))


def _htpasswd(lines: Iterable[str], notes: list[str]) -> Iterator[Row]:
    longer = 0
    for number, line in enumerate(lines, 1):
        if trimmed(line) and not line.startswith("#"):
            if not (pair := _HTPASSWD.fullmatch(line)):
                raise Problem(f"line {number}: expected name:hash, as in the lines above.")
            stored = "{CRYPT}" * bool(_DES_CRYPT.fullmatch(pair[2])) + pair[2]
            address = {"email": pair[1]} if is_address(pair[1]) else {}
            yield Row(f"line {number}", {"username": trimmed(pair[1]), "password_hash": stored, **address})
            longer += bool((pair[3] or "").strip(": \r"))
    if longer:
        notes.append(f"Ignored the fields after the hash, on {longer:,} line{'s' * (longer > 1)}.")


def _leak_lines(lines: Iterable[str], separator: str | None, skipped: int) -> Iterator[Record]:
    """Splits a leaked or pasted list one line at a time, since a quote in a password opens no cell."""
    for number, line in enumerate(lines, skipped + 1):
        if (pasted := "@" in line and combos.pasted(line)) and (
            len(pasted) != 2 or "<" in line or re.search(r"[;,]\s*\S*\s\S", line)
        ):
            yield from ((number, [address]) for address in pasted)
        elif pasted:
            yield number, pasted
        elif ":" in re.split(f"[{_SEPARATORS}]", line.replace("mailto:", ""))[0]:
            yield number, [trimmed(line)]
        else:
            yield number, _split(line, separator or ",")[: limits.MAX_COLUMNS]


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, strict=True, skipinitialspace=True), [])
    except csv.Error:
        return [cell.strip('"') for cell in line.rstrip("\r\n").split(separator)]


def _find_separator(sample: list[str], reading: Reading) -> str | None:
    """Returns the separator that brings out a header or, failing that, addresses; None for one column."""
    lines = [_without_display_name(line) for line in sample]
    scores = {}
    for separator in _SEPARATORS:
        head = _head(lines, separator)
        at = header_index(head, reading)
        body = [cells for _, cells in head[at:]]
        split = sum(len(cells) > 1 for cells in body)
        addresses = sum(any(map(is_address, cells)) for cells in body)
        splits_header = at is not None and len(body[0]) > 1
        splits_most = 2 * split >= len(body) and split > 0
        if splits_header or splits_most or any(len(row) > 1 and any(map(is_address, row)) for row in body):
            scores[separator] = (
                0 if at is None else len(named_fields(head[at][1])) + len(reading.headers),
                splits_header,
                addresses,
                split,
            )
    return max(scores, key=scores.__getitem__, default=None)


def _head(lines: list[str], separator: str) -> list[Record]:
    """Parses the first lines as far as this separator allows. Faults are reported when the file is read."""
    records: list[list[str]] = []
    with suppress(csv.Error):
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            records.append(cells[: limits.MAX_COLUMNS])
    return list(grid.without_blanks(enumerate(records)))


def _without_display_name(line: str) -> str:
    mailbox = _MAILBOX_LINE.fullmatch(line) if "<" in line else None
    return f"{mailbox[1]}\n" if mailbox and is_address(mailbox[1]) else line


def _records(
    lines: Iterator[str], separator: str, skipped: int, keep_spaces: bool, secret: list[int] | None
) -> Iterator[Record]:
    """Parses the lines as CSV, and yields each record with its line number.

    `secret` has the columns of passwords that are not read, where a quote must not swallow lines.
    """
    again, taken = deque[str](), list[str]()
    length = reread = 0  # The characters in `taken`, and those that were put back into `again`.

    def feed() -> Iterator[str]:
        nonlocal length
        while (line := again.popleft() if again else next(lines, None)) is not None:
            length = length + len(line) if taken else len(line)
            taken.append(line)
            if length > limits.MAX_LINE_LENGTH:
                raise csv.Error("the record never ends")
            yield line

    skip_spaces, number = not keep_spaces and separator != " ", skipped + 1
    while True:
        try:
            for cells in csv.reader(feed(), delimiter=separator, strict=True, skipinitialspace=skip_spaces):
                if (
                    secret
                    and len(taken) > 1
                    and any(re.search(r"[\r\n]", cell) for at in secret for cell in cells[at : at + 1])
                ):
                    break
                yield number, cells
                number += len(taken)
                taken.clear()
            else:
                return
        except csv.Error as error:
            if secret is None or (not secret and '"' in taken[0].partition(separator)[0]):
                raise _broken(error, number) from None
        if (reread := reread + length - len(taken[0])) > _MAX_REREAD + number * _MAX_REREAD_A_LINE:
            raise _broken(csv.Error(), number)
        yield number, _split(taken[0], separator)
        number += 1
        again.extendleft(reversed(taken[1:]))
        taken.clear()


def _broken(error: csv.Error, number: int) -> Problem:
    if "field limit" in str(error):
        return limits.cell_too_long(f"line {number}")
    return Problem(
        f"line {number}: a quote is not closed, or text follows the closing quote."
        ' Put quotes around the whole cell, and write a quote inside it as "".'
    )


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
