"""Accounts that wait for their activation link, and names that are held without an account."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import sqlalchemy as sa

from sparekey.core.account import Account, username_key
from sparekey.core.times import Clock
from sparekey.storage import Database
from sparekey.storage.schema import registrations, unproven

_row = registrations.c
_OF_ACCOUNTS = sa.select(registrations).where(_row.account_id.in_(sa.bindparam("ids")))
_UNPROVEN = sa.select(unproven).where(unproven.c.account_id.in_(sa.bindparam("ids")))


class Registration(NamedTuple):
    """A username that is held, for an account that awaits activation or for no account."""

    username_key: str
    account_id: str | None
    invited: bool
    created_at: float


class Registrations:
    """The tables of pending registrations, and of accounts whose address is not yet proved."""

    def __init__(self, db: Database, clock: Clock, *, store_can_activate: bool) -> None:
        self._db, self._clock, self._waits_inactive = db, clock, store_can_activate

    def add(self, username: str, account: Account | None, *, invited: bool = False) -> None:
        new = Registration(username_key(username), account and account.id, invited, self._clock())
        self.release([new.username_key])
        self._db.add(registrations, [new._asdict()])

    def holds(self, username: str) -> bool:
        """Returns whether a registration holds this username, in any letter case."""
        return bool(self._db.rows(sa.select(_row.invited).where(_row.username_key == username_key(username))))

    def among(self, accounts: Iterable[Account]) -> dict[str, Registration]:
        """Returns, by account id, the registrations of those accounts that still await activation.

        It runs the same query for no account as for one.
        """
        names = {a.id: username_key(a.username) for a in accounts if not (a.active and self._waits_inactive)}
        rows = self._db.rows(_OF_ACCOUNTS, {"ids": [*names] or [""]})
        # An app may give a deleted account's id to another.
        return {r.account_id: Registration._make(r) for r in rows if r.username_key == names[r.account_id]}

    def of(self, account: Account) -> Registration | None:
        """Returns the account's registration, if it still awaits activation."""
        return self.among([account]).get(account.id)

    def mark_unproven(self, account: Account) -> None:
        """Notes that the account registered itself, and that its address has not yet answered a mail."""
        self._db.run(self._db.insert(unproven).values(account_id=account.id).on_conflict_do_nothing())

    def clear_unproven(self, account_ids: Collection[str]) -> None:
        self._db.run(sa.delete(unproven).where(unproven.c.account_id.in_(account_ids)))

    def unproven_among(self, account_ids: Collection[str]) -> set[str]:
        """Returns the ids of those accounts whose address has not yet answered a mail.

        A stranger may have chosen such an account's name, to have it mailed to someone else's address.
        """
        return (
            {row[0] for row in self._db.rows(_UNPROVEN, {"ids": list(account_ids)})} if account_ids else set()
        )

    def all(self) -> list[Registration]:
        return [Registration._make(row) for row in self._db.rows(sa.select(registrations))]

    def close(self, account: Account) -> None:
        """Deletes the account's registration."""
        self._db.run(sa.delete(registrations).where(_row.account_id == account.id))

    def release(self, keys: Collection[str]) -> None:
        """Deletes the registrations with these username keys, so that they no longer hold the names."""
        self._db.run(sa.delete(registrations).where(_row.username_key.in_(keys)))
