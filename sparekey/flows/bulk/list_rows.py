"""Which accounts a row of a list means."""

from collections.abc import Collection, Iterable, Iterator
from typing import Literal, NamedTuple

from sparekey import lists
from sparekey.core.account import MAX_USERNAME, Account
from sparekey.lists import combos
from sparekey.storage import chunks
from sparekey.stores.protocol import AccountReader

Column = Literal["username", "email"]


class Cells(NamedTuple):
    """The username and address in a row. With `only_if_known`, the row is dropped if it matches nobody."""

    username: str = ""
    email: str = ""
    only_if_known: bool = False


class Match(NamedTuple):
    """An entry of the list with its account, if it has one.

    `conflict` holds the row if its cells name different accounts.
    """

    entry: str  # As the list gave it.
    account: Account | None = None
    conflict: Cells | None = None


def bare(entry: str, by: Column | None) -> Cells:
    """Reads an entry that has no column header as an address or a username.

    An address comes first, so that no username can divert it.
    """
    return Cells(email=entry) if "@" in entry and by != "username" else Cells(username=entry)


def rows_of(table: lists.Table, by: Column | None) -> Iterator[Cells]:
    """Yields the username and address in each row of the table."""
    for row in lists.named_rows(table):
        username, email = row.fields.get("username", ""), row.fields.get("email", "")
        cells = (
            Cells(username, email)
            if table.understood or (username and email)
            else bare(username or email, by)
        )
        yield cells._replace(only_if_known=row.only_if_known)


def matches(
    store: AccountReader, rows: Iterable[Cells], by: Column | None, notes: list[str]
) -> Iterator[list[Match]]:
    """Yields the rows' matches in chunks, and adds any warning to `notes`.

    `by` is the column that decides where a row's cells disagree.
    """
    by_name_alone = 0
    for listed in chunks(rows):
        chunk = _without_passwords(store, listed)
        named = _by_name_first(store, {row.username for row in chunk} - {""})
        addressed = store.by_names_or_addresses({row.email for row in chunk} - {""})
        found = []
        for row in chunk:
            users, owners = named.get(row.username, []), addressed.get(row.email, [])
            if users or owners or not row.only_if_known:
                found += _match(row, users, owners, by)
            by_name_alone += bool(users and row.email and not (owners or by))
        yield found
    if by_name_alone:
        notes.append(
            f"Matched {by_name_alone:,} by the username alone, since no account has the row's address. "
            "If the usernames are another site's, match by email."
        )


def _without_passwords(store: AccountReader, rows: list[Cells]) -> list[Cells]:
    """Cuts a cell such as `name:password` down to the name, unless all of it is an account's username."""
    whole = store.by_names({printable(cell) for row in rows for cell in row[:2] if combos.is_combo(cell)})

    def cut(cell: str) -> str:
        return printable(
            cell if printable(cell) in whole or not combos.is_combo(cell) else combos.who(cell) or "?"
        )

    return [Cells(cut(row.username), cut(row.email), row.only_if_known) for row in rows]


def printable(text: str) -> str:
    """Returns the text trimmed, cut short and fit for any database.

    What it alters was no name or address anyway.
    """
    text = text.strip()[: MAX_USERNAME + 1]
    return text if text.isprintable() else text.encode(errors="replace").decode().replace("\0", "?")


def _by_name_first(store: AccountReader, cells: Collection[str]) -> dict[str, list[Account]]:
    named = {name: [account] for name, account in store.by_names(cells).items()}
    return named | store.by_addresses([cell for cell in cells if "@" in cell and cell not in named])


def _lost_its_zeros(username: str, cell: str) -> bool:
    """Returns whether the cell is what a spreadsheet makes of this username, as 7 is of 007."""
    return cell.isdecimal() and username != cell == (username.lstrip("0") or "0")


def _match(row: Cells, users: list[Account], owners: list[Account], by: Column | None) -> list[Match]:
    entry, meant = (row.username, users) if users else (row.email or row.username, owners)
    if common := [account for account in users if account.id in {owner.id for owner in owners}]:
        meant = common
    elif not by and (cut := [each for each in owners if _lost_its_zeros(each.username, row.username)]):
        entry, meant = row.email, cut
    elif by and row.username and row.email:
        entry, meant = (row.username, users) if by == "username" else (row.email, owners)
    elif users and owners:
        return [Match(f"{row.username}, {row.email}", conflict=row)]
    return [Match(entry, account) for account in meant] or [Match(entry)]
