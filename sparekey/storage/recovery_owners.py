"""The accounts that have a recovery address, a code or a link about them, each as its id and fingerprint."""

from collections.abc import Collection

import sqlalchemy as sa

from sparekey.core.links import Purpose
from sparekey.storage.engine import CHUNK, Database
from sparekey.storage.schema import recovery_addresses, recovery_codes, sessions

_OF_A_LINK = sessions.c.details["fingerprint"].as_string()
# Each table, with its fingerprint and the rows that have one.
_KEPT: list[tuple[sa.Table, sa.ColumnElement[str], sa.ColumnElement[bool]]] = [
    (recovery_addresses, recovery_addresses.c.fingerprint, sa.true()),
    (recovery_codes, recovery_codes.c.fingerprint, sa.true()),
    (sessions, _OF_A_LINK, (sessions.c.purpose == Purpose.REVERT) & _OF_A_LINK.is_not(None)),
]


def after(db: Database, account_id: str) -> set[tuple[str, str]]:
    """Returns the next chunk of owners, in the order of their ids."""
    each = (
        sa.select(t.c.account_id, mark).where(rows, t.c.account_id > account_id) for t, mark, rows in _KEPT
    )
    return {(key, mark) for key, mark in db.rows(sa.union(*each).order_by("account_id").limit(CHUNK))}


def forget(db: Database, owners: Collection[tuple[str, str]]) -> None:
    """Deletes what these owners have. What a later account with the same id has, stays."""
    with db.write():
        for table, mark, rows in _KEPT:
            db.run(sa.delete(table).where(rows, sa.tuple_(table.c.account_id, mark).in_(list(owners))))
