"""Remembering the passwords that an account has had, and refusing them."""

from collections.abc import Collection, Mapping, Sequence

from sparekey.core import logs
from sparekey.core.account import Account
from sparekey.core.languages import N_
from sparekey.core.times import HOUR
from sparekey.core.values import Origin, Refused
from sparekey.flows.holding import chunk_size, holding
from sparekey.services import Services
from sparekey.storage import chunks, schema
from sparekey.storage.bulk_jobs import LockoutState
from sparekey.storage.lockouts import Lockout
from sparekey.storage.sealer import Sealed
from sparekey.stores.abilities import CanCompareHashes, HasAppSessions, OwnAccounts

MAX_REUSE_TRIES = 10  # For one link or session. Each tells its holder that a guess was once the password.
# Active Directory takes an old password for up to this long, so till then a sign-in proves no new one.
OLD_PASSWORD_SECONDS = HOUR

REUSED = Refused("password_reused", N_("This account has had this password before. Choose another."))


def is_reused(services: Services, account: Account, password: str) -> bool:
    """Returns whether the password is one that a forced reset took away, or that PASSWORD_HISTORY forbids."""
    if (store := services.accounts.ability(CanCompareHashes)) is None:
        return False
    locked_out = [(lockout.key_id, lockout.sealed) for lockout in services.lockouts.of([account.id]).values()]
    opened = (
        services.sealer.open(*sealed) for sealed in [*locked_out, *services.old_passwords.of(account.id)]
    )
    hashes = [old.password_hash for old in opened if old and old.belongs_to(account)]
    if services.settings.password_history:
        hashes.append(account.password_hash)
    return store.matches_any(account, password, hashes)


def count_reuse(
    services: Services, origin: Origin, account: Account, session_key: str, *, in_app: bool = False
) -> bool:
    """Counts an old password offered through a link or session, and ends that at MAX_REUSE_TRIES.

    Returns False if it had ended already, and so its holder may learn nothing.
    """
    with services.db.write():
        services.db.lock([account.id])
        count = services.throttle.count_reuse(session_key)
        if count > MAX_REUSE_TRIES or not (in_app or services.sessions.existing([session_key])):
            return False
        if count == MAX_REUSE_TRIES:
            services.sessions.drop([session_key])
            if in_app:
                services.accounts.require(HasAppSessions).end_app_session(session_key)
        services.audit.record("password_refused", origin.acting_as(account.username), account)
    return True


def remember(services: Services, accounts: Sequence[Account]) -> None:
    """Keeps the hashes that the accounts may not use again, and ends their lockouts.

    Call it as they get a new password, with the accounts as they were.
    """
    services.bulk_jobs.end_still_locked(_remember(services, accounts), LockoutState.KEPT)


def note_taken_back(services: Services, before: Account, locked: Account) -> None:
    """Records that a take-back has ended a password. The account is locked out until it has a new one.

    Jobs that had locked it still do, but undoing them cannot bring back a password that an intruder knew.
    """
    earlier = _remember(services, [before]).get(before.id)
    holders = earlier.holders if earlier and earlier.is_on(before) else 0
    services.lockouts.put(
        [Lockout(locked.id, locked.username, holders + 1, locked.password_hash, locked.stamp, None, None)]
    )


def _remember(services: Services, accounts: Sequence[Account]) -> dict[str, Lockout]:
    """Does the work of `remember`, and returns the lockouts that it has ended."""
    lockouts = services.lockouts.of([account.id for account in accounts])
    end_lockouts(services, lockouts.values())
    for account in accounts:
        is_locked = account.id in lockouts and lockouts[account.id].is_on(account)
        if services.settings.password_history > 1 and account.has_password and not is_locked:
            services.old_passwords.add(account.id, services.sealer.seal_hash_of(account), forced=False)
    return lockouts


def end_lockouts(services: Services, lockouts: Collection[Lockout]) -> None:
    """Deletes the lockouts of accounts that have new passwords. The passwords they took away stay refused."""
    for lockout in lockouts:
        if lockout.key_id and lockout.sealed:
            services.old_passwords.add(
                lockout.account_id, Sealed(lockout.key_id, lockout.sealed), forced=True
            )
    services.lockouts.drop([lockout.account_id for lockout in lockouts])


def forget(services: Services, account_ids: Collection[str]) -> None:
    """Deletes the lockouts, old hashes and unproven marks of accounts that are gone."""
    services.lockouts.drop(account_ids)
    services.bulk_jobs.end_still_locked(account_ids, LockoutState.DELETED)
    services.old_passwords.drop(account_ids)
    services.registrations.clear_unproven(account_ids)


def end_outdated_lockouts(services: Services, account_ids: Collection[str]) -> None:
    """Ends the lockouts of those accounts that the app has itself given a new password, or has deleted."""
    with holding(services, account_ids):
        accounts = services.accounts.by_ids(account_ids)
        with services.db.write():
            forget(services, services.lockouts.of(account_ids).keys() - accounts.keys())
            end_lockouts_if_over(services, accounts)
            if services.accounts.is_remote:  # Nothing else tells us what the app has done to them.
                services.unreached.review_accounts(accounts.values())


def end_lockouts_if_over(services: Services, accounts: Mapping[str, Account]) -> None:
    """Ends the lockouts of those accounts whose hash shows that the app has given them a new password."""
    lockouts = services.lockouts.of(accounts).values()
    _note_new_passwords(services, [each for each in lockouts if not each.is_on(accounts[each.account_id])])


def note_signed_in(services: Services, account: Account) -> None:
    """Ends the lockout of an account whose password has just worked. A store may show no other sign."""
    if (lockout := services.lockouts.of([account.id]).get(account.id)) and not (
        lockout.is_on(account)
        and services.bulk_jobs.locked_since(account.id, services.clock() - OLD_PASSWORD_SECONDS)
    ):
        _note_new_passwords(services, [lockout])


def _note_new_passwords(services: Services, lockouts: Collection[Lockout]) -> None:
    if ended := {lockout.account_id: lockout for lockout in lockouts if lockout.holders}:
        end_lockouts(services, ended.values())
        services.bulk_jobs.note_chosen(list(ended))
        services.bulk_jobs.end_still_locked(list(ended), LockoutState.KEPT)
        services.help_requests.close(list(ended))


def reconcile(services: Services) -> None:
    """Catches up with a new secret key, and with what an attached app has done by itself."""
    keys = schema.locks.c.account_id, schema.old_passwords.c.id
    if count := sum(services.sealer.reseal(services.db, key) for key in keys):
        logs.info("old password hashes are sealed with the new key", count=count)
    are_ours = bool(services.accounts.ability(OwnAccounts))
    # In our own store, only a lockout of version 0.1 can have outlived its account.
    for lockouts in services.lockouts.walk(only_unsealed=are_ours):
        for ids in chunks((lockout.account_id for lockout in lockouts), chunk_size(services)):
            end_outdated_lockouts(services, ids)
    if not are_ours:
        for ids in services.old_passwords.owners():
            services.old_passwords.drop(set(ids) - services.accounts.by_ids(ids).keys())
