"""Holds the mail of all jobs while the provider bounces it for a limit of our own account.

Microsoft 365 takes such mail, and only then returns it. Nothing says when the limit has passed. So after a
wait one mail goes, and the rest follow if it has not bounced after another wait.
People's own mail is not held.
"""

import re
from typing import ClassVar

import msgspec

from sparekey.core.dsn import Bounce
from sparekey.core.times import DAY
from sparekey.services import ShimServices

WAIT_IN_RETRIES = 15  # Times RETRY_SECONDS, so five minutes: ample for a bounce to arrive and be read.
# A recipient can forge a bounce of their own mail. One who alone bounces this often is given up.
MAX_BOUNCES_ALONE = 3

# Only what the sender's own provider says. "Relaying denied" in a bounce is one receiver's word.
# Microsoft: the daily limits of a mailbox and of a tenant, and a sender or tenant that it has blocked.
_OUR_LIMIT = re.compile(
    r"(?<![\d.])5\.(?:1\.90|7\.(?:23[236]|70[058]|750))(?!\.?\d)|bad outbound sender"
    r"|daily (?:user )?sending (?:quota|limit) exceeded|reached a limit for sending mail",  # Google
    re.IGNORECASE,
)


class BounceHold(msgspec.Struct):
    """The latest bounce for a limit of ours, which all workers share."""

    stored_as: ClassVar[str] = "BounceHold"

    reason: str = ""
    since: float = 0  # The time of that bounce, or of the one mail that went after it.
    is_tried: bool = False  # Whether that one mail has gone.
    item_id: int = 0
    in_a_row: int = 0  # The bounces of that item, with no other between them.


def is_about_us(bounce: Bounce) -> bool:
    """Returns whether the report names a limit of our account, which any other mail would meet too."""
    return _OUR_LIMIT.search(f"{bounce.status} {bounce.reason}") is not None


def start(services: ShimServices, item_id: int, reason: str) -> bool:
    """Starts the wait anew, and returns True, unless this job item alone keeps bouncing."""
    with services.shared.changing(BounceHold) as hold:
        hold.item_id, hold.in_a_row = item_id, hold.in_a_row + 1 if hold.item_id == item_id else 1
        if hold.in_a_row >= MAX_BOUNCES_ALONE:
            hold.reason, hold.in_a_row = "", 0
            return False
        hold.reason, hold.since, hold.is_tried = reason, services.clock(), False
    return True


def room(services: ShimServices, wanted: int) -> int:
    """Returns how many of the wanted mails of jobs may go now: none, the one that tries, or all."""
    hold = services.shared.get(BounceHold)
    if _is_waiting(services, hold):
        return 0
    return 1 if hold.reason and not hold.is_tried and services.clock() - hold.since < DAY else wanted


def note_try(services: ShimServices) -> None:
    """Records that the one mail has been claimed, which starts the second wait."""
    with services.shared.changing(BounceHold) as hold:
        hold.since, hold.is_tried = services.clock(), True


def reason(services: ShimServices) -> str | None:
    """Returns why the mail of jobs is held, in the provider's words, or None if it is not."""
    hold = services.shared.get(BounceHold)
    return f"The relay takes mail and then bounces it: {hold.reason}" if _is_waiting(services, hold) else None


def seconds_left(services: ShimServices) -> float:
    """Returns how long the mail of jobs is still held at least: this wait, and the one after the try."""
    if not _is_waiting(services, hold := services.shared.get(BounceHold)):
        return 0
    return _wait(services) * (1 if hold.is_tried else 2) - abs(services.clock() - hold.since)


def _wait(services: ShimServices) -> float:
    return WAIT_IN_RETRIES * services.settings.retry_seconds


def _is_waiting(services: ShimServices, hold: BounceHold) -> bool:
    # abs(), so that a clock which steps back does not hold the mail for longer.
    return bool(hold.reason) and abs(services.clock() - hold.since) < _wait(services)
