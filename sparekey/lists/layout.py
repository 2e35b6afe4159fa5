"""Finds the header among the first rows of a grid or, without one, tells the columns by content."""

import re
from dataclasses import dataclass, field

from sparekey.core.errors import Problem
from sparekey.lists import flags, vocabulary
from sparekey.lists.cells import is_address, is_padded, trimmed
from sparekey.lists.columns import Columns
from sparekey.lists.vocabulary import Reading

Record = tuple[int, list[str]]  # the number of a line or row, and its cells

_NUMBER = re.compile(r"[\d.,E+]*")  # A spreadsheet saves a long one as 1.7E+12.

ADD_HEADER = "Add a header such as username,email, or number the columns as in --column email=1."


@dataclass(frozen=True, slots=True)
class Layout:
    """How a grid is arranged: its title rows, its header and its columns."""

    titles: int  # how many records stand above the header or the first account
    columns: Columns | None  # None if there are no fixed columns, and each row is read by itself.
    header: list[str] = field(default_factory=list)
    padded: bool = False  # whether spaces around a password may belong to the file and not to it


def filled(cells: list[str]) -> list[int]:
    """Returns the indexes of the cells that are not blank."""
    return [index for index, cell in enumerate(cells) if trimmed(cell)]


def named_fields(cells: list[str]) -> set[str]:
    """Returns the fields that this row's cells name, or an empty set if the row cannot be a header."""
    fields = {name for cell in cells if (name := vocabulary.field_of(cell))}
    return fields if fields & vocabulary.IDENTIFYING and not any(map(is_address, cells)) else set()


def find(head: list[Record], unit: str, reading: Reading) -> Layout:
    """Works out a grid's layout from `head`, its first rows that are not blank.

    `unit` is what messages call a row: "row" or "line".
    """
    at = header_index(head, reading)
    if at is None:
        return _by_content(head, unit, reading)
    number, cells = head[at]
    header = cells[: filled(cells)[-1] + 1]
    columns = Columns(header, reading, vocabulary.source_of(header))
    for above, title in head[:at]:
        if filled(title) == filled(header) and any(map(is_address, title)):
            raise Problem(
                f"{unit} {above}: this looks like an account, but the header is on {unit} {number}."
                " Move the header to the top."
            )
    password = columns.at("password")
    return Layout(at, columns, header, password is not None and _is_padded(header, head[at + 1 :], password))


def header_index(head: list[Record], reading: Reading) -> int | None:
    """Returns the index of the header among the first rows, or None if there is no header."""
    if wanted := reading.headers:
        for index, (_, cells) in enumerate(head):
            if wanted <= set(map(vocabulary.squashed, cells)):
                return index
    found = None
    for index, (_, cells) in enumerate(head):
        is_better = named_fields(cells) and (found is None or _outranks(cells, head[found][1]))
        if is_better and _may_be_header(head, index):
            found = index
    return found


def _outranks(later: list[str], earlier: list[str]) -> bool:
    """Whether a later row is a likelier header than an earlier one.

    Either may only look like one: a title may be the word "Users", and an account may be "user" with the
    password "password".
    """
    if len(filled(earlier)) == 1 and _is_sure(later) and not _is_sure(earlier):
        return True
    return len(named_fields(later)) > len(named_fields(earlier)) and len(filled(later)) > len(filled(earlier))


def _may_be_header(head: list[Record], index: int) -> bool:
    """Whether the row at `index` can be the header, given the rows around it.

    A single known column name further down may be somebody's name, unless only titles come before it.
    """
    number, cells = head[index]
    fields = named_fields(cells)
    above = [row for _, row in head[:index]]
    if len(fields) > 1 or all(_is_phrase(row) or len(filled(row)) < len(filled(cells)) for row in above):
        return True
    if not _is_sure(cells) or any(is_address(cell) for row in above for cell in row):
        return False
    is_set_apart = index == 1 or number > head[index - 1][0] + 1
    addresses_follow = any(is_address(cell) for _, row in head[index + 1 : index + 2] for cell in row)
    return is_set_apart and (fields == {"username"} or addresses_follow)


def _is_sure(cells: list[str]) -> bool:
    return any(map(vocabulary.surely_identifies, cells))


