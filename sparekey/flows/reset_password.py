"""Using a mailed link."""

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core.links import Purpose
from sparekey.core.times import HOUR
from sparekey.core.values import Origin, Refused
from sparekey.flows.old_passwords import REUSED, count_reuse, is_reused
from sparekey.flows.outcomes import BadLink, Changed
from sparekey.flows.passwords import Reason, replace_by_link
from sparekey.services import Services, ShimServices
from sparekey.storage.sessions import Link

MAX_REPEATS = 3  # Of a page's POST, that are answered as the first was.


def find_link(services: ShimServices, purpose: Purpose, token: str) -> Link | None:
    """Changes nothing, so a mail scanner may cause it."""
    link = services.sessions.find_link(purpose, token)
    if link is None or services.registrations.of(link.account):
        return link
    # With nothing left to do, a link is dead even if we crashed between the app's commit and ours.
    fulfilled = purpose is Purpose.ACTIVATE and link.account.verified and not link.account.needs_password
    return link if link.account.active and not fulfilled else None


def asks_for_password(services: ShimServices, link: Link) -> bool:
    """Of an activation link. Any other account only has its address confirmed, and keeps its password."""
    return link.account.needs_password or services.registrations.of(link.account) is not None


@task("confirm_reset", Queue.HASH)
def confirm_reset(
    services: Services, origin: Origin, token: str, password: str, on_page: bool = False
) -> Changed | BadLink | Refused:
    receipt = receipt_for(services, Purpose.RESET, token, password) if on_page else None
    outcome = _redeem(
        services, origin, find_link(services, Purpose.RESET, token), password, Reason.RESET, receipt
    )
    return repeated(services, receipt) if receipt and isinstance(outcome, BadLink) else outcome


@task("confirm_activation", Queue.HASH)
def confirm_activation(
    services: Services, origin: Origin, token: str, password: str | None, on_page: bool = False
) -> Changed | BadLink | Refused:
    link, receipt = (
        find_link(services, Purpose.ACTIVATE, token),
        receipt_for(services, Purpose.ACTIVATE, token, password) if on_page else None,
    )
    outcome = _redeem(
        services,
        origin,
        link,
        password if link and asks_for_password(services, link) else None,
        Reason.ACTIVATION,
        receipt,
    )
    return repeated(services, receipt) if receipt and isinstance(outcome, BadLink) else outcome


def _redeem(
    services: Services,
    origin: Origin,
    link: Link | None,
    password: str | None,
    reason: Reason,
    receipt: str | None,
) -> Changed | BadLink | Refused:
    if link is None:
        return BadLink()  # before any hashing, so a guess costs us nothing
    account = link.account
    if password is not None and (
        refused := services.policy.check(password, account.username, *account.addresses)
    ):
        return refused  # the link stays good for another try
    if password is not None and is_reused(services, account, password):
        return REUSED if count_reuse(services, origin, account, link.key) else BadLink()
    return (
        Changed(link.redirect_to)
        if replace_by_link(services, origin, link, password, reason, receipt)
        else BadLink()
    )


def receipt_for(services: Services, purpose: Purpose, token: str, password: str | None) -> str:
    """Without both the token and the secret key, what is stored of it says nothing of the password."""
    return services.keys.blind(ascii((purpose.value, token, password)))


def repeated(services: Services, receipt: str) -> Changed | BadLink:
    """A double click sends the form twice, and the browser shows only the second answer."""
    found = services.sessions.find_link(Purpose.RECEIPT, receipt)
    if found and services.throttle.count_within(f"repeat {receipt}", HOUR) <= MAX_REPEATS:
        return Changed(found.redirect_to)
    return BadLink()
