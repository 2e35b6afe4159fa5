"""The one way by which an account gets a new password, whoever asks."""

from sparekey.core import addresses
from sparekey.core.account import Account
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.links import ENDED_BY_A_PASSWORD, LINKS
from sparekey.core.values import Origin, Refused
from sparekey.flows import old_passwords
from sparekey.services import Services
from sparekey.storage.deliveries import NewDelivery
from sparekey.stores.protocol import NewPassword, Reason, Stale


def check_policy(services: Services, account: Account, password: str) -> Refused | None:
    """Returns the rule of Sparekey's policy that the password breaks for this account, if any."""
    return services.policy.check(password, account.username, *account.addresses)


def db_lock_if_unchanged(services: Services, account: Account) -> bool:
    """Locks the account and its addresses until the commit. Returns False if it changed since it was read."""
    services.db.lock([account.id, *map(addresses.key, account.addresses)])
    now = services.accounts.by_id(account.id)
    return now is not None and (now.stamp, now.active) == (account.stamp, account.active)


def replace_password(
    services: Services,
    origin: Origin,
    account: Account,
    new: NewPassword,
    reason: Reason,
    keep_session: str | None = None,
) -> Account | Stale | Refused:
    """Sets the password, ends the account's links and sessions, records it, and tells the owner.

    It returns the account as it now is. An app's store commits before we do. If we crash between the two,
    the account's stamp has changed already, and with it every link and session is dead.
    """
    with services.db.write():
        services.db.lock(ids := [account.id])
        changed = services.accounts.set_password(account, new, reason, keep_session)
        if not isinstance(changed, Account):
            return changed
        services.sessions.void(ids, LINKS if reason is Reason.FIRST else ENDED_BY_A_PASSWORD, keep_session)
        if keep_session:
            services.sessions.carry_over(account, changed)
        services.audit.record("password_changed", origin, changed, how=reason)
        old_passwords.remember(services, [account])
        services.throttle.forget([changed])
        services.help_requests.close(ids)
        services.bulk_jobs.note_chosen(ids)
        # After an activation the owner has just come from our mail, and needs no notice.
        if reason is not Reason.ACTIVATION and services.can_mail:
            notified = map(changed.reached_at, changed.addresses)
            services.outbox.queue(
                [NewDelivery(DeliveryKind.PASSWORD_CHANGED, each, origin) for each in notified]
            )
    return changed
