"""Requests that no mail can answer, and that wait for an admin to make a link."""

from collections.abc import Collection
from typing import NamedTuple

import sqlalchemy as sa

from sparekey.core.account import Account
from sparekey.core.times import Clock
from sparekey.storage import Database
from sparekey.storage.schema import help_requests

_row = help_requests.c

ADDRESS_LOST = "address_lost"  # A take-back link could not give the account its address again.


class HelpRequest(NamedTuple):
    """A request for a link that waits for an admin, because it cannot be mailed."""

    account_id: str
    username: str
    reason: str  # no_address, no_smtp or ADDRESS_LOST
    created_at: float


class HelpRequests:
    """The table of requests that wait for an admin, with at most one for each account."""

    def __init__(self, db: Database, clock: Clock) -> None:
        self._db, self._clock = db, clock

    def add(self, account: Account) -> bool:
        """Adds a request for the account. Returns False if one is waiting already."""
        return bool(self.add_all([account]))

    def add_all(self, accounts: Collection[Account]) -> int:
        """Adds a request for each account that has none waiting, and returns how many it added."""
        if not accounts:
            return 0
        now = self._clock()
        new = [HelpRequest(a.id, a.username, "no_smtp" if a.email else "no_address", now) for a in accounts]
        with self._db.write():
            insert = self._db.insert(help_requests).on_conflict_do_nothing().returning(_row.account_id)
            return len(self._db.rows(insert, [each._asdict() for each in new]))

    def close(self, account_ids: Collection[str], since: float = 0) -> None:
        """Deletes these accounts' requests, except any that was made before `since`."""
        self._db.run(
            sa.delete(help_requests).where(_row.account_id.in_(account_ids), _row.created_at >= since)
        )

    def add_address_lost(self, account: Account) -> None:
        """Asks an admin to give the account an address, in place of any other request of its own."""
        with self._db.write():
            self.close([account.id])
            self._db.add(
                help_requests,
                [HelpRequest(account.id, account.username, ADDRESS_LOST, self._clock())._asdict()],
            )

    def close_address_lost(self, account_id: str) -> None:
        self._db.run(
            sa.delete(help_requests).where(_row.account_id == account_id, _row.reason == ADDRESS_LOST)
        )

    def close_for_a_link(self, account_id: str) -> None:
        """Deletes the account's request if a new password has settled it. A lost address stays lost."""
        self._db.run(
            sa.delete(help_requests).where(_row.account_id == account_id, _row.reason != ADDRESS_LOST)
        )

    def page(self, offset: int = 0, limit: int = 50) -> list[HelpRequest]:
        oldest_first = sa.select(help_requests).order_by(_row.created_at, _row.account_id)
        return [HelpRequest._make(row) for row in self._db.rows(oldest_first.offset(offset).limit(limit))]

    def count(self) -> int:
        return int(self._db.scalar(sa.select(sa.func.count()).select_from(help_requests)))
