"""Lists of accounts for admins, with who is locked out."""

from collections.abc import Iterable, Iterator
from itertools import islice

from sparekey.core.account import Account
from sparekey.services import ShimServices
from sparekey.storage import chunks
from sparekey.storage.engine import CHUNK
from sparekey.stores.own.store import OwnStore

Listed = tuple[Account, bool]  # With whether it is locked out.


def accounts(services: ShimServices, search: str = "", locked: bool | None = None) -> Iterator[Listed]:
    """All of them, in order of username."""
    marked = _marked(services, _with_lockouts(services) if locked else services.accounts.walk())
    return (pair for pair in marked if locked in (None, pair[1]) and _matches(pair[0], search))


def page(
    services: ShimServices,
    search: str,
    locked: bool | None,
    offset: int,
    limit: int,
    count_up_to: int | None = None,
) -> tuple[list[Listed], int]:
    """With the count of all matches. Where counting is slow, it may stop at `count_up_to`."""
    if isinstance(services.accounts, OwnStore):
        found, total = services.accounts.page_and_count(search, locked, offset, limit, count_up_to)
        return list(_marked(services, found)), total
    if locked is None:
        return list(_marked(services, services.accounts.page(search, offset, limit))), count(services, search)
    return list(islice(accounts(services, search, locked), offset, offset + limit)), count(
        services, search, locked
    )


def count(services: ShimServices, search: str = "", locked: bool | None = None) -> int:
    if locked is None:
        return services.accounts.count(search)
    # A large number is taken unchecked, and may include some whom the app has just given a new password.
    if search or (found := services.lockouts.count()) <= CHUNK:
        found = sum(1 for _ in accounts(services, search, locked=True))
    return found if locked else services.accounts.count(search) - found


def _marked(services: ShimServices, found: Iterable[Account]) -> Iterator[Listed]:
    for chunk in chunks(found):
        locked = services.lockouts.locked(chunk)
        yield from ((account, account.id in locked) for account in chunk)


def _with_lockouts(services: ShimServices) -> Iterator[Account]:
    for lockouts in services.lockouts.walk():
        found = services.accounts.by_ids([lockout.account_id for lockout in lockouts])
        yield from (found[lockout.account_id] for lockout in lockouts if lockout.account_id in found)


def _matches(account: Account, search: str) -> bool:
    return search.lower() in f"{account.username}\n{account.email or ''}".lower()
