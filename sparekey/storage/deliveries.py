"""A delivery is one row of the outbox: a mail or a hook, before and after it is stored."""

from enum import StrEnum
from typing import Any, NamedTuple

from sparekey.core.account import RECOVERY, Account, contacts_of
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.values import Origin

MAX_ATTEMPTS = 50  # about a day and a half; a relay that is down uses none


class Lane(StrEnum):
    """A division of the outbox. Each is claimed separately, so that a large job holds nobody up."""

    PEOPLE = "people"
    BULK = "bulk"
    HOOKS = "hooks"
    JOB_HOOKS = "job_hooks"  # The events of bulk jobs, which give way to people's.
    PAUSED = "paused"  # nobody claims from it


class State(StrEnum):
    """Whether a delivery still waits, or how it ended."""

    QUEUED = "queued"
    SENT = "sent"
    FAILED = "failed"
    BOUNCED = "bounced"  # The relay took it, and reported later that it could not deliver it.
    EXPIRED = "expired"
    CANCELLED = "cancelled"


class NewDelivery(NamedTuple):
    """A mail, a hook call or a webhook that is to be queued."""

    kind: DeliveryKind
    account: Account
    origin: Origin
    asked_at: float | None = None  # set for a public request, which expires if it cannot be sent
    redirect_to: str | None = None
    details: dict[str, Any] | None = None
    job_id: str | None = None
    item_id: int | None = None
    link_seconds: float | None = None
    voids_earlier_link: bool = True
    in_bulk: bool = False  # For a hook: a bulk job caused it.
    address: str | None = None  # Where it goes, if not to the account's. Its link then carries that address.
    is_decoy: bool = False
    link_details: dict[str, Any] | None = None

    def details_of_link(self) -> dict[str, Any] | None:
        """Returns what its link records. One that goes to a recovery address has when that was added."""
        if self.address:
            return {"address": self.address}
        to = self.account.contacts
        is_recovery = to and to[0].source == RECOVERY
        return (self.link_details or {}) | {"recovery": to[0].added_at} if is_recovery else self.link_details


class Delivery(NamedTuple):
    """A row of the outbox, as whoever claimed it needs it."""

    id: int
    kind: DeliveryKind
    account_id: str
    username: str
    address: str | None
    language: str | None
    details: dict[str, Any] | None
    message_id: str
    request_id: str
    job_id: str | None
    item_id: int | None
    nonce: str | None
    link_key: str | None
    attempts: int  # Not counting the present one.
    history: list[tuple[float, str]] | None
    created_at: float
    reply: str | None
    refusal: str | None
    refusals: int | None

    @property
    def is_decoy(self) -> bool:
        """Whether this is a decoy. Its id is negative, so nothing recorded for it can touch a real row."""
        return self.id < 0

    @property
    def attempts_left(self) -> int:
        """How many attempts remain, the present one included."""
        return MAX_ATTEMPTS - self.attempts

    @property
    def is_blamed(self) -> bool:
        """Whether it met a refusal that has turned out to be about this mail, and not about our account."""
        return bool(self.refusals) and self.refusal is None

    @property
    def has_code(self) -> bool:
        return bool(self.details and self.details.get("code"))

    @property
    def has_link(self) -> bool:
        return not self.details or bool(self.details.get("link", True))

    @property
    def account(self) -> Account:
        """A stand-in for the account, with only the id, name and address that the row holds."""
        return Account(self.account_id, self.username, contacts_of(self.address), "", "")
