"""Lists of accounts for admins, with who is locked out."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Literal

from sparekey.core.account import Account
from sparekey.services import ShimServices
from sparekey.storage import chunks
from sparekey.storage.engine import CHUNK
from sparekey.stores.abilities import (
    OwnAccounts,
)
from sparekey.stores.search import Search

Listed = tuple[Account, bool]  # An account, and whether it is locked out.
AccountState = Literal["active", "invited", "not_activated", "deactivated"]


def accounts(services: ShimServices, search: str = "", locked: bool | None = None) -> Iterator[Listed]:
    """Yields the accounts that match, in order of username. `locked` keeps only those who are, or are not."""
    every = _with_lockouts(services) if locked else services.accounts.walk()
    marked = _marked(services, filter(Search(search).matches, every))
    return (pair for pair in marked if locked in (None, pair[1]))


def page(
    services: ShimServices,
    search: str,
    locked: bool | None,
    offset: int,
    limit: int,
    count_up_to: int | None = None,
) -> tuple[list[Listed], int]:
    """Returns a page of `accounts` and the count of them all, which may stop at `count_up_to`."""
    if own := services.accounts.ability(OwnAccounts):
        found, total = own.page_and_count(Search(search), locked, offset, limit, count_up_to)
        return list(_marked(services, found)), total
    if locked is None:
        listed = _marked(services, services.accounts.page(Search(search), offset, limit))
    else:
        listed = islice(accounts(services, search, locked), offset, offset + limit)
    return list(listed), count(services, search, locked)


def count(services: ShimServices, search: str = "", locked: bool | None = None) -> int:
    """Returns how many `accounts` would yield."""
    if locked is None:
        return services.accounts.count(Search(search))
    # A large number is taken unchecked, and may include some whom the app has just given a new password.
    if search or (found := services.lockouts.count()) <= CHUNK:
        found = sum(1 for _ in accounts(services, search, locked=True))
    return found if locked else services.accounts.count(Search(search)) - found


def with_states(
    services: ShimServices, listed: Iterable[Listed]
) -> Iterator[tuple[Account, bool, AccountState]]:
    """Yields each account with whether it is locked out, and with its state as the panel shows it."""
    for chunk in chunks(listed):
        waiting = services.registrations.among(account for account, _ in chunk)
        for account, is_locked in chunk:
            if registration := waiting.get(account.id):
                yield account, is_locked, "invited" if registration.invited else "not_activated"
            else:
                yield account, is_locked, "active" if account.active else "deactivated"


def _marked(services: ShimServices, found: Iterable[Account]) -> Iterator[Listed]:
    for chunk in chunks(found):
        locked = services.lockouts.locked(chunk)
        yield from ((account, account.id in locked) for account in chunk)


def _with_lockouts(services: ShimServices) -> Iterator[Account]:
    for lockouts in services.lockouts.walk():
        found = services.accounts.by_ids([lockout.account_id for lockout in lockouts])
        yield from (found[lockout.account_id] for lockout in lockouts if lockout.account_id in found)
