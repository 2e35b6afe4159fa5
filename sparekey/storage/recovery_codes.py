"""Saved recovery codes: one for each account. The table holds a code's digest, never the code."""

from collections.abc import Collection
from typing import NamedTuple

import sqlalchemy as sa

from sparekey.core.account import Account
from sparekey.storage.engine import Database
from sparekey.storage.schema import recovery_codes as table

_row = table.c
_OF = sa.select(table).where(_row.account_id.in_(sa.bindparam("ids")))


class RecoveryCode(NamedTuple):
    """What is kept of an account's recovery code."""

    digest: str
    created_at: float


class RecoveryCodes:
    """The table of recovery codes. A row counts only for the account whose fingerprint it has."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def of(self, accounts: Collection[Account]) -> dict[str, RecoveryCode]:
        """Returns the codes by account id. It runs the same query for no account as for one."""
        by_id = {account.id: account for account in accounts}
        return {
            key: RecoveryCode(*rest)
            for key, fingerprint, *rest in self._db.rows(_OF, {"ids": [*by_id] or [""]})
            if key in by_id and fingerprint == by_id[key].fingerprint
        }

    def put(self, account: Account, code: RecoveryCode) -> None:
        """Stores the code in place of any that the account has."""
        with self._db.write():
            self.drop([account.id])
            self._db.add(
                table, [{"account_id": account.id, "fingerprint": account.fingerprint, **code._asdict()}]
            )

    def drop(self, account_ids: Collection[str]) -> None:
        if account_ids:
            self._db.run(sa.delete(table).where(_row.account_id.in_(account_ids)))
