"""A signed-in person changes their password, or sets their first."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core.account import Account
from sparekey.core.languages import N_
from sparekey.core.times import MINUTE
from sparekey.core.values import Origin, Refused
from sparekey.flows.guesses import check_password
from sparekey.flows.holding import leasing
from sparekey.flows.old_passwords import REUSED, count_reuse, is_reused
from sparekey.flows.outcomes import Changed, Conflict, Done, Throttled, WrongPassword
from sparekey.flows.passwords import check_policy, db_lock_if_unchanged, replace_password
from sparekey.flows.sign_in import Caller
from sparekey.services import Services
from sparekey.stores.protocol import Reason, Stale

T = TypeVar("T")

FRESH_SECONDS = 10 * MINUTE  # how long a sign-in vouches for a password that is set without the old one

HAS_PASSWORD = Conflict("has_password", "Account already has a password; use /change-password.")
NO_PASSWORD = Conflict("no_password", N_("This account has no password yet. Leave the current one blank."))
STALE = Conflict("stale", N_("Sign in again, then set your password within 10 minutes."))

# For an old password, to someone who has shown neither a link nor the current one. It gives no reason.
UNUSABLE = Refused("password_refused", N_("This password cannot be used. Choose another."))

Outcome = Changed | Refused | WrongPassword | Throttled | Conflict


@task("change_password", Queue.HASH)
def change_password(
    services: Services, origin: Origin, caller: Caller, current: str | None, new: str
) -> Outcome:
    """Changes the caller's password. Only a fresh session opened through SSO may leave `current` out."""
    with leasing(services, [caller.account_id]):
        if (account := account_of(services, caller)) is None:
            return STALE
        if current is None:
            if not caller.sso:
                return WrongPassword()
            if not _is_fresh(services, caller):
                return STALE
        elif refusal := check_current_password(services, origin, account, current):
            return refusal
        return _replace(services, origin, caller, account, new, current)


@task("set_first_password", Queue.HASH)
def set_first_password(services: Services, origin: Origin, caller: Caller, new: str) -> Outcome:
    """Gives a password to an account that has none, if the caller has only just signed in."""
    with leasing(services, [caller.account_id]):
        account = account_of(services, caller)
        if account and account.has_password:
            return HAS_PASSWORD
        if account is None or not _is_fresh(services, caller):
            return STALE
        return _replace(services, origin, caller, account, new, None)


@task("check_strength", Queue.HASH)
def check_strength(services: Services, origin: Origin, password: str, names: list[str]) -> Done | Refused:
    """Checks a password against the policy, apart from the breach check, and stores nothing."""
    return services.policy.weakness(password, *names) or Done()


def _replace(
    services: Services, origin: Origin, caller: Caller, account: Account, new: str, current: str | None
) -> Outcome:
    if refused := check_policy(services, account, new):
        return refused
    if is_reused(services, account, new):
        return (
            (REUSED if current else UNUSABLE)
            if count_reuse(services, origin, account, caller.session_key, in_app=caller.in_app)
            else STALE
        )
    reason = Reason.CHANGE if account.has_password else Reason.FIRST
    # As in CRUDAuth, a change ends every bearer.
    keep_session = None if caller.bearer and reason is Reason.CHANGE else caller.session_key
    if isinstance(prepared := services.accounts.prepare_password(account, new), Refused):
        return prepared
    changed = replace_password(
        services, origin, account, replace(prepared, current=current), reason, keep_session
    )
    return changed if isinstance(changed, Refused) else STALE if isinstance(changed, Stale) else Changed()


def with_current_password(
    services: Services,
    origin: Origin,
    caller: Caller,
    password: str,
    act: Callable[[Account], T],
    seconds: float = 0,
) -> T | Conflict | Throttled | WrongPassword:
    """Checks the caller's password, and then acts on their account in a transaction, under its lock.

    What follows the check takes at least `seconds`, for an act whose time would tell something.
    """
    if (account := account_of(services, caller)) is None:
        return STALE
    if refusal := check_current_password(services, origin, account, password):
        return refusal
    answer_at = time.monotonic() + seconds
    with services.db.write():
        if not db_lock_if_unchanged(services, account) or _has_ended(services, caller):
            return STALE
        outcome = act(account)
    time.sleep(max(0, answer_at - time.monotonic()))
    return outcome


def check_current_password(
    services: Services, origin: Origin, account: Account, password: str
) -> Conflict | Throttled | WrongPassword | None:
    """Returns why this does not prove that the caller knows the account's password, or None if it does."""
    if not account.has_password:
        return NO_PASSWORD
    return check_password(services, origin, account.username, account, password)


def account_of(services: Services, caller: Caller) -> Account | None:
    """Returns the caller's account, or None if it is gone, is deactivated or has a new password."""
    account = services.accounts.by_id(caller.account_id)
    if _has_ended(services, caller):
        return None
    return account if account and account.active and account.stamp == caller.stamp else None


def _has_ended(services: Services, caller: Caller) -> bool:
    """Whether the session is gone, which on a remote store may be the only sign of a new password."""
    return services.accounts.is_remote and not services.sessions.existing([caller.session_key])


def _is_fresh(services: Services, caller: Caller) -> bool:
    return services.clock() - caller.signed_in_at <= FRESH_SECONDS
