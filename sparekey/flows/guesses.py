"""Checking a password that someone typed, within the limits on guessing."""

from sparekey.core.account import Account
from sparekey.core.times import DAY
from sparekey.core.values import Origin
from sparekey.flows.outcomes import Throttled, WrongPassword
from sparekey.services import Services
from sparekey.storage.throttle import LONGEST_WAIT
from sparekey.stores.protocol import GuessLimit


def check_password(
    services: Services, origin: Origin, typed_name: str, account: Account | None, password: str
) -> Throttled | WrongPassword | None:
    """Returns why the password does not open the account, or None if it does. A failure is recorded.

    An unknown name is left out of the record, since it may be a password.
    """
    seconds = services.throttle.wait(typed_name, account)
    if not seconds and services.accounts.is_remote:
        seconds = services.throttle.allow_for_name(typed_name, *_allowance(services))
    if seconds:
        return Throttled(seconds)
    if is_password(services, account if account and account.active else None, password):
        return None
    with services.db.write():
        services.throttle.count(typed_name, account)
        services.audit.record("sign_in_failed", origin, account)
    return WrongPassword()


def is_password(services: Services, account: Account | None, password: str) -> bool:
    """Asks the store whether this is the account's password.

    A remote store gets only so many guesses for one account, under whatever names they come. Further ones
    count as wrong, since another answer would show which names belong together.
    """
    if not services.accounts.is_remote:
        return services.accounts.check_guess(account, password)
    is_allowed = services.throttle.allow_for_account(account, *_allowance(services))
    if not services.accounts.check_guess(account if is_allowed else None, password) or account is None:
        return False
    services.throttle.forget([account])
    return True


def _allowance(services: Services) -> tuple[int, float]:
    """Returns how many wrong passwords a remote store may get for an account, and the seconds to wait then.

    The owner keeps one try at the app itself. An app that never forgets a failure gets more after a day.
    """
    attempts = services.settings.sign_in_attempts
    failures, seconds = services.accounts.guess_limit() or GuessLimit(attempts + 1, LONGEST_WAIT)
    return min(attempts, failures - 1), min(seconds or DAY, DAY)
