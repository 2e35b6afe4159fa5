"""Turns rows of cells, from a text file or a sheet, into a table."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NoReturn

from sparekey.core.errors import Problem
from sparekey.lists import combos, limits, vocabulary, who_is_listed
from sparekey.lists.cells import PADDING, is_address, is_padded, name_or_address, trimmed, value
from sparekey.lists.columns import Columns, check_overrides, ignored_note, shown
from sparekey.lists.layout import ADD_HEADER, Layout, Record, filled, find
from sparekey.lists.table import Format, Row, Table, no_accounts
from sparekey.lists.vocabulary import Reading


def read(records: Iterator[Record], format: Format, reading: Reading, notes: list[str]) -> Table:
    """Finds the header and columns in the first records, and returns a table that reads the rest lazily."""
    unit = "row" if format == "xlsx" else "line"
    records = without_blanks(records)
    head = [
        _within_width(record, unit)
        for record in limits.head(records, lambda each: sum(map(len, each[1])) + len(each[1]))
    ]
    if not head:
        raise no_accounts()
    layout = find(head, unit, reading)
    notes.extend(_assumptions(layout, head, unit))
    start = layout.titles + bool(layout.header)
    body: Iterator[Record] = chain(head[start:], records)
    if (columns := layout.columns) is None:
        rows = (
            who_is_listed.rows(body, head[start:], unit, reading, notes)
            if reading.only_who
            else _lone(body, unit)
        )
        return Table(format, notes, rows, {})
    check_overrides(reading, understood := columns.understood())
    if not vocabulary.IDENTIFYING & {*columns.used.values()}:
        raise Problem("No column is the username or the address. Name one, as in --column email=HEADER.")
    if _has_apostrophes(columns, head[start:]):
        body = (
            (number, [cell.removeprefix("'") if type(cell) is str else cell for cell in cells])
            for number, cells in body
        )
    rows = _rows(body, layout, columns, unit, reading, notes)
    rows = who_is_listed.with_further_addresses(rows, notes) if reading.only_who else rows
    return Table(format, notes, rows, understood, columns.source, has_header=bool(layout.header))


def without_blanks(records: Iterator[Record]) -> Iterator[Record]:
    return (record for record in records if "".join(record[1]).strip(PADDING))


def _within_width(record: Record, unit: str) -> Record:
    number, cells = record
    if trimmed("".join(cells[limits.MAX_COLUMNS :])):
        raise Problem(
            f"{unit} {number}: there are more than {limits.MAX_COLUMNS:,} columns."
            f" Put one account on each {unit}."
        )
    return number, cells[: limits.MAX_COLUMNS]


def _assumptions(layout: Layout, head: list[Record], unit: str) -> Iterator[str]:
    """Yields notes for the user on what was assumed about titles and the header."""
    if layout.titles:
        first, last = head[0][0], head[layout.titles - 1][0]
        where = f"{unit} {first}" if first == last else f"{unit}s {first} to {last}"
        yield f"Passed over {where} as a title."
    if layout.columns is None:
        return
    if not layout.header:
        if (at := layout.columns.at("username")) is not None:
            yield f"There is no header, so column {at + 1} was read as usernames."
    elif len(filled(layout.header)) == 1 and not vocabulary.surely_identifies(layout.header[-1]):
        yield f"Took {shown(layout.header[-1])} on {unit} {head[layout.titles][0]} for a header."


def _has_apostrophes(columns: Columns, head: list[Record]) -> bool:
    """Whether cells have a leading apostrophe to remove, as Auth0 puts one before every text."""
    if (at := columns.at("email")) is None or columns.at("password") is not None:
        return False
    addresses = [cells[at] for _, cells in head if at < len(cells) and cells[at]]
    return bool(addresses) and all(cell.startswith("'") and not cell.endswith("'") for cell in addresses)


def _lone(body: Iterator[Record], unit: str) -> Iterator[Row]:
    """Yields the rows of a list that has only one username or address on each line."""
    for number, cells in body:
        place, (at, *others) = f"{unit} {number}", filled(cells)
        entry = value("username", cells[at], place, from_sheet=True)
        if others or combos.is_combo(entry):
            raise Problem(
                f"{place}: this is more than a username or an address, and may hold a password. {ADD_HEADER}"
            )
        yield Row(place, name_or_address(entry))


def _rows(
    body: Iterator[Record], layout: Layout, columns: Columns, unit: str, reading: Reading, notes: list[str]
) -> Iterator[Row]:
    width, probe, password = len(columns.names), min(columns.used), columns.at("password")
    header_words = {trimmed(name).lower() for name in layout.header} - {""}
    repeats = 0
    # The columns that are not read, have no name, and have been blank so far. They are not worth a note.
    blank = {at for at, name in enumerate(columns.names) if at not in columns.used and not trimmed(name)}
    for number, cells in body:
        place = f"{unit} {number}"
        if len(cells) < width:
            cells = cells + [""] * (width - len(cells))
        elif len(cells) > width and (layout.header or not columns.source) and filled(cells[width:]):
            cells = (
                _realigned(cells, columns, place)
                if reading.only_who
                else _refuse_extra_cells(place, layout.header)
            )
        if cells[probe].strip(PADDING).lower() in header_words and _repeats_header(cells, layout, place):
            repeats += 1
            continue
        if layout.padded and password is not None and is_padded(cells[password]):
            raise Problem(
                f"{place}: the file's cells are padded, so the spaces around this password may or may not"
                " belong to it. Save the file without padding."
            )
        if blank:
            blank -= {at for at in blank if cells[at] and trimmed(cells[at])}
        yield Row(place, columns.fields(cells, place, from_sheet=True))
    if ignored := [at for at in range(width) if at not in columns.used and at not in blank]:
        notes.append(ignored_note([trimmed(columns.names[at]) or f"column {at + 1}" for at in ignored]))
    if repeats:
        notes.append(f"Passed over {repeats:,} {unit if repeats == 1 else unit + 's'} repeating the header.")


def _realigned(cells: list[str], columns: Columns, place: str) -> list[str]:
    """Repairs a row with too many cells, assuming that a column which is not read holds the separator.

    The columns after that one are counted from the right.
    """
    width = len(columns.names)
    unused = [at for at in range(width) if at not in columns.used]
    if not unused and columns.at("email") is None:
        return _refuse_extra_cells(place, columns.names)
    split_at = min(columns.secret or unused or [width])
    moved = cells[:split_at] + cells[len(cells) - width + split_at :]
    if (at := columns.at("email")) is not None and not is_address(moved[at]):
        if not (address := next(filter(is_address, cells), None)):
            return _refuse_extra_cells(place, columns.names)
        return [address if index == at else "" for index in range(width)]
    return moved


def _repeats_header(cells: list[str], layout: Layout, place: str) -> bool:
    header = [vocabulary.squashed(name) for name in layout.header]
    names = [vocabulary.squashed(cell) for cell in cells[: len(header)]]
    if names != header and sorted(names) == sorted(header):
        raise Problem(f"{place}: a second header has the columns in another order. Split the file there.")
    return names == header


def _refuse_extra_cells(place: str, header: Sequence[str]) -> NoReturn:
    raise Problem(
        f"{place}: there are more cells than in {'the header' if any(header) else 'the first rows'}."
        " Name every column, and put quotes around a cell that holds the separator."
    )
