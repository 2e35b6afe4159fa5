"""Finds the records in a JSON file: an array, an object around one, or one record a line."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice

from sparekey.core.errors import Problem
from sparekey.lists import columns, json_records, limits, vocabulary
from sparekey.lists.json_records import Item
from sparekey.lists.json_scanner import Scanner
from sparekey.lists.table import Table
from sparekey.lists.text import Text
from sparekey.lists.vocabulary import Reading

# Narrow enough to leave a title such as "[Draft]" alone, and wide enough for JSON that is a little wrong.
_OPENING = re.compile(r"""\s*(?:\[\s*(?:["'{\[\]]|(?:[\d.]+|null)\s*[,\]]|\Z)|\{\s*(?:["'}/]|\w+\s*:|\Z))""")
_RECORD_BELOW_COMMENTS = re.compile(r"(?:\s*(?:#|//|/\*).*\n)++\s*[\[{]")
# Only an escape tells lines of JSON strings from a quoted column.
_ESCAPED_STRING = re.compile(r'^"(?=[^"\n]*\\u[0-9a-fA-F]{4})[^"\n]*"\r?$', re.MULTILINE)
_WRAPPERS = frozenset(
    {"data", "items", "list", "results", "records", "rows", "values", "entries", "members", "people"}
)


def is_json(start: str) -> bool:
    """Whether a file that starts with this text should be read as JSON or JSON Lines."""
    if start.startswith('"'):
        return _ESCAPED_STRING.search(start) is not None
    return bool(_OPENING.match(start) or _RECORD_BELOW_COMMENTS.match(start))


def read(text: Text, reading: Reading, notes: list[str]) -> Table:
    opening = Scanner(text).peek()
    if opening == "[":
        return json_records.read(_array(Scanner(text)), "json", reading, notes)
    if opening == "{" and _maps_aliases_to_breaches(Scanner(text), reading):
        return json_records.read(_aliases(Scanner(text)), "json", reading, notes)
    if opening == "{" and (keys := _wrapped_keys(Scanner(text), reading)):
        notes.append(f"Read the accounts under {' and '.join(map(columns.shown, keys[:10]))}.")
        return json_records.read(_wrapped_array(Scanner(text), set(keys)), "json", reading, notes)
    limits.check_line_count(text.line_count)
    return json_records.read(_lines(Scanner(text)), "jsonl", reading, notes)


def _maps_aliases_to_breaches(scanner: Scanner, reading: Reading) -> bool:
    """Whether the object maps aliases to arrays of breach names, as a breach service's domain search does.

    Its keys are counted, since an alias may also be a word such as `accounts` or `mail`.
    """
    count = wrappers = 0
    for key in islice(scanner.members(), limits.HEAD_ROWS):
        if scanner.peek() != "[":
            return False
        first = next(items := scanner.items(), "")
        if not isinstance(first, str) or "@" in first:
            return False
        count, wrappers = count + 1, wrappers + bool(vocabulary.field_of(key) or key.lower() in _WRAPPERS)
        deque(items, maxlen=0)
    return count > wrappers if not wrappers or reading.domain else count > 2 * wrappers


def _aliases(scanner: Scanner) -> Iterator[Item]:
    for key in scanner.members():
        yield f"line {scanner.line}", {"alias": key}
        _pass_over(scanner)
    scanner.expect_end()


def _lines(scanner: Scanner) -> Iterator[Item]:
    while scanner.peek():
        yield f"line {scanner.line}", scanner.value()


def _array(scanner: Scanner) -> Iterator[Item]:
    yield from _numbered(scanner)
    scanner.expect_end()


def _wrapped_array(scanner: Scanner, wanted: set[str]) -> Iterator[Item]:
    for key in scanner.members():
        if key in wanted and scanner.peek() == "[":
            yield from _numbered(scanner)
        else:
            _pass_over(scanner)


def _numbered(scanner: Scanner) -> Iterator[Item]:
    return ((f"item {number}", item) for number, item in enumerate(scanner.items(), 1))


def _wrapped_keys(scanner: Scanner, reading: Reading) -> list[str]:
    """Returns the keys under which the file's one object has its arrays of accounts.

    The list is empty if the object is itself a record, or if more JSON follows it.
    """
    scanner.peek()
    line = scanner.line
    arrays: list[str] = []
    of_accounts: list[str] = []
    is_record = is_realm = False
    for key in scanner.members():
        identifies = vocabulary.field_of(key) in vocabulary.IDENTIFYING
        is_realm = is_realm or key == "realm"  # Keycloak, whose other arrays have aliases too.
        is_array = scanner.peek() == "["
        first = _pass_over(scanner)
        if not is_array:
            is_record = (
                is_record or vocabulary.surely_identifies(key) or vocabulary.squashed(key) in reading.headers
            )
        elif first is not None:
            arrays.append(key)
            if identifies or (isinstance(first, dict) and any(map(vocabulary.surely_identifies, first))):
                of_accounts.append(key)
    if scanner.peek():
        return []
    candidates = of_accounts or ([] if is_record else arrays)
    if "users" in candidates and is_realm:
        return ["users"]
    if len(candidates) > 1 and not all(key.endswith("SearchResults") for key in candidates):
        both = " and ".join(map(columns.shown, candidates[:2]))
        raise Problem(f"line {line}: both {both} could be the list of accounts. Keep only one.")
    return candidates


def _pass_over(scanner: Scanner) -> object:
    """Reads past the next value and returns it. For an array, it returns only the first item."""
    if scanner.peek() != "[":
        return scanner.value()
    first = None
    for item in scanner.items():
        first = item if first is None else first
    return first
