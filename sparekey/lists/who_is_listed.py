"""Finds the accounts in a bulk reset's list that has no header, where any other cell may be a password."""

import re
from collections.abc import Iterator

from sparekey.core.errors import Problem
from sparekey.lists import combos
from sparekey.lists.cells import is_address, name_or_address, value
from sparekey.lists.columns import with_domain
from sparekey.lists.layout import ADD_HEADER, Record, filled
from sparekey.lists.table import Row
from sparekey.lists.vocabulary import SECRET, Reading, field_of


def rows(
    body: Iterator[Record], head: list[Record], unit: str, reading: Reading, notes: list[str]
) -> Iterator[Row]:
    """Yields the accounts that each record names, and notes how many records named none."""
    has_addresses = any("@" in cell for _, cells in head for cell in cells)
    nameless = crowded = 0
    for number, cells in body:
        place, cells = f"{unit} {number}", [cells[at] for at in filled(cells)]
        if len(cells) > 1 and not has_addresses and ":" not in cells[0]:
            raise Problem(f"{place}: there are {len(cells)} columns, and none holds addresses. {ADD_HEADER}")
        if number == head[0][0] and _is_header(cells[0]):
            continue
        found = list(_of(cells, place, reading))
        nameless += not found
        yield from found
        if further := combos.further_addresses(cells):
            crowded += 1
            yield from _if_known(further, cells, place)
    _note_further_addresses(crowded, notes)
    if nameless:
        notes.append(
            f"Passed over {nameless:,} {unit}{'s' * (nameless > 1)} with several columns and no address."
        )


def with_further_addresses(listed: Iterator[Row], notes: list[str]) -> Iterator[Row]:
    """Yields the rows of a list with columns, and more rows where one cell holds several addresses."""
    crowded = 0
    for row in listed:
        yield row
        cells = [row.fields.get("email") or row.fields.get("username", "")]
        if further := combos.further_addresses(cells):
            crowded += 1
            yield from _if_known(further, cells, row.place)
    _note_further_addresses(crowded, notes)


def _if_known(further: list[str], cells: list[str], place: str) -> Iterator[Row]:
    """Yields a row for each further address, but not among other text, where it may be a manager's."""
    if all(_is_one_address(cell) or combos.is_only_addresses(cell) for cell in cells):
        yield from (Row(place, {"email": address}, only_if_known=True) for address in further)


def _note_further_addresses(count: int, notes: list[str]) -> None:
    if count:
        notes.append(
            f"Entries with more than one address: {count:,}. What follows the first may be a password, so it"
            " counts only if the entry is nothing but addresses, and an account has it."
        )


def _of(cells: list[str], place: str, reading: Reading) -> Iterator[Row]:
    """Yields the account that one record's filled cells name first, if they name one."""

    def text(cell: str) -> str:
        return value("username", cell, place, from_sheet=True)

    addresses = [at for at, cell in enumerate(cells) if _is_one_address(cell)]
    if (
        addresses
        and not combos.is_combo(cells[0])
        and (addresses[0] == 0 or len(cells) > 2 or "@" not in cells[0])
    ):
        at = addresses[0]
        # A password never stands first, so the first of two cells may be a username.
        beside = {"username": text(cells[0])} if (at, len(cells)) == (1, 2) else {}
        yield Row(place, beside | {"email": text(cells[at])})
    elif len(cells) <= 2 or combos.is_combo(cells[0]):
        line = cells[0]
        if combos.is_combo(line) and (
            "@" in line or not line.isprintable() or "\ufffd" in line or reading.domain
        ):
            line = line if "<" in line and is_address(line) else combos.who(line)
        entry = text(line)
        yield Row(
            place, name_or_address(with_domain(entry, reading.domain, place) if reading.domain else entry)
        )


def _is_one_address(cell: str) -> bool:
    return is_address(cell) and not combos.is_combo(cell)


def _is_header(line: str) -> bool:
    fields = {field_of(word) for word in re.split("[:;|]", line)}
    return bool(fields & SECRET) and "email" in fields and "@" not in line
