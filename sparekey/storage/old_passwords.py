"""The hashes of passwords that an account may not have again."""

from collections.abc import Collection, Iterator

import sqlalchemy as sa

from sparekey.storage.engine import CHUNK, Database
from sparekey.storage.schema import old_passwords
from sparekey.storage.sealer import Sealed

MAX_FORCED = 10  # Hashes from forced resets kept for one account. Choosing a password checks each.

_row = old_passwords.c


class OldPasswords:
    """The table of sealed old hashes: those that forced resets took away, and PASSWORD_HISTORY's."""

    def __init__(self, db: Database, history: int) -> None:
        self._db = db
        # Each kind has its own bound, so that changing a password often cannot push a leaked one out.
        self._most = {True: MAX_FORCED, False: max(0, history - 1)}

    def add(self, account_id: str, old: Sealed, *, forced: bool) -> None:
        """Stores an old hash, and deletes the account's oldest ones beyond the limit."""
        self._db.add(old_passwords, [{"account_id": account_id, "forced": forced, **old._asdict()}])
        surplus = self._newest(account_id, forced, _row.id).offset(self._most[forced])
        self._db.run(sa.delete(old_passwords).where(_row.id.in_(surplus)))

    def of(self, account_id: str) -> list[Sealed]:
        """Returns the sealed hashes of the passwords that this account may not have again."""
        newest = (
            self._newest(account_id, kind, _row.key_id, _row.sealed).limit(n)
            for kind, n in self._most.items()
            if n
        )
        return [Sealed._make(row) for query in newest for row in self._db.rows(query)]

    def owners(self) -> Iterator[list[str]]:
        """Yields the ids of the accounts that have old hashes, a chunk at a time."""
        ordered, last = sa.select(_row.account_id).distinct().order_by(_row.account_id).limit(CHUNK), ""
        while ids := [row[0] for row in self._db.rows(ordered.where(_row.account_id > last))]:
            yield ids
            last = ids[-1]

    def drop(self, account_ids: Collection[str]) -> None:
        if account_ids:
            self._db.run(sa.delete(old_passwords).where(_row.account_id.in_(account_ids)))

    def _newest(
        self, account_id: str, forced: bool, *columns: sa.Column[object]
    ) -> sa.Select[*tuple[object, ...]]:
        theirs = sa.select(*columns).where(_row.account_id == account_id, _row.forced == forced)
        return theirs.order_by(_row.id.desc())
