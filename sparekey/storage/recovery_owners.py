"""The accounts that have a recovery address or a recovery code, each as its id and its fingerprint."""

from collections.abc import Collection

import sqlalchemy as sa

from sparekey.storage.engine import CHUNK, Database
from sparekey.storage.schema import recovery_addresses, recovery_codes

_TABLES = recovery_addresses, recovery_codes


def after(db: Database, account_id: str) -> set[tuple[str, str]]:
    """Returns the next chunk of owners, in the order of their ids."""
    each = (sa.select(t.c.account_id, t.c.fingerprint).where(t.c.account_id > account_id) for t in _TABLES)
    return {
        (key, fingerprint)
        for key, fingerprint in db.rows(sa.union(*each).order_by("account_id").limit(CHUNK))
    }


def forget(db: Database, owners: Collection[tuple[str, str]]) -> None:
    """Deletes what these owners have. What a later account with the same id has, stays."""
    with db.write():
        for table in _TABLES:
            db.run(
                sa.delete(table).where(sa.tuple_(table.c.account_id, table.c.fingerprint).in_(list(owners)))
            )
