"""Old password hashes are stored encrypted, so that a copy of the database alone gives none to crack."""

from typing import Any, NamedTuple

import msgspec
import sqlalchemy as sa

from sparekey.core.account import Account
from sparekey.core.keys import Keyring
from sparekey.storage.engine import CHUNK, Database


class Sealed(NamedTuple):
    """An encrypted `OldHash`, with the id of the key that opens it."""

    key_id: str
    sealed: bytes


class OldHash(NamedTuple):
    """A former password hash, with the name and address that its account had then."""

    password_hash: str
    username: str
    email: str | None

    def belongs_to(self, account: Account) -> bool:
        """Returns whether the hash was this account's. An app may give a deleted account's id to another."""
        return self.username == account.username or self.email in account.addresses


class Sealer:
    """Encrypts old hashes with the present secret key, and decrypts them with that or an old one."""

    def __init__(self, keys: Keyring) -> None:
        self._boxes = keys.storage_boxes
        self.key_ids = list(self._boxes)

    def seal(self, old: OldHash) -> Sealed:
        return Sealed(self.key_ids[0], bytes(self._boxes[self.key_ids[0]].encrypt(msgspec.json.encode(old))))

    def seal_hash_of(self, account: Account) -> Sealed:
        return self.seal(OldHash(account.password_hash, account.username, account.email))

    def open(self, key_id: str | None, sealed: bytes | None) -> OldHash | None:
        """Decrypts an old hash, or returns None if none was kept or its key is gone."""
        box = self._boxes.get(key_id or "")
        return msgspec.json.decode(box.decrypt(sealed), type=OldHash) if box and sealed else None

    def reseal(self, db: Database, key: sa.Column[Any]) -> int:
        """Encrypts anew, with the present key, what old keys sealed in `key`'s table.

        Returns how many rows.
        """
        row, count = key.table.c, 0
        outdated = sa.select(key, row.key_id, row.sealed).where(row.key_id.in_(self.key_ids[1:])).limit(CHUNK)
        while len(self.key_ids) > 1:
            with db.write():
                if not (rows := db.rows(outdated.with_for_update())):
                    break
                opened = [(this, old) for this, *sealed in rows if (old := self.open(*sealed))]
                changes = [{"this": this, **self.seal(old)._asdict()} for this, old in opened]
                count += db.run(sa.update(key.table).where(key == sa.bindparam("this")), changes)
        return count
