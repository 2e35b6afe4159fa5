"""Locking a forced job's accounts out, a chunk at a time.

An app's database commits before ours. So the old hashes are saved in a transaction of their own
first: otherwise a crash between the two commits would lose them.
"""

from contextlib import nullcontext

from sparekey.core.account import Account
from sparekey.flows.bulk import single_lockouts
from sparekey.flows.bulk.drafts import can_lock_out, invited_among
from sparekey.flows.bulk.lockout_records import ready_lock_hashes, record_lockouts, save_hashes
from sparekey.services import Services
from sparekey.storage.bulk_jobs import Item, Job, JobState, LockoutState
from sparekey.storage.engine import CHUNK
from sparekey.stores.abilities import CanLockOut, OwnAccounts


def lock_out_next_chunk(services: Services, job_id: str) -> int:
    """Locks out the next chunk of accounts, even while the job is paused.

    Returns how many items it dealt with, which is 0 once none is left, or while another worker is at it.
    """
    if not services.bulk_jobs.items(job_id, 1, lock=LockoutState.DUE):
        return 0
    if services.accounts.is_remote or not services.accounts.ability(CanLockOut):
        return single_lockouts.lock_out_next(services, job_id)
    are_ours = services.accounts.ability(OwnAccounts)  # Then one transaction holds both steps.
    with services.db.write() if are_ours else nullcontext():
        return _save_and_lock_out(services, job_id)


def _save_and_lock_out(services: Services, job_id: str) -> int:
    store = services.accounts.require(CanLockOut)
    lock_hash, items = store.lock_hash(), []
    for saving in (True, False):
        with services.db.write():
            job = services.bulk_jobs.get(job_id, to_change=True)
            items = services.bulk_jobs.items(job_id, CHUNK, lock=LockoutState.DUE)
            if job is None or job.state is JobState.DRAFT or not items:
                return 0
            services.db.lock(ids := [item.account_id or "" for item in items])
            found = list(filter(store.may_overwrite, services.accounts.by_ids(ids).values()))
            invited = invited_among(services, found)
            accounts = {account.id: account for account in found if can_lock_out(account, invited)}
            if saving:
                save_hashes(services, accounts, lock_hash)
            else:
                _lock_out(services, job, items, accounts)
    return len(items)


def _lock_out(services: Services, job: Job, items: list[Item], accounts: dict[str, Account]) -> None:
    """Locks out the accounts whose hash is saved, and ends their links and sessions.

    An account that has changed since its hash was saved stays due, and comes round again.
    """
    by_hash: dict[str, list[Account]] = {}
    for key, lock_hash in ready_lock_hashes(services, accounts).items():
        by_hash.setdefault(lock_hash, []).append(accounts[key])
    locked = {
        account.id: account
        for lock_hash, group in by_hash.items()
        for account in services.accounts.require(CanLockOut).lock_out(group, lock_hash)
    }
    record_lockouts(services, job, items, accounts, locked)
    services.bulk_jobs.set_items([item.id for item in items if item.account_id not in accounts], lock=None)
