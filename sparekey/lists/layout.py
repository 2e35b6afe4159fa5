"""Finds the header among the first rows of a grid or, without one, tells the columns by content."""

from dataclasses import dataclass, field

from sparekey.core.errors import Problem
from sparekey.lists import columns
from sparekey.lists.cells import is_address, is_padded, trimmed

Record = tuple[int, list[str]]  # the number of a line or row, and its cells

_ADD_HEADER = "Add a header that names the columns, such as username,email."


@dataclass(frozen=True, slots=True)
class Layout:
    titles: int  # how many records stand above the header or the first account
    positions: dict[str, int]
    header: list[str] = field(default_factory=list)
    padded: bool = False  # whether spaces around a password may belong to the file and not to it

    @property
    def is_lone_column(self) -> bool:
        return not self.header and len(self.positions) == 1


def filled(cells: list[str]) -> list[int]:
    return [index for index, cell in enumerate(cells) if trimmed(cell)]


def named_fields(cells: list[str]) -> set[str]:
    """The fields that this row names if it can be a header, and otherwise none."""
    fields = {name for cell in cells if (name := columns.field_of(cell))}
    return fields if fields & columns.IDENTIFYING and not any(map(is_address, cells)) else set()


def find(head: list[Record], unit: str) -> Layout:
    """The layout of a grid whose first rows that are not blank are these."""
    at = header_index(head)
    if at is None:
        return _by_content(head, unit)
    number, cells = head[at]
    header = cells[: filled(cells)[-1] + 1]
    positions = columns.positions(header, f"{unit} {number}")
    for above, title in head[:at]:
        if filled(title) == filled(header) and any(map(is_address, title)):
            raise Problem(
                f"{unit} {above}: this looks like an account, but the header is on {unit} {number}."
                " Move the header to the top."
            )
    padded = "password" in positions and _is_padded(header, head[at + 1 :], positions["password"])
    return Layout(at, positions, header, padded)


def header_index(head: list[Record]) -> int | None:
    found = None
    for index, (_, cells) in enumerate(head):
        is_better = named_fields(cells) and (found is None or _outranks(cells, head[found][1]))
        if is_better and _may_be_header(head, index):
            found = index
    return found


def _outranks(later: list[str], earlier: list[str]) -> bool:
    """A title may be the word "Users", and an account may be "user" with the password "password"."""
    if len(filled(earlier)) == 1 and _is_sure(later) and not _is_sure(earlier):
        return True
    return len(named_fields(later)) > len(named_fields(earlier)) and len(filled(later)) > len(filled(earlier))


def _may_be_header(head: list[Record], index: int) -> bool:
    """One familiar word further down may be somebody's name, unless only titles come before it."""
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
    return any(map(columns.surely_identifies, cells))


def _is_phrase(cells: list[str]) -> bool:
    text, *others = (trimmed(cells[index]) for index in filled(cells))
    return not others and not is_address(text) and (" " in text or text.endswith(":"))


def _is_padded(header: list[str], body: list[Record], at: int) -> bool:
    rows = [cells for _, cells in body if len(cells) > at and trimmed(cells[at])]
    every_row = all(is_padded(cells[at]) and sum(map(is_padded, cells)) > 1 for cells in rows)
    return is_padded(header[at]) or (bool(rows) and every_row)


def _by_content(head: list[Record], unit: str) -> Layout:
    titles = _count_titles(head)
    body = head[titles:]
    used = sorted({index for _, cells in body for index in filled(cells)})
    if len(used) == 1:
        return Layout(titles, {"username": used[0]})
    number, cells = next((record for record in body if len(filled(record[1])) > 1), body[0])
    with_addresses = [index for index in used if _holds_addresses(body, index)] if len(used) == 2 else []
    if len(with_addresses) != 1:
        raise Problem(
            f"{unit} {number}: there are {len(used)} columns, and no header says which is the username or"
            f" the address. Put one account on each {unit}. {_ADD_HEADER}"
        )
    email = with_addresses[0]
    number, cells = body[0]
    if email in filled(cells) and "@" not in cells[email]:
        raise Problem(f"{unit} {number}: this is neither an account nor a known header. {_ADD_HEADER}")
    return Layout(titles, {"email" if index == email else "username": index for index in used})


def _count_titles(head: list[Record]) -> int:
    """Without a header a phrase may be a name, so it is a title only where something sets it apart."""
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
