"""Moving a job on: first every lock, then the mail. Each step is one transaction, so a restart loses none."""

from sparekey.core import logs
from sparekey.core.errors import Problem
from sparekey.core.kinds import Kind
from sparekey.core.times import MINUTE
from sparekey.flows.bulk.drafting import classify
from sparekey.flows.passwords import How, replace_passwords
from sparekey.services import Services
from sparekey.storage.bulk_jobs import LOCK_DONE, LOCK_DUE, ItemState, Job, JobState
from sparekey.storage.deliveries import NewDelivery
from sparekey.storage.engine import CHUNK

MAX_QUEUED = 5000  # The most mails that a job has in the outbox: over a second's worth at full speed.
QUEUE_BATCH = 500  # Mails queued in one transaction, behind which a person's own request may have to wait.
BURST_SECONDS = 2.0  # A paced job may catch up on this much of its rate, and have as much waiting.


def advance_all(s: Services) -> bool:
    """Whether there may be more to do at once."""
    more = False
    for job in s.bulk_jobs.unfinished():
        try:
            more |= advance(s, job.id)
        except Problem as problem:  # The app's table may refuse the write. Other jobs go on.
            logs.trouble(f"cannot advance bulk job {job.id}", problem)
    return more


def advance(s: Services, job_id: str) -> bool:
    if lock_some(s, job_id):
        return True
    with s.db.write():
        job = s.bulk_jobs.get(job_id, to_change=True)
        if job is None or job.state is not JobState.RUNNING:
            return False
        if s.bulk_jobs.items(job.id, 1, state=ItemState.PENDING):
            return _release(s, job)
        if not s.bulk_jobs.items(job.id, 1, state=ItemState.QUEUED):
            s.bulk_jobs.update(job.id, state=JobState.DONE, ended_at=s.clock())
    return False


def lock_some(s: Services, job_id: str) -> int:
    """Locks the next chunk of accounts, even while the job is paused. Zero once none is left."""
    if not s.bulk_jobs.items(job_id, 1, lock=LOCK_DUE):
        return 0
    unmatchable = s.accounts.scheme.unmatchable()
    with s.db.write():
        job = s.bulk_jobs.get(job_id, to_change=True)
        items = s.bulk_jobs.items(job_id, CHUNK, lock=LOCK_DUE)
        if job is None or job.state is JobState.DRAFT or not items:
            return 0
        found = s.accounts.by_ids([item.account_id or "" for item in items])
        # Since the draft, one may have gone, or become SSO-only: a lock would give it a way to a password.
        accounts = {key: account for key, account in found.items() if not account.sso_only}
        changed = replace_passwords(s, job.origin, list(accounts.values()), unmatchable, How.FORCED)
        missed = accounts.keys() - {
            account.id for account in changed
        }  # They changed meanwhile, and stay due.
        s.bulk_jobs.update_items(
            [
                {
                    "item": item.id,
                    "lock": LOCK_DONE if item.account_id in accounts else None,
                    "chosen_at": None,
                }
                for item in items
                if item.account_id not in missed
            ]
        )
    return len(items)


def _release(s: Services, job: Job) -> bool:
    room = _room(s, job)
    items = s.bulk_jobs.items(job.id, room, state=ItemState.PENDING) if room > 0 else []
    if not items:
        return False
    ids = [item.account_id or "" for item in items]
    s.db.lock(ids)
    accounts, origin = s.accounts.by_ids(ids), job.origin
    deliveries, changes = [], []
    for item in items:
        account = accounts.get(item.account_id or "")
        state = ItemState.SUPERSEDED if item.chosen_at else classify(account)
        if account and state is ItemState.PENDING:
            state, details = ItemState.QUEUED, {"reminder": True} if item.reminder else None
            deliveries.append(
                NewDelivery(
                    Kind.ADMIN_RESET, account, origin, details=details, job_id=job.id, item_id=item.id
                )
            )
        changes.append(
            {"item": item.id, "state": state.value, "address": account.email if account else item.address}
        )
    s.outbox.queue(deliveries)
    s.audit.record_all("reset_requested", [(origin, new.account) for new in deliveries], job=job.id)
    s.bulk_jobs.update_items(changes)
    if job.rate_per_minute:
        s.bulk_jobs.update(
            job.id, paced_until=_next_slot(s, job) + len(deliveries) * MINUTE / job.rate_per_minute
        )
    return len(items) == QUEUE_BATCH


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
