"""Someone opens a reset or activation link, and chooses a password."""

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core.account import Account
from sparekey.core.keys import random_token
from sparekey.core.links import Purpose
from sparekey.core.times import HOUR
from sparekey.core.values import Origin, Refused
from sparekey.flows.activation import activate
from sparekey.flows.holding import holding
from sparekey.flows.old_passwords import REUSED, count_reuse, is_reused
from sparekey.flows.outcomes import BadLink, Changed
from sparekey.flows.passwords import check_policy, is_unchanged, lock_names, replace_password
from sparekey.flows.recovery import follow_up
from sparekey.flows.recovery.contacts import one_with_recovery
from sparekey.services import Services, ShimServices
from sparekey.storage.sessions import Link, NewLink
from sparekey.stores.abilities import CanVerify, OwnAccounts
from sparekey.stores.protocol import NewPassword, Reason, Stale

MAX_REPEATS = 3  # How often a page's POST may be sent again, and be answered as the first was.

Outcome = Changed | BadLink | Refused


def find_link(services: ShimServices, purpose: Purpose, token: str) -> Link | None:
    """Returns the link if it can still be used. It changes nothing, so a mail scanner may cause it."""
    link = services.sessions.find_link(purpose, token)
    if link is None or services.registrations.of(link.account):
        return link
    # With nothing left to do, a link is dead even if we crashed between the app's commit and ours.
    fulfilled = purpose is Purpose.ACTIVATE and link.account.verified and not link.account.needs_password
    return link if link.account.active and not fulfilled else None


def asks_for_password(services: ShimServices, link: Link) -> bool:
    """Whether the activation page must ask for a password: the account has none, or has just registered.

    Any other account only has its address confirmed, and keeps its password.
    """
    return link.account.needs_password or services.registrations.of(link.account) is not None


@task("confirm_reset", Queue.HASH)
def confirm_reset(
    services: Services, origin: Origin, token: str, password: str, on_page: bool = False
) -> Outcome:
    """Resets the password of the account whose reset link this is."""
    receipt = receipt_for(services, Purpose.RESET, token, password) if on_page else None
    link = find_link(services, Purpose.RESET, token)
    outcome = reset_password(services, origin, link, password, Reason.RESET, receipt)
    return repeated(services, receipt) if receipt and isinstance(outcome, BadLink) else outcome


@task("confirm_activation", Queue.HASH)
def confirm_activation(
    services: Services, origin: Origin, token: str, password: str | None, on_page: bool = False
) -> Outcome:
    """Activates the account whose activation link this is, and sets its password if it needs one."""
    receipt = receipt_for(services, Purpose.ACTIVATE, token, password) if on_page else None
    link = find_link(services, Purpose.ACTIVATE, token)
    if link and not (password is not None and asks_for_password(services, link)):
        outcome = spend_link(services, origin, link, None, Reason.ACTIVATION, receipt)
    else:
        outcome = reset_password(services, origin, link, password or "", Reason.ACTIVATION, receipt)
    return repeated(services, receipt) if receipt and isinstance(outcome, BadLink) else outcome


def reset_password(
    services: Services, origin: Origin, link: Link | None, password: str, reason: Reason, receipt: str | None
) -> Outcome:
    """Gives the link's account this password. If the password is refused, the link stays good."""
    if link is None:
        return BadLink()  # This comes before any hashing, so that a guess costs us nothing.
    if refused := check_policy(services, link.account, password):
        return refused
    if is_reused(services, link.account, password):
        return REUSED if count_reuse(services, origin, link.account, link.key) else BadLink()
    new = services.accounts.prepare_password(link.account, password)
    return new if isinstance(new, Refused) else spend_link(services, origin, link, new, reason, receipt)


def spend_link(
    services: Services,
    origin: Origin,
    link: Link,
    new: NewPassword | None,
    reason: Reason,
    receipt: str | None = None,
) -> Outcome:
    """Does what the link is for, unless someone else was faster. A mailed one also proves the address."""
    account, origin = link.account, origin.acting_as(link.account.username)
    before, secret, done = one_with_recovery(services, account), receipt or random_token(), dict[str, bool]()

    def finish(account: Account) -> None:
        is_proof = link.was_mailed and not link.recovery
        if reason is Reason.ACTIVATION or services.registrations.of(account):
            activate(services, origin, account, verified=is_proof)
        elif is_proof and not account.verified and services.accounts.ability(OwnAccounts):
            services.accounts.require(CanVerify).set_verified(account)  # An app's flag is the app's to set.
        if is_proof:
            services.registrations.clear_unproven([account.id])
        if reason is Reason.RESET and services.settings.keeps_recovery:
            done.update(follow_up.follow_up(services, origin, link, before, account, secret, bool(receipt)))
        if receipt:
            kept = NewLink(receipt, account, link.redirect_to, details=done)
            services.sessions.add_links(Purpose.RECEIPT, [kept])

    with holding(services, lock_names(account)):
        if not (services.sessions.existing([link.key]) and is_unchanged(services, account)):
            return BadLink()
        if new is None:
            with services.db.write():
                services.sessions.spend(link.key)
                finish(account)
            return Changed(link.redirect_to)
        # Its links end with its old password, this one too.
        changed = replace_password(services, origin, account, new, reason, link=link, then=finish)
    if isinstance(changed, Stale):
        return BadLink()
    return changed if isinstance(changed, Refused) else follow_up.outcome(services, link, done, secret)


def receipt_for(services: Services, purpose: Purpose, token: str, password: str | None) -> str:
    """Returns a keyed digest of what a form sent, by which the same form is known if it comes again.

    Without both the token and the secret key, it says nothing of the password.
    """
    return services.keys.blind(ascii((purpose.value, token, password)))


def repeated(services: Services, receipt: str) -> Changed | BadLink:
    """Answers a form that was sent twice as its first was: after a double click, only the second is shown."""
    found = find_receipt(services, receipt, is_repeat=True)
    return follow_up.outcome(services, found, found.details, receipt) if found else BadLink()


def find_receipt(services: Services, receipt: str, *, is_repeat: bool) -> Link | None:
    """Returns what a form has left behind, unless it has been repeated too often."""
    found = services.sessions.find_link(Purpose.RECEIPT, receipt)
    if found and is_repeat and services.throttle.count_within(f"repeat {receipt}", HOUR) > MAX_REPEATS:
        return None
    return found
