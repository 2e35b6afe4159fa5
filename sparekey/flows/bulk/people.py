"""Where a job's people stand, and what to do for the unreached, in the same words everywhere."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.services import ShimServices
from sparekey.storage.bulk_counts import Summary
from sparekey.storage.bulk_jobs import Item, ItemState, JobState, LockoutState
from sparekey.storage.history import Wait
from sparekey.storage.standings import Standing
from sparekey.storage.unreached import Person, Why


class Advice(NamedTuple):
    """Why someone is unreached, and the admin's next step."""

    reason: str
    next_step: str


_MAIL_AGAIN = "Retry the job, or mail them a link."
_CORRECT = "Correct the address if it is wrong, then retry the job or mail them a link."
ADVICE = {
    Why.REFUSED: Advice("The relay refused their mail", _CORRECT),
    Why.BOUNCED: Advice("Their mail bounced", _CORRECT),
    Why.NO_ADDRESS: Advice("No address", "Give them an address and retry the job, or hand them a link."),
    Why.ADDRESS_CHANGED: Advice("Their new address has had no mail", _MAIL_AGAIN),
    Why.NOT_MAILED: Advice("Could not be mailed before, and can be now", _MAIL_AGAIN),
    Why.MAIL_WITHDRAWN: Advice("Their mail was withdrawn", "A worker is about to queue it again."),
    Why.JOB_CANCELLED: Advice("A job was cancelled before their mail went", _MAIL_AGAIN),
    Why.JOB_UNDONE: Advice("Undoing another job left them no link", _MAIL_AGAIN),
    Why.LINK_VOIDED: Advice("Their link was voided", _MAIL_AGAIN),
    Why.LINK_EXPIRED: Advice("Their link expired", _MAIL_AGAIN),
    Why.DEACTIVATED: Advice("Deactivated", "If they should get back in, activate them and retry the job."),
}
_OTHER_LINK = {
    DeliveryKind.RESET: "They asked for a link themselves",
    DeliveryKind.ADMIN_RESET: "An admin mailed them a link",
    None: "They were handed a link",
}


Count = Literal["sent", "failed", "locked", "restored", "still_locked", "chosen"]  # Of a job's summary.
_COUNTED: dict[Count, dict[str, str]] = {
    "sent": {"state": ItemState.SENT},
    "failed": {"state": ItemState.FAILED},
    "locked": {"lock": LockoutState.DONE},
    "restored": {"lock": LockoutState.RESTORED},
    "still_locked": {"lock": LockoutState.STILL_LOCKED},
}


class Status(NamedTuple):
    """Where an item's account stands now. `standing` is None if it needs no link and has none."""

    item: Item
    standing: Standing | None
    unreached: Person | None


def statuses(services: ShimServices, items: Sequence[Item]) -> list[Status]:
    """Returns where the accounts of these items of one started job stand. It does not ask the store."""
    ids = [item.account_id for item in items if item.account_id and not item.chosen_at]
    listed = {(row.account_id, row.job_id): row for row in services.unreached.rows_of(ids)}
    reached = services.standings.reached(set(ids) - {key for key, _ in listed})
    lockouts = services.lockouts.of([key for key in ids if key not in reached])

    def standing(item: Item, key: str) -> Standing | None:
        if item.chosen_at or item.lock == LockoutState.KEPT:
            return Standing.RECOVERED
        if (key, item.job_id) in listed:
            return Standing.UNREACHED
        # A lockout that ends with no new password and no undo went with its account.
        is_gone = item.lock == LockoutState.DONE and key not in lockouts and key not in reached
        return Standing.DELETED if is_gone or item.lock == LockoutState.DELETED else reached.get(key)

    keyed = ((item, item.account_id or "") for item in items)
    return [Status(item, standing(item, key), listed.get((key, item.job_id))) for item, key in keyed]


def counted_as(services: ShimServices, job_id: str, count: Count, offset: int, limit: int) -> list[Status]:
    """Returns a page of the people whom this count of the job's summary counts."""
    if count == "chosen":
        return statuses(services, services.bulk_jobs.recovered(job_id, offset, limit))
    return statuses(services, services.bulk_jobs.page(job_id, offset, limit, **_COUNTED[count]))


def unreached(services: ShimServices, summary: Summary, limit: int) -> list[Person]:
    """Returns the first of the job's unreached."""
    return services.unreached.page(summary.job.id, summary.unreached_because, 0, limit)


def as_json(person: Person) -> dict[str, Any]:
    return {
        "username": person.username,
        "email": person.address,
        "reason": person.reason.value,
        "smtp_reply": person.reply,
        "next_step": ADVICE[person.reason].next_step,
    }


def to_retry(services: ShimServices, summary: Summary) -> int:
    """Returns how many a retry would mail, as far as is known without asking the store."""
    if summary.job.state in (JobState.DRAFT, JobState.UNDOING, JobState.UNDONE):
        return 0
    count = sum(number for why, number in summary.unreached_because.items() if why.can_be_mailed)
    has_others = summary.failed and summary.job.state is not JobState.CANCELLED
    return count + (services.bulk_jobs.count_failed_others(summary.job.id) if has_others else 0)


def waits(services: ShimServices, summary: Summary, limit: int) -> list[Wait]:
    """Returns the first of those whose mail from this job is held up or put off, with why and until when."""
    job, counts = summary.job, summary.counts
    found = services.history.held_up(job.id, limit) if counts[ItemState.QUEUED] else []
    if counts[ItemState.WAITING]:
        items = services.bulk_jobs.items(job.id, limit - len(found), state=ItemState.WAITING)
        kinds = services.history.who_asked([item.account_id or "" for item in items])
        for item in items:
            reason = f"{_OTHER_LINK[kinds.get(item.account_id or '')]}. The job mails them if they leave it."
            found.append(Wait(item.username or item.entry, item.address, reason, item.due_at or 0))
    return found
