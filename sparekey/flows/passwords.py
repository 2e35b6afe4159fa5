"""The one way by which an account gets a new password, whoever asks."""

from collections.abc import Callable
from itertools import chain

from sparekey.core import addresses
from sparekey.core.account import Account
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.errors import Unavailable, WriteFailed
from sparekey.core.links import ENDED_BY_A_PASSWORD, LINKS, Purpose
from sparekey.core.values import Origin, Refused
from sparekey.flows import old_passwords
from sparekey.flows.guesses import is_password
from sparekey.flows.holding import holding, writing
from sparekey.flows.recovery.contacts import one_with_recovery
from sparekey.flows.recovery.distrust import distrust_at_reset
from sparekey.passwords.random_passwords import random_passwords
from sparekey.services import Services
from sparekey.storage.deliveries import NewDelivery
from sparekey.storage.sessions import Link
from sparekey.stores.protocol import AccountStore, NewPassword, Reason, Stale

_SESSIONS = (Purpose.LOGIN, Purpose.BEARER, Purpose.CHECK)


def check_policy(services: Services, account: Account, password: str) -> Refused | None:
    """Returns the rule of Sparekey's policy that the password breaks for this account, if any."""
    return services.policy.check(password, account.username, *account.addresses)


def lock_names(account: Account) -> list[str]:
    """Returns the names under which an account and its addresses are locked."""
    return [account.id, *map(addresses.key, account.addresses)]


def is_unchanged(services: Services, account: Account) -> bool:
    """Asks the store whether the account is still as it was read."""
    now = services.accounts.by_id(account.id)
    return now is not None and (now.stamp, now.active) == (account.stamp, account.active)


def db_lock_if_unchanged(services: Services, account: Account) -> bool:
    """Locks the account and its addresses until the commit. Returns False if it changed since it was read.

    A remote store is not asked again. So the caller must also check that its link or session still exists.
    """
    services.db.lock(lock_names(account))
    return services.accounts.is_remote or is_unchanged(services, account)


def replace_password(
    services: Services,
    origin: Origin,
    account: Account,
    new: NewPassword,
    reason: Reason,
    keep_session: str | None = None,
    *,
    link: Link | None = None,
    then: Callable[[Account], object] = lambda changed: None,
) -> Account | Stale | Refused:
    """Sets the password, ends the account's links and sessions, records it, and tells the owner.

    It returns the account as it now is. `link` is the one that is being spent, and `then` runs in the
    transaction that records the change. An app's store commits before we do. If we crash between the two,
    a local store has changed the account's stamp already, and with it every link and session is dead.
    """
    with holding(services, [account.id]):
        if services.accounts.is_remote:
            changed = _set_remotely(services, account, new, reason, keep_session, link)
        else:
            changed = services.accounts.set_password(account, new, reason, keep_session)
        if isinstance(changed, Account):
            with writing(services, [account.id]):
                if reason.is_recovery:
                    distrust_at_reset(services, origin, changed, link)
                _record(services, origin, account, changed, reason, keep_session)
                then(changed)
    return changed


def _set_remotely(
    services: Services,
    account: Account,
    new: NewPassword,
    reason: Reason,
    keep_session: str | None,
    link: Link | None,
) -> Account | Stale | Refused:
    """Has a remote store set the password. It may do so and then fail to answer, or we may crash.

    So the link is first put in doubt, which keeps it good for another try even if the stamp has changed.
    """
    if link:
        services.sessions.set_in_doubt(link, True)
    elif not is_unchanged(services, account):  # Whoever spends a link has just asked.
        return Stale()
    try:
        changed = services.accounts.set_password(account, new, reason, keep_session)
    except Unavailable:
        services.sessions.void([account.id], _SESSIONS, keep_session)  # The old password may be gone.
        raise
    if link and isinstance(changed, Refused):
        if not link.in_doubt:
            services.sessions.set_in_doubt(link, False)
        elif is_password(services, account, new.secret):  # The app's history refuses what the last try set.
            return account
    return changed


def _record(
    services: Services,
    origin: Origin,
    account: Account,
    changed: Account,
    reason: Reason,
    keep_session: str | None,
) -> None:
    ids = [account.id]
    services.sessions.void(ids, LINKS if reason is Reason.FIRST else ENDED_BY_A_PASSWORD, keep_session)
    if keep_session:
        services.sessions.carry_over(account, changed)
    services.audit.record("password_changed", origin, changed, how=reason)
    old_passwords.remember(services, [account])
    services.throttle.forget([changed])
    services.help_requests.close_for_a_link(account.id)
    services.bulk_jobs.note_chosen(ids)
    # After an activation the owner has just come from our mail, and needs no notice.
    if reason is not Reason.ACTIVATION and services.can_mail:
        reached = one_with_recovery(services, changed)
        notified = map(reached.reached_at, reached.addresses)
        services.outbox.queue([NewDelivery(DeliveryKind.PASSWORD_CHANGED, each, origin) for each in notified])


class RandomPassword:
    """A password that nobody knows. Making it does the hashing, so that no lock need be held for that."""

    def __init__(self, store: AccountStore, account: Account) -> None:
        self._store = store
        each = (
            (text, store.prepare_password(account, text))
            for text in random_passwords(store.max_password_bytes)
        )
        self._tries = chain([next(each)], each)

    def set_on(self, account: Account) -> Account | Stale:
        """Sets it, or another if the app refuses it. Raises WriteFailed if the app takes none."""
        reasons = []
        for text, new in self._tries:
            changed = (
                new if isinstance(new, Refused) else self._store.set_password(account, new, Reason.FORCED)
            )
            if not isinstance(changed, Refused):
                return changed
            reasons.append(changed.message.replace(text, "***"))
        raise WriteFailed(reasons[0])
