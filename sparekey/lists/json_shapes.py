"""Finds the records in a JSON file: an array, an object around one, or one record a line."""

import re
from collections.abc import Iterator

from sparekey.core.errors import Problem
from sparekey.lists import columns, json_records, limits
from sparekey.lists.json_records import Item
from sparekey.lists.json_scanner import Scanner
from sparekey.lists.table import Table
from sparekey.lists.text import Text

# Narrow enough to leave a title such as "[Draft]" alone, and wide enough for JSON that is a little wrong.
_OPENING = re.compile(r"""\s*(?:\[\s*(?:["'{\[\]]|(?:[\d.]+|null)\s*[,\]]|\Z)|\{\s*(?:["'}/]|\w+\s*:|\Z))""")
_RECORD_BELOW_COMMENTS = re.compile(r"(?:\s*(?:#|//|/\*).*\n)++\s*[\[{]")
# Only an escape tells lines of JSON strings from a quoted column.
_ESCAPED_STRING = re.compile(r'^"(?=[^"\n]*\\u[0-9a-fA-F]{4})[^"\n]*"\r?$', re.MULTILINE)


def is_json(start: str) -> bool:
    if start.startswith('"'):
        return _ESCAPED_STRING.search(start) is not None
    return bool(_OPENING.match(start) or _RECORD_BELOW_COMMENTS.match(start))


def read(text: Text, notes: list[str]) -> Table:
    opening = Scanner(text).peek()
    if opening == "[":
        return json_records.read(_array(Scanner(text)), "json", notes)
    if opening == "{" and (key := _wrapped_key(Scanner(text))) is not None:
        notes.append(f"Read the accounts under {columns.shown(key)}.")
        return json_records.read(_wrapped_array(Scanner(text), key), "json", notes)
    limits.check_line_count(text.line_count)
    return json_records.read(_lines(Scanner(text)), "jsonl", notes)


def _lines(scanner: Scanner) -> Iterator[Item]:
    while scanner.peek():
        yield f"line {scanner.line}", scanner.value()


def _array(scanner: Scanner) -> Iterator[Item]:
    yield from _numbered(scanner)
    scanner.expect_end()


def _wrapped_array(scanner: Scanner, wanted: str) -> Iterator[Item]:
    for key in scanner.members():
        if key == wanted and scanner.peek() == "[":
            yield from _numbered(scanner)
        else:
            _pass_over(scanner)


def _numbered(scanner: Scanner) -> Iterator[Item]:
    return ((f"item {number}", item) for number, item in enumerate(scanner.items(), 1))


def _wrapped_key(scanner: Scanner) -> str | None:
    """The key of the accounts if the file is one object around them, or None if that object is a record."""
    scanner.peek()
    line = scanner.line
    arrays: list[str] = []
    of_accounts: list[str] = []
    is_record = False
    for key in scanner.members():
        identifies = columns.field_of(key) in columns.IDENTIFYING
        is_array = scanner.peek() == "["
        first = _pass_over(scanner)
        if not is_array:
            is_record = is_record or columns.surely_identifies(key)
        elif first is not None:
            arrays.append(key)
            if identifies or (isinstance(first, dict) and any(map(columns.surely_identifies, first))):
                of_accounts.append(key)
    if scanner.peek():
        return None
    candidates = of_accounts or ([] if is_record else arrays)
    if len(candidates) > 1:
        both = " and ".join(map(columns.shown, candidates[:2]))
        raise Problem(f"line {line}: both {both} could be the list of accounts. Keep only one.")
    return candidates[0] if candidates else None


def _pass_over(scanner: Scanner) -> object:
    """Reads past a value. Returns it or, of an array, the first item."""
    if scanner.peek() != "[":
        return scanner.value()
    first = None
    for item in scanner.items():
        first = item if first is None else first
    return first
