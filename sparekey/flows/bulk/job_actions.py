"""What an admin can do to a job."""

import threading
import time
from collections.abc import Callable
from typing import Literal

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core import logs
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.values import Origin, Value
from sparekey.flows.admin_resets import NO_SMTP
from sparekey.flows.bulk.advice import no_undo
from sparekey.flows.bulk.lockout import lock_out_next_chunk
from sparekey.flows.bulk.runner import advance
from sparekey.flows.bulk.undo import can_be_undone, has_old_hashes, undo_next_chunk
from sparekey.flows.bulk.upkeep import review_cancelled, run_again
from sparekey.flows.deliveries import expire_overdue
from sparekey.flows.outcomes import Conflict
from sparekey.services import Services, ShimServices
from sparekey.storage.bulk_jobs import UNMAILABLE, ItemState, Job, JobState
from sparekey.storage.deliveries import Lane

HEAD_START_SECONDS = 3  # How long lockouts or an undo run before we answer. Most jobs need less.

Action = Literal["pause", "resume", "cancel", "retry", "remind", "undo"]

_RUNNING, _PAUSED, _DONE = JobState.RUNNING, JobState.PAUSED, JobState.DONE
_ALLOWED_FROM: dict[Action, tuple[JobState, ...]] = {
    "pause": (_RUNNING, _PAUSED),
    "resume": (_RUNNING, _PAUSED),
    "cancel": (_RUNNING, _PAUSED, JobState.CANCELLED),
    "retry": (_RUNNING, _PAUSED, _DONE),
    "remind": (_DONE,),
    "undo": tuple(state for state in JobState if state is not JobState.DRAFT),
}
NO_OLD_HASHES = Conflict(
    "no_old_hashes",
    "This job cannot be undone. It was run by a version that kept no old passwords, or with a SECRET_KEY "
    "that is neither the present one nor in OLD_SECRET_KEYS.",
)
KEY_REUSED = Conflict(
    "key_reused", "This idempotency key belongs to a job with another list or other options."
)


class Steered(Value, frozen=True, tag="Steered"):
    """The outcome of starting or steering a job, with the id of the job that it applied to."""

    job_id: str


class NoSuchJob(Value, frozen=True, tag="NoSuchJob"):
    """No job has this id, or its draft is not complete."""


@task("start_job", Queue.BULK)
def start_job(
    services: Services,
    origin: Origin,
    job_id: str,
    idempotency_key: str | None = None,
    head_start: float = HEAD_START_SECONDS,
) -> Steered | NoSuchJob | Conflict:
    """Starts a draft. If its idempotency key was used before, returns that earlier job instead."""
    with services.db.write():
        job = services.bulk_jobs.get(job_id, to_change=True)
        if job is None or job.fingerprint is None:
            return NoSuchJob()
        if job.state is not JobState.DRAFT:
            return Steered(job.id)
        services.db.lock([idempotency_key] if idempotency_key else [])  # After the job's row, as everywhere.
        if idempotency_key and (earlier := services.bulk_jobs.by_idempotency_key(idempotency_key)):
            return Steered(earlier.id) if earlier.fingerprint == job.fingerprint else KEY_REUSED
        if not services.can_mail:
            return NO_SMTP
        started = {
            "started_at": services.clock(),
            "paced_until": services.clock(),
            "idempotency_key": idempotency_key,
        }
        services.bulk_jobs.update(job.id, state=_RUNNING, **started, **_who(origin))
        services.unreached.clear_pending(job.id)
        services.audit.record("bulk_start", origin, job=job.id, force=job.force, source=job.source)
    _make_a_start(services, job, lock_out_next_chunk, head_start)
    return Steered(job.id)


@task("steer_job", Queue.BULK)
def steer_job(
    services: Services, origin: Origin, job_id: str, action: Action, head_start: float = HEAD_START_SECONDS
) -> Steered | NoSuchJob | Conflict:
    """Applies an admin's action, such as pause or undo, to a job whose state allows it."""
    if action == "undo" and (job := services.bulk_jobs.get(job_id)) and not can_be_undone(services, job):
        return Conflict("no_undo", no_undo(services))
    with services.db.write():
        if (job := services.bulk_jobs.get(job_id, to_change=True)) is None:
            return NoSuchJob()
        if not _is_allowed(services, job, action):
            return Conflict("wrong_state", f"Cannot {action} a job that is {job.state}.")
        if action == "undo" and job.state in (JobState.UNDOING, JobState.UNDONE):
            return Steered(job.id)
        if action == "undo" and not has_old_hashes(services, job):
            return NO_OLD_HASHES
        _apply(services, origin, job, action)
        services.audit.record(f"bulk_{action}", origin, job=job.id)
    if action in ("cancel", "undo"):
        expire_overdue(services)
    if action == "undo":
        _make_a_start(services, job, undo_next_chunk, head_start)
    return Steered(job.id)


