"""Runs bulk jobs: first every lockout, then the mail.

Each step is recorded in one transaction, so a restart loses none.
"""

from collections.abc import Mapping

from sparekey.core import logs
from sparekey.core.account import Account
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.times import MINUTE
from sparekey.core.values import Origin
from sparekey.flows.bulk.drafts import classify, invited_among
from sparekey.flows.bulk.lockout import lock_out_next_chunk
from sparekey.flows.bulk.undo import undo_next_chunk
from sparekey.flows.recovery.contacts import with_recovery
from sparekey.flows.recovery.distrust import since_for_job
from sparekey.services import Services
from sparekey.storage.bulk_jobs import Item, ItemState, Job, JobState, LockoutState
from sparekey.storage.deliveries import NewDelivery

MAX_QUEUED = 5000  # The most mails that a job has in the outbox: over a second's worth at full speed.
QUEUE_BATCH = 500  # Mails queued in one transaction, behind which a person's own request may have to wait.
REMOTE_BATCH = 100  # The same where a remote store must first be asked for their accounts.
BURST_SECONDS = 2.0  # A paced job may catch up on this much of its rate, and have as much waiting.


def advance_all(services: Services) -> bool:
    """Takes one step in each unfinished job. Returns whether there may be more to do at once."""
    more = False
    for job in services.bulk_jobs.unfinished():
        problem = None
        try:
            more |= advance(services, job.id)
        except (Problem, Unavailable) as error:  # The app's table may refuse the write. Other jobs go on.
            logs.trouble(f"cannot advance bulk job {job.id}", error)
            problem = str(error)
        if problem != job.problem:
            services.bulk_jobs.update(job.id, problem=problem)
    return more


def advance(services: Services, job_id: str) -> bool:
    """Takes a job's next step: lockouts, an undo, queueing mail, or marking it done.

    Returns whether there may be more to do at once.
    """
    if lock_out_next_chunk(services, job_id) or undo_next_chunk(services, job_id):
        return True
    fetched = _fetch_next(services, job_id) if services.accounts.is_remote else None
    with services.db.write():
        job = services.bulk_jobs.get(job_id, to_change=True)
        if job is None or job.state is not JobState.RUNNING:
            return False
        if services.bulk_jobs.items(job.id, 1, lock=LockoutState.DUE):  # Another worker is at it.
            return False
        services.bulk_jobs.end_waiting(job.id)
        if services.bulk_jobs.items(job.id, 1, state=ItemState.PENDING):
            return _release(services, job, fetched)
        if not any(
            services.bulk_jobs.items(job.id, 1, state=left) for left in (ItemState.QUEUED, ItemState.WAITING)
        ):
            services.bulk_jobs.update(job.id, state=JobState.DONE, ended_at=services.clock())
    return False


def _next_items(services: Services, job: Job) -> list[Item]:
    """Returns the items that may be mailed now. Admins come first, since they may have to help the others."""
    if (room := min(_room(services, job), _batch(services))) <= 0:
        return []
    admins = services.bulk_jobs.admins(job.id, room, ItemState.PENDING)
    return admins or services.bulk_jobs.items(job.id, room, state=ItemState.PENDING)


def _batch(services: Services) -> int:
    return REMOTE_BATCH if services.accounts.is_remote else QUEUE_BATCH


def _fetch_next(services: Services, job_id: str) -> dict[str, Account | None]:
    """Reads the accounts that are to be mailed next from a remote store, before our transaction begins."""
    job = services.bulk_jobs.get(job_id)
    if (
        not job
        or job.state is not JobState.RUNNING
        or services.bulk_jobs.items(job_id, 1, lock=LockoutState.DUE)
    ):
        return {}
    services.bulk_jobs.end_waiting(job_id)
    ids = [item.account_id or "" for item in _next_items(services, job)]
    return dict.fromkeys(ids) | services.accounts.by_ids(ids)


def _release(services: Services, job: Job, fetched: Mapping[str, Account | None] | None) -> bool:
    """Queues the job's next mails. With `fetched`, it takes only those accounts."""
    # The next mail is never more than one interval away, unless the clock has stepped back.
    if (
        job.rate_per_minute
        and (job.paced_until or 0) > (latest := services.clock() + MINUTE / job.rate_per_minute) + 1
    ):
        services.bulk_jobs.update(job.id, paced_until=latest)
    items = [item for item in _next_items(services, job) if fetched is None or item.account_id in fetched]
    if not items:
        return False
    services.db.lock(ids := [item.account_id or "" for item in items])
    found, origin = services.accounts.by_ids(ids) if fetched is None else fetched, job.origin
    accounts = with_recovery(services, filter(None, found.values()), since_for_job(job))
    invited = invited_among(services, accounts.values())
    own_link = services.sessions.with_own_link(ids, since=job.started_at or job.created_at)
    deliveries, changes, put_off = [], [], []
    for item in items:
        account = accounts.get(item.account_id or "")
        state = ItemState.SUPERSEDED if item.chosen_at else classify(account, invited)
        if account and state is ItemState.PENDING and account.id in own_link and not item.due_at:
            put_off.append(item.id)
        elif account and state is ItemState.PENDING:
            state = ItemState.QUEUED
            deliveries.append(_delivery(job, origin, item, account, has_own_link=account.id in own_link))
        changes.append(
            {"id": item.id, "state": state.value, "address": account.email if account else item.address}
        )
    services.outbox.queue(deliveries)
    services.help_requests.close([new.account.id for new in deliveries])
    services.audit.record_all(
        "reset_requested", [(origin, new.account) for new in deliveries], in_bulk=True, job=job.id
    )
    services.bulk_jobs.update_items(changes)
    services.bulk_jobs.put_off(put_off)
    unmailed = set(ids) - {new.account.id for new in deliveries}
    services.unreached.review(unmailed)
    services.unreached.review_accounts([accounts[key] for key in unmailed if key in accounts])
    if job.rate_per_minute:
        services.bulk_jobs.update(
            job.id, paced_until=_next_slot(services, job) + len(deliveries) * MINUTE / job.rate_per_minute
        )
    return len(items) == _batch(services) or bool(items[0].admin)


def _delivery(job: Job, origin: Origin, item: Item, account: Account, *, has_own_link: bool) -> NewDelivery:
    marks = {"reminder": item.reminder, "not_locked": item.lock == LockoutState.FAILED}
    return NewDelivery(
        DeliveryKind.ADMIN_RESET,
        account,
        origin,
        details={name: True for name, is_so in marks.items() if is_so} or None,
        job_id=job.id,
        item_id=item.id,
        link_seconds=job.link_seconds,
        voids_earlier_link=not has_own_link,
    )


def _room(services: Services, job: Job) -> int:
    """Returns how many more of the job's mails may go to the outbox now."""
    waiting = services.history.untried(job.id)
    if not job.rate_per_minute:
        return QUEUE_BATCH if waiting + QUEUE_BATCH <= MAX_QUEUED else 0
    per_second = job.rate_per_minute / MINUTE
    allowed = (services.clock() - _next_slot(services, job)) * per_second + 1
    # While the relay is down, mail must not pile up and then leave all at once.
    return int(min(allowed, min(BURST_SECONDS * per_second + 1, MAX_QUEUED) - waiting, QUEUE_BATCH))


def _next_slot(services: Services, job: Job) -> float:
    return max(job.paced_until or 0, services.clock() - BURST_SECONDS)
