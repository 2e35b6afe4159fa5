"""An admin gets one person back in: by a password, a mail, a link or a session."""

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core.account import Account
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.links import RESET_HOURS, Purpose, life_of
from sparekey.core.values import Origin, Refused
from sparekey.flows.activation import activate
from sparekey.flows.holding import holding
from sparekey.flows.old_passwords import is_reused
from sparekey.flows.outcomes import Changed, Conflict, Done, IssuedLink, NoSuchAccount, SignedIn
from sparekey.flows.passwords import check_policy, replace_password
from sparekey.flows.recovery.contacts import one_with_recovery
from sparekey.flows.sign_in import open_session
from sparekey.services import Services
from sparekey.storage.deliveries import NewDelivery
from sparekey.stores.abilities import OwnAccounts
from sparekey.stores.protocol import Reason, Stale

MAX_LINK_HOURS = 24 * 365

DEACTIVATED = Conflict("deactivated", "This account is deactivated.")
NO_ADDRESS = Conflict("no_address", "This account has no email address. Make a link instead.")
NO_SMTP = Conflict("no_smtp", "No SMTP server is set up (SMTP_URL), so no mail can be sent.")
CHANGED_MEANWHILE = Conflict("outrun", "The account changed meanwhile. Try again.")


@task("set_password", Queue.HASH)
def set_password(
    services: Services, origin: Origin, username: str, password: str, even_if_sso: bool = False
) -> Changed | NoSuchAccount | Refused | Conflict:
    """Sets the password that an admin chose, and activates the account if it awaits that.

    An old password is allowed here, and its reuse is recorded.
    """
    if (account := services.accounts.by_name(username)) is None:
        return NoSuchAccount()
    if account.sso_only and not even_if_sso:
        return signs_in_by_sso(services)
    new = check_policy(services, account, password) or services.accounts.prepare_password(account, password)
    if isinstance(new, Refused):
        return new
    reused = is_reused(services, account, password)

    def finish(changed: Account) -> None:
        if reused:
            services.audit.record("password_reused", origin, changed)
        if services.registrations.of(account):
            activate(services, origin, changed)

    changed = replace_password(services, origin, account, new, Reason.ADMIN, then=finish)
    if isinstance(changed, Stale):
        return CHANGED_MEANWHILE
    return changed if isinstance(changed, Refused) else Changed()


@task("mail_link", Queue.INTERACTIVE)
def mail_link(services: Services, origin: Origin, username: str) -> Done | NoSuchAccount | Conflict:
    """Mails the account a reset link. Someone who was invited and never came is invited again instead."""
    account = services.accounts.by_name(username)
    return mail_link_to(services, origin, account) if account else NoSuchAccount()


def mail_link_to(services: Services, origin: Origin, account: Account) -> Done | Conflict:
    """Does what `mail_link` does for an account that was just read. It does not call the store."""
    if conflict := _why_not_resettable(services, account):
        return conflict
    if not (account := one_with_recovery(services, account)).email:
        return NO_ADDRESS
    if not services.can_mail:
        return NO_SMTP
    with services.db.write():
        services.db.lock([account.id])
        waiting = services.registrations.of(account)
        services.outbox.queue(
            [
                NewDelivery(
                    DeliveryKind.INVITATION if waiting and waiting.invited else DeliveryKind.ADMIN_RESET,
                    account,
                    origin,
                )
            ]
        )
        services.help_requests.close([account.id])
        services.audit.record("reset_requested", origin, account)
    return Done()


@task("make_link", Queue.INTERACTIVE)
def make_link(
    services: Services, origin: Origin, username: str, hours: float = RESET_HOURS
) -> IssuedLink | NoSuchAccount | Conflict:
    """Returns a reset link for the admin to hand over, and voids the earlier one. No mail is sent."""
    if (account := services.accounts.by_name(username)) is None:
        return NoSuchAccount()
    if conflict := _why_not_resettable(services, account):
        return conflict
    with services.db.write():
        services.db.lock([account.id])
        token = services.sessions.mint(Purpose.RESET, account, life_of(Purpose.RESET, hours))
        services.help_requests.close([account.id])
        services.audit.record("link_made", origin, account, hours=hours)
    return IssuedLink(token, services.settings.link(Purpose.RESET, token))


@task("dismiss_request", Queue.INTERACTIVE)
def dismiss_request(services: Services, origin: Origin, account_id: str) -> Done:
    """Closes a request that waits for an admin, without making a link."""
    account = services.accounts.by_id(account_id)
    with services.db.write():
        services.help_requests.close([account_id])
        services.audit.record("request_dismissed", origin, account)
    return Done()


@task("hand_off", Queue.INTERACTIVE)
def hand_off(services: Services, origin: Origin, username: str) -> SignedIn | NoSuchAccount | Conflict:
    """Opens a session, and makes a sign-in link, for someone whom the app has signed in elsewhere."""
    if (found := services.accounts.by_name(username)) is None:
        return NoSuchAccount()
    with holding(services, [found.id]):
        # Read it again, since it may just have got a password.
        if (account := services.accounts.by_id(found.id)) is None:
            return NoSuchAccount()
        invited = (waiting := services.registrations.of(account)) is not None and waiting.invited
        if not (account.active or invited):
            return DEACTIVATED
        if not account.password_hash and (own := services.accounts.ability(OwnAccounts)):
            own.mark_sso_only(account)
        if invited:
            services.sessions.void([account.id], [Purpose.ACTIVATE])
            services.help_requests.close([account.id])
            activate(services, origin, account)
        session = open_session(services, origin, account, sso=True)
        link = services.settings.link(Purpose.HANDOFF, services.sessions.mint(Purpose.HANDOFF, account))
    return SignedIn(session.token, account.id, account.username, link)


def signs_in_by_sso(services: Services) -> Conflict:
    """Returns the Conflict that answers a reset of an SSO-only account."""
    message = "This account signs in through SSO and has no password to reset."
    if not (services.accounts.ability(OwnAccounts) or services.settings.passwordless_may_reset):
        message += " If the app has no SSO, set PASSWORDLESS_MAY_RESET."
    return Conflict("sso_only", message)


def _why_not_resettable(services: Services, account: Account) -> Conflict | None:
    if account.sso_only:
        return signs_in_by_sso(services)
    return None if account.active or services.registrations.of(account) else DEACTIVATED
