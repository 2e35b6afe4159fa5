"""Imports a list of usernames and addresses as recovery addresses that an admin entered."""

from collections import Counter
from dataclasses import dataclass, field

from sparekey import lists
from sparekey.core import addresses
from sparekey.core.account import Account, as_meant
from sparekey.core.errors import Problem
from sparekey.core.values import Origin
from sparekey.flows.bulk.list_rows import printable
from sparekey.flows.recovery import admin
from sparekey.services import Services
from sparekey.storage import chunks

MAX_WARNINGS = 20


@dataclass
class Report:
    """What an import did, or would do. `skipped` counts rows by their reason."""

    added: int = 0
    replaced: int = 0
    unchanged: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)

    def skip(self, row: lists.Row, reason: str) -> None:
        self.skipped[reason] += 1
        if self.skipped.total() <= MAX_WARNINGS:
            name = printable(row.fields.get("username", ""))
            self.warnings.append(f"{row.place}{f', {name!r}' if name else ''}: {reason}.")


def import_addresses(services: Services, origin: Origin, table: lists.Table, *, dry_run: bool) -> Report:
    """Reads the whole list, and then stores its addresses in one transaction. No mail is sent."""
    admin.require_addresses(services)
    entered = _entries(services, table, report := Report())
    report.warnings[:0] = table.notes
    for chunk in chunks(entered):
        old = services.recovery_addresses.of(chunk)
        same = sum(
            addresses.key(old[a.id].address) == addresses.key(entered[a]) for a in chunk if a.id in old
        )
        report.added += len(chunk) - len(old)
        report.replaced += len(old) - same
        report.unchanged += same
    if not dry_run:
        with services.db.write():
            services.db.lock(account.id for account in entered)  # All at once, and so in one order.
            for chunk in chunks(entered):
                admin.enter(services, origin, {account: entered[account] for account in chunk})
    return report


def _entries(services: Services, table: lists.Table, report: Report) -> dict[Account, str]:
    """Returns each listed account's address. Two for one account raise Problem, since either opens it."""
    found: dict[str, tuple[Account, str, str]] = {}
    has_pairs = False
    for rows in chunks(table):
        names = [printable(as_meant(row.fields.get("username", ""))) for row in rows]
        accounts = services.accounts.by_names(set(names) - {""})
        owners = services.accounts.by_addresses({name for name in names if "@" in name} - accounts.keys())
        accounts |= {name: each[0] for name, each in owners.items() if len(each) == 1}
        for row, name in zip(rows, names, strict=True):
            typed = as_meant(row.fields.get("email", ""))
            has_pairs |= bool(name and typed)
            if not (name and typed):
                report.skip(row, "no address" if name else "no username")
            elif (account := accounts.get(name)) is None:
                report.skip(row, "no such account")
            elif (address := _checked(typed)) is None:
                report.skip(row, "not a valid address")
            else:
                _, first, place = found.setdefault(account.id, (account, address, row.place))
                if addresses.key(first) != addresses.key(address):
                    raise Problem(f"{row.place}: {name!r} has another address on {place}. Keep one of them.")
    if not has_pairs:
        raise Problem(
            "No row has both a username and an address. Name their columns, as with "
            "--column username=1 --column email=2."
        )
    return {account: address for account, address, _ in found.values()}


def _checked(typed: str) -> str | None:
    try:
        return addresses.checked(typed)
    except addresses.BadAddress:
        return None
