"""A list as its readers hand it over, whatever its format."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Literal

from sparekey.core.errors import Problem
from sparekey.lists import limits

Format = Literal["delimited", "lines", "json", "jsonl", "dumpdata", "xlsx", "printed", "htpasswd"]


@dataclass(frozen=True, slots=True)
class Row:
    """One entry of a list: where it is in the file, such as "line 3", and its values by field."""

    place: str
    fields: dict[str, str]
    only_if_known: bool = False  # It may be no address at all, so it is kept only if an account has it.


class Table:
    """The rows of a list, which can be iterated once and are read from the open file on the way.

    Any row may raise Problem, and `notes` for the user grows until the last. `understood` has each column's
    field, or None if it is ignored. `source` names the product whose export the list is.
    """

    def __init__(
        self,
        format: Format,
        notes: list[str],
        rows: Iterator[Row],
        understood: dict[str, str | None],
        source: str | None = None,
        *,
        has_header: bool = True,
    ) -> None:
        self.format: Format = format
        self.notes, self.understood, self.source = notes, understood, source
        first = next(rows, None)
        self.columns = frozenset(name.lower() for name in understood if has_header)
        if first is None:
            raise no_accounts()
        self._rows = _within_limit(chain([first], rows))

    def __iter__(self) -> Iterator[Row]:
        return self._rows


def named_rows(table: Table) -> Iterator[Row]:
    """Yields the rows that have a username or an address, and raises Problem at any other.

    In a product's export the others are skipped with a note, since it may hold accounts that are known only
    by a phone number or an id.
    """
    nameless = 0
    for row in table:
        if row.fields.get("username") or row.fields.get("email"):
            yield row
        elif table.source:
            nameless += 1
        else:
            raise Problem(f"{row.place}: there is no username or address. Add one, or remove the row.")
    if nameless:
        table.notes.append(f"Passed over {nameless:,} with neither a username nor an address.")


def no_accounts() -> Problem:
    return Problem("The list is empty: it holds no accounts. Check that it is the right file.")


def _within_limit(rows: Iterator[Row]) -> Iterator[Row]:
    yield from islice(rows, limits.MAX_ROWS)
    if next(rows, None) is not None:
        raise limits.too_many_rows()
