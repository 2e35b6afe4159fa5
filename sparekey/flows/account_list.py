"""Lists of accounts for admins, with who is locked out."""

from collections.abc import Iterable, Iterator
from itertools import islice

from sparekey.core.account import Account
from sparekey.services import ShimServices
from sparekey.storage import chunks
from sparekey.storage.engine import CHUNK
from sparekey.stores.own.store import OwnStore

Listed = tuple[Account, bool]  # With whether it is locked out.


def accounts(s: ShimServices, search: str = "", locked: bool | None = None) -> Iterator[Listed]:
    """All of them, in order of username."""
    marked = _marked(s, _with_locks(s) if locked else s.accounts.walk())
    return (pair for pair in marked if locked in (None, pair[1]) and _matches(pair[0], search))


def page(
    s: ShimServices, search: str, locked: bool | None, offset: int, limit: int, count_up_to: int | None = None
) -> tuple[list[Listed], int]:
    """With the count of all matches. Where counting is slow, it may stop at `count_up_to`."""
    if isinstance(s.accounts, OwnStore):
        found, total = s.accounts.page_and_count(search, locked, offset, limit, count_up_to)
        return list(_marked(s, found)), total
    if locked is None:
        return list(_marked(s, s.accounts.page(search, offset, limit))), count(s, search)
    return list(islice(accounts(s, search, locked), offset, offset + limit)), count(s, search, locked)


def count(s: ShimServices, search: str = "", locked: bool | None = None) -> int:
    if locked is None:
        return s.accounts.count(search)
    # A large number is taken unchecked, and may include some whom the app has just given a new password.
    if search or (found := s.locks.count()) <= CHUNK:
        found = sum(1 for _ in accounts(s, search, locked=True))
    return found if locked else s.accounts.count(search) - found


def _marked(s: ShimServices, found: Iterable[Account]) -> Iterator[Listed]:
    for chunk in chunks(found):
        locked = s.locks.locked(chunk)
        yield from ((account, account.id in locked) for account in chunk)


def _with_locks(s: ShimServices) -> Iterator[Account]:
    for locks in s.locks.walk():
        found = s.accounts.by_ids([lock.account_id for lock in locks])
        yield from (found[lock.account_id] for lock in locks if lock.account_id in found)


def _matches(account: Account, search: str) -> bool:
    return search.lower() in f"{account.username}\n{account.email or ''}".lower()
