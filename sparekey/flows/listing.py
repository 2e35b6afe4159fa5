"""Lists of accounts for admins, with who is locked out."""

from collections.abc import Iterable, Iterator
from itertools import islice

from sparekey.core.account import Account
from sparekey.services import ShimServices
from sparekey.storage import chunks
from sparekey.storage.engine import CHUNK


def accounts(
    s: ShimServices, search: str = "", locked: bool | None = None, offset: int = 0, limit: int | None = None
) -> Iterator[tuple[Account, bool]]:
    """In order of username, each with whether it is locked out."""
    if locked is None and limit:
        return _marked(s, s.accounts.page(search, offset, limit))
    marked = _marked(s, _with_locks(s) if locked else s.accounts.walk())
    wanted = (pair for pair in marked if locked in (None, pair[1]) and _matches(pair[0], search))
    return islice(wanted, offset, limit and offset + limit)


def count(s: ShimServices, search: str = "", locked: bool | None = None) -> int:
    if locked is None:
        return s.accounts.count(search)
    # A large number is taken unchecked, and may include some whom the app has just given a new password.
    if search or (found := s.locks.count()) <= CHUNK:
        found = sum(1 for _ in accounts(s, search, locked=True))
    return found if locked else s.accounts.count(search) - found


def _marked(s: ShimServices, found: Iterable[Account]) -> Iterator[tuple[Account, bool]]:
    for chunk in chunks(found):
        locked = s.locks.locked(chunk)
        yield from ((account, account.id in locked) for account in chunk)


def _with_locks(s: ShimServices) -> Iterator[Account]:
    for locks in s.locks.walk():
        found = s.accounts.by_ids([lock.account_id for lock in locks])
        yield from (found[lock.account_id] for lock in locks if lock.account_id in found)


def _matches(account: Account, search: str) -> bool:
    return search.lower() in f"{account.username}\n{account.email or ''}".lower()
