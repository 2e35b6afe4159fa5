"""What an admin should know of a job, in the same words at the command line, in the API and in the panel."""

import math
from typing import Any

from sparekey.core import caveats
from sparekey.core.times import HOUR, MINUTE, moment, span
from sparekey.flows import bounce_hold, relay_rate
from sparekey.flows.bulk import people, suspects
from sparekey.flows.bulk.undo import can_be_undone
from sparekey.services import ShimServices
from sparekey.storage.bulk_counts import Summary
from sparekey.storage.bulk_jobs import UNMAILABLE, ItemState, JobState

MAX_ADMINS = 100  # The most that a preview names.
MAX_NAMED = 100  # The most of the unreached, and of those who wait, that a job's JSON names.

USUAL_RATE = 10  # Mails a second on one connection, where nothing better is known.

UNDO = (
    "Undoing stops the job and voids its links. Whoever is still locked out by it gets their old password "
    "back, so a leaked password will work again. Whoever has chosen a new one keeps it. Ended sessions stay "
    "ended, except an app's own that hang on the password's hash, as Django's do."
)


def described(services: ShimServices, summary: Summary) -> dict[str, Any]:
    """Returns a job as JSON: its summary, with its admins, its warnings and the time left."""
    return summary.as_json() | {
        "columns": summary.job.headers or {},
        "admins": admins(services, summary),
        "can_undo": can_be_undone(services, summary.job),
        "warnings": warnings(services, summary),
        "estimated_seconds": math.ceil(seconds_left(services, summary)),
        "waiting_because": waiting_because(services, summary),
        "unreached_entries": list(map(people.as_json, people.unreached(services, summary, MAX_NAMED))),
        "waiting_entries": [
            {"username": name, "email": address, "reason": reason, "until": moment(until).isoformat()}
            for name, address, reason, until in people.waits(services, summary, MAX_NAMED)
        ],
    }


def seconds_left(services: ShimServices, summary: Summary) -> float:
    """Estimates how long the job's remaining mail will take, with any that is deferred or put off."""
    return max(_sending_seconds(services, summary), _longest_wait(services, summary))


def _longest_wait(services: ShimServices, summary: Summary) -> float:
    """Returns the seconds until the last of the mails that are deferred or put off has its next turn."""
    job, counts = summary.job, summary.counts
    times = [wait.until for wait in services.history.held_up(job.id, 1)] if counts[ItemState.QUEUED] else []
    times += [services.bulk_jobs.last_wait(job.id) or 0] if counts[ItemState.WAITING] else []
    held = bounce_hold.seconds_left(services) if job.state is JobState.RUNNING and summary.pending else 0
    return max(held, max(times, default=0) - services.clock())


def _sending_seconds(services: ShimServices, summary: Summary) -> float:
    """Estimates how long the job's remaining mail would take if none had to wait.

    It goes by the job's own rate, SMTP_RATE, and the rate at which the relay last throttled us.
    """
    count, rate = summary.pending, summary.job.rate_per_minute
    usual = count / (USUAL_RATE * services.settings.smtp_connections)
    return max(usual, relay_rate.seconds_for(services, count) or 0, count * MINUTE / rate if rate else 0)


def duration(services: ShimServices, summary: Summary) -> str:
    """Returns a sentence that says how long sending will take."""
    if (wait := _longest_wait(services, summary)) > _sending_seconds(services, summary):
        return f"The last waits {span(wait)} for its next turn."
    known = summary.job.rate_per_minute or relay_rate.seconds_for(services, summary.pending)
    doubt = "" if known else ", unless the relay is slower"
    return f"Sending takes about {span(_sending_seconds(services, summary))}{doubt}."


def waiting_because(services: ShimServices, summary: Summary) -> str | None:
    """Returns why the job is held up, by an error or by the relay, or None if no reason is known."""
    if summary.job.problem:
        return summary.job.problem
    waits = summary.job.state is JobState.RUNNING and summary.counts[ItemState.QUEUED]
    return relay_rate.why_mail_waits(services, summary.job.id) if waits else None


def admins(services: ShimServices, summary: Summary) -> list[str]:
    """Returns the usernames of the admins in the job, up to MAX_ADMINS."""
    return sorted(item.username or "" for item in services.bulk_jobs.admins(summary.job.id, MAX_ADMINS))


def warnings(services: ShimServices, summary: Summary) -> list[str]:
    job, found = summary.job, list[str | None]()
    if job.state is JobState.DRAFT:
        found += [
            None if can_be_undone(services, job) else no_undo(services),
            services.accounts.left_out(),
            _about_admins(services, summary),
            _about_conflicts(summary),
            *suspects.warnings(job),
            _about_time(services, summary),
        ]
    if job.force:
        found += [about_not_locked(summary), caveats.for_admin(services.accounts.caveats())]
    if job.force and job.state in (JobState.UNDOING, JobState.UNDONE):
        found.append(UNDO)
    return [text for text in found if text]


def no_undo(services: ShimServices) -> str:
    """Returns why a forced reset cannot be undone on this store."""
    return (
        f"There is no undo: the {services.accounts.name} store cannot give old passwords back. A forced "
        "reset replaces each with a random one that nobody knows."
    )


def about_not_locked(summary: Summary) -> str | None:
    """Returns a warning if the store would not lock out some of the job's accounts."""
    if not summary.not_locked:
        return None
    return (
        f"{summary.not_locked:,} could not be locked out, and their old passwords were left working. "
        "The report names them, and `retry` tries again."
    )


def about_retry(services: ShimServices, summary: Summary) -> str:
    """Returns what a retry does to the job, by its summary from before."""
    count = people.to_retry(services, summary)
    stuck = sum(number for why, number in summary.unreached_because.items() if not why.can_be_mailed)
    unlocked = 0 if summary.job.force else sum(summary.counts[state] for state in UNMAILABLE)
    sentences = (
        count and f"Mail is queued again for {count:,}.",
        summary.not_locked and f"Locking out is tried again for {summary.not_locked:,}.",
        (left := stuck + unlocked)
        and f"{left:,} had no address or were deactivated, and are mailed only if that has changed.",
    )
    return " ".join(each for each in sentences if each) or "Nobody needs another mail, so none is queued."


def _about_admins(services: ShimServices, summary: Summary) -> str | None:
    if not (summary.job.force and services.bulk_jobs.admins(summary.job.id, 1)):
        return None
    every = services.accounts.admins()
    listed = {
        item.account_id for item in services.bulk_jobs.admins(summary.job.id, summary.total) if item.lock
    }
    if not every or {admin.id for admin in every} - listed - services.lockouts.locked(every):
        return None
    who = f"the only admin, {every[0].username!r}" if len(every) == 1 else "every admin"
    return f"This locks out {who}. Admins are mailed first, and `sparekey reset-password` works without one."


def _about_time(services: ShimServices, summary: Summary) -> str | None:
    if not summary.job.force or (seconds := seconds_left(services, summary)) < HOUR:
        return None
    return (
        f"At this rate, some stay locked out for {span(seconds)} before their mail comes. They can ask for "
        "a link themselves. If you can, raise the limit or split the list."
    )


def _about_conflicts(summary: Summary) -> str | None:
    if not (count := summary.counts[ItemState.CONFLICT]):
        return None
    return (
        f"In {count:,} of the rows, the username and the address belong to different accounts, so neither is "
        "reset. Match by username or by email to decide."
    )
