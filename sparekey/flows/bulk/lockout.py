"""Locking a forced job's accounts out, a chunk at a time.

An app's database commits before ours. So the old hashes are saved in a transaction of their own
first: otherwise a crash between the two commits would lose them.
"""

from contextlib import nullcontext

from sparekey.core.account import Account
from sparekey.core.links import ENDED_BY_A_PASSWORD, Purpose
from sparekey.flows.bulk.drafts import can_lock_out, invited_among
from sparekey.flows.old_passwords import end_outdated_lockouts
from sparekey.services import Services
from sparekey.storage.bulk_jobs import Item, Job, JobState, LockoutState
from sparekey.storage.engine import CHUNK
from sparekey.storage.lockouts import Lockout
from sparekey.stores.abilities import CanLockOut, OwnAccounts

# An activation link went to the mailbox, and is no part of what has leaked.
_ENDED = [purpose for purpose in ENDED_BY_A_PASSWORD if purpose is not Purpose.ACTIVATE]


def lock_out_next_chunk(services: Services, job_id: str) -> int:
    """Locks out the next chunk of accounts, even while the job is paused.

    Returns how many items it dealt with, which is 0 once none is left.
    """
    if not services.bulk_jobs.items(job_id, 1, lock=LockoutState.DUE):
        return 0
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
                _save_hashes(services, accounts, lock_hash)
            else:
                _lock_out(services, job, items, accounts)
    return len(items)


def _save_hashes(services: Services, accounts: dict[str, Account], lock_hash: str) -> None:
    if lockouts := services.lockouts.of(accounts):
        end_outdated_lockouts(services, lockouts)
        lockouts = services.lockouts.of(lockouts)
    new = []
    for key, account in accounts.items():
        if not ((lockout := lockouts.get(key)) and _is_ready(lockout, account)):
            holders = lockout.holders if lockout else 0
            new.append(
                Lockout(
                    key,
                    account.username,
                    holders,
                    lock_hash,
                    account.stamp,
                    *services.sealer.seal_hash_of(account),
                )
            )
    services.lockouts.put(new)


def _is_ready(lockout: Lockout, account: Account) -> bool:
    """Whether the hash to give back is saved: the account is locked out already, or is as it was then."""
    return lockout.lock_hash == account.password_hash or lockout.stamp == account.stamp


def _lock_out(services: Services, job: Job, items: list[Item], accounts: dict[str, Account]) -> None:
    """Locks out the accounts whose hash is saved, and ends their links and sessions.

    An account that has changed since its hash was saved stays due, and comes round again.
    """
    by_hash: dict[str, list[Account]] = {}
    for key, lockout in services.lockouts.of(accounts).items():
        if lockout.lock_hash and _is_ready(lockout, accounts[key]):
            by_hash.setdefault(lockout.lock_hash, []).append(accounts[key])
    locked = {
        account.id: account
        for lock_hash, group in by_hash.items()
        for account in services.accounts.require(CanLockOut).lock_out(group, lock_hash)
    }
    services.lockouts.add_holders(locked, 1)
    services.sessions.void(locked, _ENDED)
    for key in services.sessions.holders(locked):
        services.sessions.carry_over(accounts[key], locked[key])
    services.help_requests.add_all(
        [account for account in locked.values() if account.active and not account.email]
    )
    services.audit.record_all(
        "password_changed", [(job.origin, account) for account in locked.values()], in_bulk=True, how="forced"
    )
    done = [item.id for item in items if item.account_id in locked]
    services.bulk_jobs.set_items(done, lock=LockoutState.DONE, locked_at=services.clock(), chosen_at=None)
    services.bulk_jobs.set_items([item.id for item in items if item.account_id not in accounts], lock=None)
