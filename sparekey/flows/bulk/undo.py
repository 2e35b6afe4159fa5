"""Taking a job back, a chunk at a time: its links end, and those whom it holds get their passwords again."""

from sparekey.core.account import Account
from sparekey.core.values import Origin
from sparekey.flows.bulk.steps import holding_job
from sparekey.flows.holding import chunk_size, holding, writing
from sparekey.flows.old_passwords import end_lockouts_if_over, forget
from sparekey.services import Services, ShimServices
from sparekey.storage.bulk_jobs import Item, Job, JobState, LockoutState
from sparekey.storage.engine import CHUNK
from sparekey.stores.abilities import CanLockOut

_OUTCOMES = (LockoutState.RESTORED, LockoutState.STILL_LOCKED, LockoutState.KEPT, LockoutState.DELETED)


def can_be_undone(services: ShimServices, job: Job) -> bool:
    """Returns whether the store can give back what the job takes. A random password has no way back."""
    return not job.force or services.accounts.ability(CanLockOut) is not None


def has_old_hashes(services: Services, job: Job) -> bool:
    """Returns whether the hashes that the job replaced were kept, under keys that we still have."""
    if job.started_at is None and services.bulk_jobs.items(job.id, 1, lock=LockoutState.DONE):
        return False
    return not job.force or services.lockouts.key_ids(job.id) <= set(services.sealer.key_ids)


def undo_next_chunk(services: Services, job_id: str) -> int:
    """Undoes the next chunk of the job's items. Returns how many, which is 0 once the job is undone."""
    if (job := services.bulk_jobs.get(job_id)) is None or job.state is not JobState.UNDOING:
        return 0  # The usual case, which needs no lock.
    size = min(CHUNK, chunk_size(services))
    with holding_job(services, job_id) as job:
        if job is None or job.state is not JobState.UNDOING:
            return 0
        if not (items := services.bulk_jobs.items(job.id, size, after=job.undo_cursor or 0)):
            services.bulk_jobs.update(job.id, state=JobState.UNDONE, ended_at=services.clock())
            return 0
        with holding(services, ids := [item.account_id for item in items if item.account_id]):
            services.sessions.void_mailed_by(job.id, ids)
            # Read again, since someone may have chosen a password while we waited for their account.
            items = services.bulk_jobs.items(job.id, size, after=job.undo_cursor or 0)
            if job.force:
                _unlock(services, job, items)
            else:
                services.bulk_jobs.update(job.id, undo_cursor=items[-1].id)
                services.unreached.review(ids)
    return len(items)


def _unlock(services: Services, job: Job, items: list[Item]) -> None:
    """Gives the items' accounts their old hashes back, unless another job still locks them out.

    It moves the job's cursor on, unless the app changed an account meanwhile: then the chunk comes again.
    """
    ids = [item.account_id for item in items if item.account_id]
    lockouts, accounts = services.lockouts.of(ids), services.accounts.by_ids(ids)
    ours = {item.account_id for item in items if item.lock == LockoutState.DONE and not item.chosen_at}
    gone = {item.account_id for item in items if item.account_id not in accounts and not item.chosen_at}
    outcomes: dict[str | None, LockoutState | None] = {}
    hashes: dict[Account, str] = {}
    for key, lockout in lockouts.items():
        # A lockout with no holder is one that a crash cut short, perhaps after the app had committed it.
        if (account := accounts.get(key)) is None or (lockout.holders and key not in ours):
            continue
        old = services.sealer.open(lockout.key_id, lockout.sealed)
        if lockout.is_on(account) and (lockout.holders > 1 or old is None):
            outcomes[key] = LockoutState.STILL_LOCKED
        # It has its old hash already if we crashed between the app's commit and ours.
        elif old and (
            lockout.is_on(account) or (lockout.holders and account.password_hash == old.password_hash)
        ):
            hashes[account], outcomes[key] = old.password_hash, None
    restored = {account.id: account for account in services.accounts.require(CanLockOut).restore(hashes)}
    outcomes |= dict.fromkeys(restored, LockoutState.RESTORED)
    with writing(services, ids):
        services.lockouts.add_holders(
            [key for key in lockouts if outcomes.get(key) is LockoutState.STILL_LOCKED and key in ours], -1
        )
        services.lockouts.drop(
            [
                key
                for key, lockout in lockouts.items()
                if key in restored or not (lockout.holders or key in outcomes)
            ]
        )
        changed_by_the_app = {key for key in lockouts if key in ours and key not in outcomes}
        forget(services, changed_by_the_app - accounts.keys())
        end_lockouts_if_over(services, {key: accounts[key] for key in changed_by_the_app & accounts.keys()})
        for key in services.sessions.holders(restored):
            services.sessions.carry_over(accounts[key], restored[key])
        services.throttle.forget(restored.values())
        services.help_requests.close(restored, since=job.started_at or 0)
        origin = Origin(**job.undone_by or {})
        services.audit.record_all(
            "password_changed",
            [(origin, each) for each in restored.values()],
            in_bulk=True,
            how="restored",
            job=job.id,
        )
        were_locked = [
            item for item in items if item.lock == LockoutState.DONE or item.account_id in restored
        ]
        outcomes |= dict.fromkeys(gone, LockoutState.DELETED)
        services.bulk_jobs.end_still_locked(list(restored), LockoutState.RESTORED)
        for outcome in _OUTCOMES:
            theirs = [
                item.id for item in were_locked if outcomes.get(item.account_id, LockoutState.KEPT) is outcome
            ]
            services.bulk_jobs.set_items(theirs, lock=outcome)
        services.unreached.review_accounts([each for key, each in accounts.items() if key not in restored])
        if len(restored) == len(hashes):
            services.bulk_jobs.update(job.id, undo_cursor=items[-1].id)
