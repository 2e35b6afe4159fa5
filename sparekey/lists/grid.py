"""Turns rows of cells, from a text file or a sheet, into a table."""

from collections.abc import Iterator
from itertools import chain, islice

from sparekey.core.errors import Problem
from sparekey.lists import columns, limits
from sparekey.lists.cells import PADDING, is_padded, name_or_address, trimmed, value
from sparekey.lists.layout import Layout, Record, filled, find
from sparekey.lists.table import Format, Row, Table, no_accounts


def read(records: Iterator[Record], format: Format, notes: list[str]) -> Table:
    unit = "row" if format == "xlsx" else "line"
    records = without_blanks(records)
    head = [_within_width(record, unit) for record in islice(records, limits.HEAD_ROWS)]
    if not head:
        raise no_accounts()
    layout = find(head, unit)
    notes.extend(_assumptions(layout, head, unit))
    body = chain(head[layout.titles + bool(layout.header) :], records)
    rows = _rows(body, layout, unit, notes)
    return Table(format, map(trimmed, layout.header), notes, rows)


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
    if layout.titles:
        first, last = head[0][0], head[layout.titles - 1][0]
        where = f"{unit} {first}" if first == last else f"{unit}s {first} to {last}"
        yield f"Passed over {where} as a title."
    if not layout.header:
        if not layout.is_lone_column:
            yield f"There is no header, so column {layout.positions['username'] + 1} was read as usernames."
        return
    if len(filled(layout.header)) == 1 and not columns.surely_identifies(layout.header[-1]):
        yield f"Took {columns.shown(layout.header[-1])} on {unit} {head[layout.titles][0]} for a header."
    used = set(layout.positions.values())
    ignored = [
        trimmed(name) or f"column {index + 1}"
        for index, name in enumerate(layout.header)
        if index not in used and (trimmed(name) or any(index in filled(cells) for _, cells in head))
    ]
    if ignored:
        yield columns.ignored_note(ignored)


def _rows(body: Iterator[Record], layout: Layout, unit: str, notes: list[str]) -> Iterator[Row]:
    positions = list(layout.positions.items())
    width = len(layout.header) or max(layout.positions.values()) + 1
    unnamed = [] if layout.header else [at for at in range(width) if at not in layout.positions.values()]
    header_words = {trimmed(name).lower() for name in layout.header} - {""}
    probe = positions[0][1]
    is_lone_column = layout.is_lone_column
    repeats = 0
    for number, cells in body:
        place = f"{unit} {number}"
        if len(cells) < width:
            cells = cells + [""] * (width - len(cells))
        elif len(cells) > width and filled(cells[width:]):
            raise _extra_cells(place, layout)
        if unnamed and any(trimmed(cells[at]) for at in unnamed):
            raise _extra_cells(place, layout)
        if cells[probe].strip(PADDING).lower() in header_words and _repeats_header(cells, layout, place):
            repeats += 1
            continue
        if layout.padded and is_padded(cells[layout.positions["password"]]):
            raise Problem(
                f"{place}: the file's cells are padded, so the spaces around this password may or may not"
                " belong to it. Save the file without padding."
            )
        fields = {field: value(field, cells[at], place, from_sheet=True) for field, at in positions}
        yield Row(place, name_or_address(fields["username"]) if is_lone_column else fields)
    if repeats:
        notes.append(f"Passed over {repeats:,} {unit if repeats == 1 else unit + 's'} repeating the header.")


def _repeats_header(cells: list[str], layout: Layout, place: str) -> bool:
    header = [columns.squashed(name) for name in layout.header]
    names = [columns.squashed(cell) for cell in cells[: len(header)]]
    if names != header and sorted(names) == sorted(header):
        raise Problem(f"{place}: a second header has the columns in another order. Split the file there.")
    return names == header


def _extra_cells(place: str, layout: Layout) -> Problem:
    return Problem(
        f"{place}: there are more cells than in {'the header' if layout.header else 'the first rows'}."
        " Name every column, and put quotes around a cell that holds the separator."
    )
