"""A list as its readers hand it over, whatever its format."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Literal

from sparekey.core.errors import Problem
from sparekey.lists import limits

Format = Literal["delimited", "lines", "json", "jsonl", "dumpdata", "xlsx"]


@dataclass(frozen=True, slots=True)
class Row:
    place: str
    fields: dict[str, str]


class Table:
    """Yields its rows once, from the open file. Any row may raise Problem; `notes` grows until the last."""

    def __init__(self, format: Format, columns: Iterable[str], notes: list[str], rows: Iterator[Row]) -> None:
        self.format: Format = format
        self.columns = frozenset(name.lower() for name in columns if name)
        self.notes = notes
        first = next(rows, None)
        if first is None:
            raise no_accounts()
        self._rows = _within_limit(chain([first], rows))

    def __iter__(self) -> Iterator[Row]:
        return self._rows


def identities(table: Table) -> Iterator[tuple[str, str]]:
    """The username and the address of each row. One of them may be empty."""
    for row in table:
        found = row.fields.get("username", ""), row.fields.get("email", "")
        if not any(found):
            raise Problem(f"{row.place}: there is no username or address. Add one, or remove the row.")
        yield found


def no_accounts() -> Problem:
    return Problem("The list is empty: it holds no accounts. Check that it is the right file.")


def _within_limit(rows: Iterator[Row]) -> Iterator[Row]:
    yield from islice(rows, limits.MAX_ROWS)
    if next(rows, None) is not None:
        raise limits.too_many_rows()
