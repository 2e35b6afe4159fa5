"""The audit trail, and the events that hooks hear of."""

from collections.abc import Iterable
from typing import Any, ClassVar

import msgspec

from sparekey.core.account import Account
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.times import Clock
from sparekey.core.values import Origin
from sparekey.settings import Settings
from sparekey.storage import Database
from sparekey.storage.deliveries import NewDelivery
from sparekey.storage.outbox import Outbox
from sparekey.storage.schema import audit_events
from sparekey.storage.shared_state import SharedState

HOOKED = ("password_changed", "reset_requested", "account_activated", "mail_failed")


class Listeners(msgspec.Struct):
    """Whether each event goes to a hook, a webhook or both, by the settings of the last worker to start."""

    stored_as: ClassVar[str] = "Listeners"

    kinds: dict[str, list[DeliveryKind]] = {}


class Audit:
    """Writes audit events, and queues the hook calls and webhooks for them in the same transaction."""

    def __init__(self, db: Database, outbox: Outbox, settings: Settings, clock: Clock) -> None:
        self._db, self._outbox, self._clock = db, outbox, clock
        self._listeners = {
            event: [
                kind
                for kind, on in (
                    (DeliveryKind.HOOK, settings.hook(event)),
                    (DeliveryKind.WEBHOOK, settings.webhook_url),
                )
                if on
            ]
            for event in HOOKED
        }

    def share_listeners(self, shared: SharedState) -> None:
        """Stores which events this worker delivers, for `add_shared_listeners` to read."""
        if shared.get(Listeners).kinds != self._listeners:
            shared.put(Listeners(self._listeners))

    def add_shared_listeners(self, shared: SharedState) -> None:
        """Also queues the events that the workers deliver.

        A command's shell may lack the service's settings, and the app must still hear of what it does.
        """
        theirs = shared.get(Listeners).kinds
        for event, kinds in self._listeners.items():
            kinds += [kind for kind in theirs.get(event, ()) if kind not in kinds]

    def record(self, event: str, origin: Origin, account: Account | None = None, **details: Any) -> None:
        self.record_all(event, [(origin, account)], **details)

    def record_all(
        self,
        event: str,
        cases: Iterable[tuple[Origin, Account | None]],
        *,
        in_bulk: bool = False,
        **details: Any,
    ) -> None:
        """Records the event once for each origin and account. `in_bulk` puts its hooks in the jobs' lane."""
        shared = {"time": self._clock(), "type": event, "details": details or None}
        rows, deliveries = [], []
        for origin, account in cases:
            who = {"account_id": account and account.id, "username": account and account.username}
            rows.append(
                {"actor": origin.actor, "ip": origin.ip, "request_id": origin.request_id, **who, **shared}
            )
            for kind in self._listeners.get(event, ()):
                assert account is not None
                told = {"type": event, "actor": origin.actor, "details": details}
                deliveries.append(NewDelivery(kind, account, origin, details=told, in_bulk=in_bulk))
        with self._db.write():
            self._db.add(audit_events, rows)
            self._outbox.queue(deliveries)

    def prune(self, before: float) -> None:
        self._db.prune(audit_events.c.id, audit_events.c.time < before)
