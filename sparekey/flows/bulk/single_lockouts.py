"""Locking accounts out one by one, on a store that is remote or cannot lock out many at once.

A store without `CanLockOut` gets a random password for each, and so there is no undo. An item stays due
until its lockout is recorded, so after a crash it is simply done again.
"""

from concurrent.futures import ThreadPoolExecutor, as_completed

from sparekey.core import logs
from sparekey.core.account import Account
from sparekey.core.errors import Unavailable, WriteFailed
from sparekey.core.times import HOUR
from sparekey.flows.bulk.drafts import can_lock_out, invited_among
from sparekey.flows.bulk.lockout_records import ready_lock_hashes, record_lockouts, save_hashes
from sparekey.flows.bulk.steps import leasing_job
from sparekey.flows.holding import REMOTE_CHUNK, leasing, writing
from sparekey.flows.old_passwords import end_lockouts
from sparekey.flows.passwords import RandomPassword
from sparekey.services import Services
from sparekey.storage.bulk_jobs import Item, Job, JobState, LockoutState
from sparekey.storage.lockouts import Lockout
from sparekey.stores.abilities import CanLockOut
from sparekey.stores.protocol import AccountStore, Depth, Stale

AT_ONCE = 4  # Calls to the app, which has its own users to serve.
MAX_TRIES = 20  # For an account at which the app keeps failing, while it is sound and has locked others.
MAX_NOTES = 5  # The most failures whose reason a job keeps. The log has them all.
NOT_LOCKED = "was not locked out:"

Outcome = Account | Stale | WriteFailed | Unavailable


def lock_out_next(services: Services, job_id: str) -> int:
    """Locks out the job's next few accounts, and returns how many items it dealt with."""
    with leasing_job(services, job_id) as job:
        items = services.bulk_jobs.items(job_id, REMOTE_CHUNK, lock=LockoutState.DUE)
        if job is None or job.state is JobState.DRAFT or not items:
            return 0
        with leasing(services, ids := [item.account_id or "" for item in items]):
            found = services.accounts.by_ids(ids).values()
            invited = invited_among(services, found)
            accounts = {account.id: account for account in found if can_lock_out(account, invited)}
            spared = [item.id for item in items if item.account_id not in accounts]
            services.bulk_jobs.set_items(spared, lock=None)
            _lock_out(services, job, [item for item in items if item.id not in spared], accounts)
    return len(items)


def _lock_out(services: Services, job: Job, items: list[Item], accounts: dict[str, Account]) -> None:
    """Calls the store for a few accounts at once, and records each as soon as it has answered."""
    lock_hashes = None
    if store := services.accounts.ability(CanLockOut):
        readable = {key: account for key, account in accounts.items() if store.may_overwrite(account)}
        lock_hash = store.lock_hash()
        with writing(services, accounts):
            save_hashes(services, readable, lock_hash)
        lock_hashes = ready_lock_hashes(services, readable)
    outages = {}
    with ThreadPoolExecutor(AT_ONCE, "lockout") as pool:
        calls = {
            pool.submit(_attempt, services.accounts, accounts[item.account_id or ""], lock_hashes): item
            for item in items
        }
        for call in as_completed(calls):
            item, account = calls[call], accounts[calls[call].account_id or ""]
            match call.result():
                case Account() as locked:
                    with writing(services, [account.id]):
                        if lock_hashes is None:
                            _note_random_password(services, locked)
                        record_lockouts(services, job, [item], accounts, {account.id: locked})
                case WriteFailed() as refusal:
                    _give_up(services, job, item, str(refusal))
                case Unavailable() as outage:
                    outages[item] = outage
    if outages:
        _give_up_if_singled_out(services, job, outages)
        raise next(iter(outages.values()))


def _attempt(store: AccountStore, account: Account, lock_hashes: dict[str, str] | None) -> Outcome:
    """Locks one account out. After `Stale` it comes round again."""
    try:
        if lock_hashes is None:
            locked = RandomPassword(store, account).set_on(account)
        elif lock_hash := lock_hashes.get(account.id):
            locked = next(iter(store.require(CanLockOut).lock_out([account], lock_hash)), Stale())
        else:
            raise WriteFailed("Its hash cannot be kept for an undo.")
        if isinstance(locked, Stale) and store.by_id(account.id) == account:
            raise WriteFailed("The app does not let its password be set.")
    except (WriteFailed, Unavailable) as error:
        return error
    return locked


def _note_random_password(services: Services, locked: Account) -> None:
    """Stores a lockout that has no old hash. It lasts for as long as the store shows what it does now."""
    end_lockouts(services, services.lockouts.of([locked.id]).values())
    services.lockouts.put(
        [Lockout(locked.id, locked.username, 0, locked.password_hash, locked.stamp, None, None)]
    )


def _give_up_if_singled_out(services: Services, job: Job, outages: dict[Item, Unavailable]) -> None:
    """Counts a try for each account if the app is otherwise sound, so that one cannot hold a job for ever."""
    if not services.bulk_jobs.items(job.id, 1, lock=LockoutState.DONE):
        return
    if not any(finding.status == "failed" for finding in services.accounts.diagnose(Depth.OUTAGE)):
        for item, outage in outages.items():
            if services.throttle.count_within(f"lockout {item.id}", HOUR) % MAX_TRIES == 0:
                _give_up(services, job, item, str(outage))


def _give_up(services: Services, job: Job, item: Item, reason: str) -> None:
    logs.warning("an account was not locked out", job=job.id, item=item.id, reason=reason)
    with services.db.write():
        notes = (services.bulk_jobs.get(job.id, to_change=True) or job).notes or []
        note = f"{item.username!r} {NOT_LOCKED} {reason}"
        if note not in notes and sum(NOT_LOCKED in each for each in notes) < MAX_NOTES:
            services.bulk_jobs.update(job.id, notes=[*notes, note])
        services.bulk_jobs.set_items([item.id], lock=LockoutState.FAILED)