def _is_phrase(cells: list[str]) -> bool:
    """Whether the row is a single cell of prose, as a title is."""
    text, *others = (trimmed(cells[index]) for index in filled(cells))
    is_combo = (
        "@" in text and not text.startswith(("#", "[")) and bool(re.search(r"@[^\s@]+[:;|]|^\S+@", text))
    )
    return not (others or is_address(text) or is_combo) and (" " in text or text.endswith(":"))


def _is_padded(header: list[str], body: list[Record], at: int) -> bool:
    rows = [cells for _, cells in body if len(cells) > at and trimmed(cells[at])]
    every_row = all(is_padded(cells[at]) and sum(map(is_padded, cells)) > 1 for cells in rows)
    return is_padded(header[at]) or (bool(rows) and every_row)


def numbered(head: list[Record], reading: Reading) -> Columns | None:
    """Returns the columns of a list with no header, or None if their positions are not known.

    They are known if the rows match a product's export, or if the caller has numbered them.
    """
    names = [""] * max((len(cells) for _, cells in head), default=0)
    for source, facts in vocabulary.data()["sources"].items():
        places = {field: number - 1 for field, number in facts.get("without_header", {}).items()}
        if places and len(names) > places["created"] and _has_shape(head, places):
            names += [""] * (max(places.values()) + 1 - len(names))  # A spreadsheet drops empty last columns.
            known = {at: field for field, at in places.items() if field != "created"}
            return Columns(names, reading, source, known)
    if any(name.isdecimal() for name in reading.columns.values()):
        return Columns(names, reading, None, {})
    return None


def _has_shape(head: list[Record], places: dict[str, int]) -> bool:
    """Whether the rows hold what a product's export has in these columns, whatever follows them."""

    def column(field: str) -> list[str]:
        at = places[field]
        return [text for _, cells in head if at < len(cells) and (text := trimmed(cells[at]))]

    return (
        bool(column("verified") or column("email"))
        and all("@" in cell for cell in column("email"))
        and all(map(flags.is_yes_or_no, column("verified") + column("blocked")))
        and all(map(_NUMBER.fullmatch, column("created")))
    )


def _by_content(head: list[Record], unit: str, reading: Reading) -> Layout:
    """Works out the layout of a grid that has no header from what its cells hold."""
    titles = _count_titles(head)
    body = head[titles:]
    if reading.headers:
        raise Problem(f"No {unit} has the header that --column names. {ADD_HEADER}")
    if (columns := numbered(body, reading)) or reading.only_who:
        return Layout(titles, columns)
    used = sorted({index for _, cells in body for index in filled(cells)})
    if len(used) == 1:
        return Layout(titles, None)
    number, cells = next((record for record in body if len(filled(record[1])) > 1), body[0])
    addresses = [index for index in used if _holds_addresses(body, index)]
    # What follows an address is more often a password than a username, unless the list is of addresses.
    if reading.for_recovery and addresses == used[:1]:
        used.reverse()
    if len(used) != 2 or addresses != used[1:]:
        raise Problem(
            f"{unit} {number}: there are {len(used)} columns, and no header says which is the username or"
            f" the address. Put one account on each {unit}. {ADD_HEADER}"
        )
    number, cells = body[0]
    if used[1] in filled(cells) and "@" not in cells[used[1]]:
        raise Problem(f"{unit} {number}: this is neither an account nor a known header. {ADD_HEADER}")
    known = dict(zip(used, ("username", "email"), strict=True))
    return Layout(titles, Columns([""] * (max(used) + 1), reading, None, known))


def _count_titles(head: list[Record]) -> int:
    """Returns the number of title rows at the top of a list with no header.

    A phrase may be a name there, so it is a title only if something sets it apart, such as a blank line.
    """
    count = 0
    for index, (number, cells) in enumerate(head[:-1]):
        if not _is_phrase(cells):
            break
        text = trimmed("".join(cells))
        next_number, next_cells = head[index + 1]
        marked = text.startswith("#") or text.endswith(":")
        if marked or len(filled(next_cells)) > 1 or (next_number > number + 1 and not _is_phrase(next_cells)):
            count = index + 1
    return count


def _holds_addresses(body: list[Record], index: int) -> bool:
    column = [cells[index] for _, cells in body if index < len(cells) and trimmed(cells[index])]
    return 2 * sum(map(is_address, column)) >= len(column)
