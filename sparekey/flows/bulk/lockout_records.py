"""What our database keeps of a lockout: the old hash before it, and its effects after it."""

from sparekey.core.account import Account
from sparekey.core.links import ENDED_BY_A_PASSWORD, Purpose
from sparekey.flows.bulk import suspects
from sparekey.flows.old_passwords import end_lockouts_if_over
from sparekey.flows.recovery.contacts import with_recovery
from sparekey.flows.recovery.distrust import distrust_at_lockout
from sparekey.services import Services
from sparekey.storage.bulk_jobs import Item, ItemState, Job, LockoutState
from sparekey.storage.lockouts import Lockout

# An activation link went to the mailbox, and is no part of what has leaked.
_ENDED = [purpose for purpose in ENDED_BY_A_PASSWORD if purpose is not Purpose.ACTIVATE]


def save_hashes(services: Services, accounts: dict[str, Account], lock_hash: str) -> None:
    """Seals and stores the hashes that an undo would give back."""
    if lockouts := services.lockouts.of(accounts):
        end_lockouts_if_over(services, accounts)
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


def ready_lock_hashes(services: Services, accounts: dict[str, Account]) -> dict[str, str]:
    """Returns, by id, the hash with which to lock out each account whose own is saved."""
    return {
        key: lockout.lock_hash
        for key, lockout in services.lockouts.of(accounts).items()
        if lockout.lock_hash and _is_ready(lockout, accounts[key])
    }


def record_lockouts(
    services: Services, job: Job, items: list[Item], accounts: dict[str, Account], locked: dict[str, Account]
) -> None:
    """Ends what let those who are now `locked` in, and marks their items as done."""
    services.lockouts.add_holders(locked, 1)
    services.sessions.void(locked, _ENDED)
    for key in services.sessions.holders(locked):
        services.sessions.carry_over(accounts[key], locked[key])
    distrust_at_lockout(services, job, locked.values())
    suspects.note_late_changes(services, job, locked.values())
    reached = with_recovery(services, locked.values()).values()
    services.help_requests.add_all([account for account in reached if account.active and not account.email])
    services.audit.record_all(
        "password_changed", [(job.origin, account) for account in locked.values()], in_bulk=True, how="forced"
    )
    done = [item.id for item in items if item.account_id in locked]
    services.bulk_jobs.set_items(done, lock=LockoutState.DONE, locked_at=services.clock(), chosen_at=None)
    pending = {item.account_id for item in items if item.state == ItemState.PENDING}
    to_mail = {each.id for each in reached if each.active and each.email and each.id in pending}
    services.unreached.clear(to_mail)
    services.unreached.review_accounts([each for key, each in locked.items() if key not in to_mail])
