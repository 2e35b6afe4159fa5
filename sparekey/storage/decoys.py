"""Decoys: mail for nobody, which costs what a real one does, so that the load tells nothing of an account.

A decoy's rows are written beside real ones, and deleted before their transaction commits. From there on
it lives only in the memory of this process.
"""

import secrets
from collections import deque
from collections.abc import Callable, Collection
from typing import ClassVar

import msgspec
import sqlalchemy as sa

from sparekey.core.delivery_kinds import HOOKS
from sparekey.storage.deliveries import Delivery
from sparekey.storage.engine import Database
from sparekey.storage.schema import audit_events, outbox, sessions
from sparekey.storage.shared_state import SharedState

MAX_DECOYS = 10  # The most for one batch of requests, and the most that wait for the sender.

_NAMES: sa.BindParameter[list[str]] = sa.bindparam("names")
_OUT_OF_OUTBOX = (
    sa.delete(outbox)
    .where(outbox.c.account_id.in_(_NAMES))
    .returning(*(outbox.c[name] for name in Delivery._fields))
)
_OUT_OF_SESSIONS = sa.delete(sessions).where(sessions.c.account_id.in_(_NAMES))
_OUT_OF_AUDIT = sa.delete(audit_events).where(audit_events.c.username.in_(_NAMES))


class DecoyWrite(msgspec.Struct):
    """A random value that is stored only to make a commit write to the disk."""

    stored_as: ClassVar[str] = "DecoyWrite"

    noise: str


class Decoys:
    """Takes decoys' rows out of the database again, and holds their mail in memory for the sender."""

    def __init__(self, db: Database) -> None:
        self._db, self._shared = db, SharedState(db)
        self._waiting: deque[Delivery] = deque(maxlen=MAX_DECOYS)
        self._listener: Callable[[], object] | None = None

    def listen(self, listener: Callable[[], object]) -> None:
        """Sets the function to call after each commit that leaves decoys to take."""
        self._listener = listener

    def withdraw(self, names: Collection[str]) -> None:
        """Deletes the rows of these made-up accounts, whose id is their name, and keeps their mail."""
        rows = map(Delivery._make, self._db.rows(_OUT_OF_OUTBOX, wanted := {"names": list(names)}))
        self._db.run(_OUT_OF_SESSIONS, wanted)
        self._db.run(_OUT_OF_AUDIT, wanted)
        if (mails := [row._replace(id=-row.id) for row in rows if row.kind not in HOOKS]) and self._listener:
            self._waiting.extend(mails)
            self._db.after_commit(self._listener)

    def take(self) -> list[Delivery]:
        """Removes and returns the waiting decoys. Only the sender's thread may call it."""
        return [self._waiting.popleft() for _ in range(len(self._waiting))]

    def write(self) -> None:
        """Gives a transaction that holds only decoys something to commit to the disk."""
        self._shared.put(DecoyWrite(secrets.token_hex(8)))