def _is_allowed(services: Services, job: Job, action: Action) -> bool:
    if action == "retry" and job.state is JobState.CANCELLED:  # Only for those whom it has left locked out.
        return bool(services.unreached.counts(job.id))
    return job.state in _ALLOWED_FROM[action] or (action == "remind" and only_retries_left(services, job))


def _make_a_start(services: Services, job: Job, step: Callable[[Services, str], int], seconds: float) -> None:
    """Takes the job's first steps, for about this long. The job's state is stored, so a worker goes on."""
    deadline = time.monotonic() + seconds

    def work() -> None:
        try:
            while time.monotonic() < deadline and step(services, job.id):
                pass
            advance(services, job.id)
        except (Problem, Unavailable) as error:
            logs.trouble(f"cannot advance bulk job {job.id}", error)

    if not services.accounts.is_remote:
        work()
    elif seconds:  # One step may take far longer than the admin should wait.
        (thread := threading.Thread(target=work, name="head start", daemon=True)).start()
        thread.join(seconds)


def _who(origin: Origin) -> dict[str, str | None]:
    return {"actor": origin.actor, "ip": origin.ip, "request_id": origin.request_id}


def only_retries_left(services: ShimServices, job: Job) -> bool:
    """Returns whether the job is running, but has tried every mail at least once.

    A full mailbox can keep a job running for a day, which must not hold up a reminder to the others.
    """
    untried = services.bulk_jobs.items(job.id, 1, state=ItemState.PENDING) or services.history.untried(job.id)
    return job.state is _RUNNING and not untried


def _apply(services: Services, origin: Origin, job: Job, action: Action) -> None:
    jobs = services.bulk_jobs
    match action:
        case "pause":
            jobs.update(job.id, state=_PAUSED)
            services.outbox.move_job(job.id, Lane.PAUSED)
        case "resume":
            jobs.update(job.id, state=_RUNNING, paced_until=max(job.paced_until or 0, services.clock()))
            services.outbox.move_job(job.id, Lane.BULK)
        case "cancel":
            jobs.update(job.id, state=JobState.CANCELLED, ended_at=services.clock())
            _stop(services, job)
            review_cancelled(services, job.id)
        case "undo":
            jobs.update(job.id, state=JobState.UNDOING, ended_at=None, undone_by=_who(origin))
            _stop(services, job)
        case "retry":
            _retry(services, job)
        case "remind":  # Those who got another link instead, and did not use it, are reminded too.
            _mail_again(services, job, [ItemState.SENT, ItemState.SUPERSEDED], reminder=True)
            _mail_again(services, job, list(UNMAILABLE))


def _stop(services: Services, job: Job) -> None:
    services.outbox.move_job(job.id, Lane.PAUSED, expire=True)
    for state in (ItemState.PENDING, ItemState.WAITING):
        services.bulk_jobs.move(job.id, state, ItemState.CANCELLED)
    services.bulk_jobs.drop_due_lockouts(job.id)


def _retry(services: Services, job: Job) -> None:
    """Mails the job's unreached again, and those whom it has not locked out and could not mail.

    One who could not be mailed may have an address by now, or be active, so the job reads each account again.
    """
    jobs, is_cancelled = services.bulk_jobs, job.state is JobState.CANCELLED
    if is_cancelled and not any(why.can_be_mailed for why in services.unreached.counts(job.id)):
        return
    moved = 0 if is_cancelled else jobs.retry_lockouts(job.id) + jobs.retry_others(job.id)
    if moved + jobs.retry_unreached(job.id):
        run_again(services, job.id)


def _mail_again(services: Services, job: Job, states: list[ItemState], **fields: bool) -> None:
    moved = sum(
        services.bulk_jobs.move(job.id, old, ItemState.PENDING, reply=None, due_at=None, **fields)
        for old in states
    )
    if moved:
        run_again(services, job.id)
