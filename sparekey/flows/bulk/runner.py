"""Moving a job on: first every lock, then the mail. Each step is one transaction, so a restart loses none."""

from sparekey.core import logs
from sparekey.core.account import Account
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.kinds import Kind
from sparekey.core.times import MINUTE
from sparekey.core.values import Origin
from sparekey.flows.bulk.drafts import classify, invited_among
from sparekey.flows.bulk.lockout import lock_some
from sparekey.flows.bulk.undo import undo_some
from sparekey.services import Services
from sparekey.storage.bulk_jobs import Item, ItemState, Job, JobState
from sparekey.storage.deliveries import NewDelivery

MAX_QUEUED = 5000  # The most mails that a job has in the outbox: over a second's worth at full speed.
QUEUE_BATCH = 500  # Mails queued in one transaction, behind which a person's own request may have to wait.
BURST_SECONDS = 2.0  # A paced job may catch up on this much of its rate, and have as much waiting.


def advance_all(s: Services) -> bool:
    """Whether there may be more to do at once."""
    more = False
    for job in s.bulk_jobs.unfinished():
        problem = None
        try:
            more |= advance(s, job.id)
        except (Problem, Unavailable) as error:  # The app's table may refuse the write. Other jobs go on.
            logs.trouble(f"cannot advance bulk job {job.id}", error)
            problem = str(error)
        if problem != job.problem:
            s.bulk_jobs.update(job.id, problem=problem)
    return more


def advance(s: Services, job_id: str) -> bool:
    if lock_some(s, job_id) or undo_some(s, job_id):
        return True
    with s.db.write():
        job = s.bulk_jobs.get(job_id, to_change=True)
        if job is None or job.state is not JobState.RUNNING:
            return False
        s.bulk_jobs.end_waiting(job.id)
        if s.bulk_jobs.items(job.id, 1, state=ItemState.PENDING):
            return _release(s, job)
        if not any(
            s.bulk_jobs.items(job.id, 1, state=left) for left in (ItemState.QUEUED, ItemState.WAITING)
        ):
            s.bulk_jobs.update(job.id, state=JobState.DONE, ended_at=s.clock())
    return False


def _release(s: Services, job: Job) -> bool:
    # The next mail is never more than one interval away, unless the clock has stepped back.
    if (
        job.rate_per_minute
        and (job.paced_until or 0) > (latest := s.clock() + MINUTE / job.rate_per_minute) + 1
    ):
        s.bulk_jobs.update(job.id, paced_until=latest)
    if (room := _room(s, job)) <= 0:
        return False
    # Admins come first, since they may be needed to help the others.
    admins = s.bulk_jobs.admins(job.id, room, ItemState.PENDING)
    items = admins or s.bulk_jobs.items(job.id, room, state=ItemState.PENDING)
    s.db.lock(ids := [item.account_id or "" for item in items])
    accounts, origin = s.accounts.by_ids(ids), job.origin
    invited = invited_among(s, accounts.values())
    own_link = s.sessions.with_own_link(ids, since=job.started_at or job.created_at)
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
    s.outbox.queue(deliveries)
    s.help_requests.close([new.account.id for new in deliveries])
    s.audit.record_all(
        "reset_requested", [(origin, new.account) for new in deliveries], in_bulk=True, job=job.id
    )
    s.bulk_jobs.update_items(changes)
    s.bulk_jobs.put_off(put_off)
    if job.rate_per_minute:
        s.bulk_jobs.update(
            job.id, paced_until=_next_slot(s, job) + len(deliveries) * MINUTE / job.rate_per_minute
        )
    return len(items) == QUEUE_BATCH or bool(admins)


def _delivery(job: Job, origin: Origin, item: Item, account: Account, *, has_own_link: bool) -> NewDelivery:
    return NewDelivery(
        Kind.ADMIN_RESET,
        account,
        origin,
        details={"reminder": True} if item.reminder else None,
        job_id=job.id,
        item_id=item.id,
        link_seconds=job.link_seconds,
        voids_earlier_link=not has_own_link,
    )


def _room(s: Services, job: Job) -> int:
    """How many more mails may go to the outbox now."""
    waiting = s.history.untried(job.id)
    if not job.rate_per_minute:
        return QUEUE_BATCH if waiting + QUEUE_BATCH <= MAX_QUEUED else 0
    per_second = job.rate_per_minute / MINUTE
    allowed = (s.clock() - _next_slot(s, job)) * per_second + 1
    # While the relay is down, mail must not pile up and then leave all at once.
    return int(min(allowed, min(BURST_SECONDS * per_second + 1, MAX_QUEUED) - waiting, QUEUE_BATCH))


def _next_slot(s: Services, job: Job) -> float:
    return max(job.paced_until or 0, s.clock() - BURST_SECONDS)
