"""Using a mailed link."""

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core.links import Purpose
from sparekey.core.times import HOUR
from sparekey.core.values import Origin, Refused
from sparekey.flows.old_passwords import REUSED, count_refusal, is_reused
from sparekey.flows.outcomes import BadLink, Changed
from sparekey.flows.passwords import How, replace_by_link
from sparekey.services import Services, ShimServices
from sparekey.storage.sessions import Session

MAX_REPEATS = 3  # Of a page's POST, that are answered as the first was.


def find_link(s: ShimServices, purpose: Purpose, token: str) -> Session | None:
    """Changes nothing, so a mail scanner may cause it."""
    link = s.sessions.find(purpose, token)
    if link is None or s.registrations.of(link.account):
        return link
    # With nothing left to do, a link is dead even if we crashed between the app's commit and ours.
    fulfilled = purpose is Purpose.ACTIVATE and link.account.verified and not link.account.needs_password
    return link if link.account.active and not fulfilled else None


def asks_for_password(s: ShimServices, link: Session) -> bool:
    """Of an activation link. Any other account only has its address confirmed, and keeps its password."""
    return link.account.needs_password or s.registrations.of(link.account) is not None


@task("confirm_reset", Queue.HASH)
def confirm_reset(
    s: Services, origin: Origin, token: str, password: str, on_page: bool = False
) -> Changed | BadLink | Refused:
    receipt = receipt_for(s, Purpose.RESET, token, password) if on_page else None
    outcome = _redeem(s, origin, find_link(s, Purpose.RESET, token), password, How.RESET, receipt)
    return repeated(s, receipt) if receipt and isinstance(outcome, BadLink) else outcome


@task("confirm_activation", Queue.HASH)
def confirm_activation(
    s: Services, origin: Origin, token: str, password: str | None, on_page: bool = False
) -> Changed | BadLink | Refused:
    link, receipt = (
        find_link(s, Purpose.ACTIVATE, token),
        receipt_for(s, Purpose.ACTIVATE, token, password) if on_page else None,
    )
    outcome = _redeem(
        s, origin, link, password if link and asks_for_password(s, link) else None, How.ACTIVATION, receipt
    )
    return repeated(s, receipt) if receipt and isinstance(outcome, BadLink) else outcome


def _redeem(
    s: Services, origin: Origin, link: Session | None, password: str | None, how: How, receipt: str | None
) -> Changed | BadLink | Refused:
    if link is None:
        return BadLink()  # before any hashing, so a guess costs us nothing
    account = link.account
    if password is not None and (refused := s.policy.check(password, account.username, account.email)):
        return refused  # the link stays good for another try
    if password is not None and is_reused(s, account, password):
        return REUSED if count_refusal(s, origin, account, link.key) else BadLink()
    return (
        Changed(link.redirect_to) if replace_by_link(s, origin, link, password, how, receipt) else BadLink()
    )


def receipt_for(s: Services, purpose: Purpose, token: str, password: str | None) -> str:
    """Without both the token and the secret key, what is stored of it says nothing of the password."""
    return s.keys.blind(ascii((purpose.value, token, password)))


def repeated(s: Services, receipt: str) -> Changed | BadLink:
    """A double click sends the form twice, and the browser shows only the second answer."""
    found = s.sessions.find(Purpose.RECEIPT, receipt)
    if found and s.throttle.count_within(f"repeat {receipt}", HOUR) <= MAX_REPEATS:
        return Changed(found.redirect_to)
    return BadLink()
