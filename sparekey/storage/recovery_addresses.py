"""Recovery addresses: one for each account, kept here because the app has no place for it."""

import math
from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

import sqlalchemy as sa

from sparekey.core import addresses
from sparekey.core.account import RECOVERY, Account, Contact
from sparekey.storage.engine import Database
from sparekey.storage.schema import recovery_addresses as table

_row = table.c
_PRESENT = _row.removed_at.is_(None)
_SINCE: sa.BindParameter[float] = sa.bindparam("since")
_ADDED_SINCE, _REMOVED_SINCE = ~_row.by_admin & (_row.added_at > _SINCE), _row.removed_at > _SINCE
_OF = sa.select(_row.account_id, _row.fingerprint, _row.address, _row.by_admin, _row.added_at).where(
    _row.account_id.in_(sa.bindparam("ids")), _PRESENT | _REMOVED_SINCE, ~_ADDED_SINCE
)
_OWNERS = sa.select(_row.account_id).where(_row.address_key.in_(sa.bindparam("keys")), _PRESENT)


class RecoveryAddress(NamedTuple):
    """An account's recovery address, which an admin entered or else the holder of its password."""

    address: str
    by_admin: bool
    added_at: float

    @property
    def added_by(self) -> Literal["admin", "user"]:
        return "admin" if self.by_admin else "user"

    @property
    def contact(self) -> Contact:
        return Contact(self.address, RECOVERY, added_at=0 if self.by_admin else self.added_at)


class RecoveryAddresses:
    """The table of recovery addresses. A row counts only for the account whose fingerprint it has."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def of(self, accounts: Collection[Account], since: float = math.inf) -> dict[str, RecoveryAddress]:
        """Returns the addresses by account id, or with `since` those that `distrust` would leave.

        It runs the same query for no account as for one.
        """
        by_id = {account.id: account for account in accounts}
        return {
            key: RecoveryAddress(*rest)
            for key, fingerprint, *rest in self._db.rows(_OF, {"ids": [*by_id] or [""], "since": since})
            if key in by_id and fingerprint == by_id[key].fingerprint
        }

    def owners(self, wanted: Collection[str]) -> set[str]:
        """Returns the ids of the accounts that may have one of these addresses, in any spelling."""
        return {key for (key,) in self._db.rows(_OWNERS, {"keys": list(map(addresses.key, wanted))})}

    def put_by_admin(self, entered: Mapping[Account, str | None], time: float) -> None:
        """Gives each account the address that an admin entered, or none."""
        with self._db.write():
            self.drop([account.id for account in entered])
            rows = [_new_row(each, text, True, time) for each, text in entered.items() if text]
            self._db.add(table, rows)

    def put_by_holder(self, account: Account, address: str | None, time: float) -> None:
        """Gives the account the address that the holder of its password chose, or none.

        An admin's is only marked as removed, so that `distrust` can bring it back.
        """
        theirs = _row.account_id == account.id
        with self._db.write():
            self._db.run(
                sa.delete(table).where(theirs, ~_row.by_admin | (_row.fingerprint != account.fingerprint))
            )
            self._db.run(sa.update(table).where(theirs, _PRESENT).values(removed_at=time))
            self._db.add(table, [_new_row(account, address, False, time)] if address else [])

    def distrust(self, account_ids: Collection[str], since: float) -> set[str]:
        """Undoes what holders of the passwords did after this time. Returns the ids that lost an address."""
        theirs, given = _row.account_id.in_(account_ids), {"since": since}
        with self._db.write():
            added = sa.delete(table).where(theirs, _ADDED_SINCE).returning(_row.account_id)
            dropped = {key for (key,) in self._db.rows(added, given)}
            self._db.run(sa.update(table).where(theirs, _REMOVED_SINCE).values(removed_at=None), given)
        return dropped

    def drop(self, account_ids: Collection[str]) -> None:
        if account_ids:
            self._db.run(sa.delete(table).where(_row.account_id.in_(account_ids)))


def _new_row(account: Account, address: str, by_admin: bool, time: float) -> dict[str, object]:
    return {
        "account_id": account.id,
        "by_admin": by_admin,
        "fingerprint": account.fingerprint,
        "address": address,
        "address_key": addresses.key(address),
        "added_at": time,
    }
