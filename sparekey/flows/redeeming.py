"""Using a mailed link."""

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core.links import Purpose
from sparekey.core.values import Origin, Refused
from sparekey.flows.old_passwords import REUSED, count_refusal, is_reused
from sparekey.flows.outcomes import BadLink, Changed
from sparekey.flows.passwords import How, replace_by_link
from sparekey.services import Services, ShimServices
from sparekey.storage.sessions import Session


def find_link(s: ShimServices, purpose: Purpose, token: str) -> Session | None:
    """Changes nothing, so a mail scanner may cause it."""
    link = s.sessions.find(purpose, token)
    if link is None or s.registrations.of(link.account):
        return link
    # With nothing left to do, a link is dead even if we crashed between the app's commit and ours.
    fulfilled = purpose is Purpose.ACTIVATE and link.account.verified
    return link if link.account.active and not fulfilled else None


@task(Queue.HASH)
def confirm_reset(s: Services, origin: Origin, token: str, password: str) -> Changed | BadLink | Refused:
    return _redeem(s, origin, find_link(s, Purpose.RESET, token), password, How.RESET)


@task(Queue.HASH)
def confirm_activation(
    s: Services, origin: Origin, token: str, password: str | None
) -> Changed | BadLink | Refused:
    """An account that is active already only has its address confirmed, and keeps its password."""
    link = find_link(s, Purpose.ACTIVATE, token)
    waits = link is not None and s.registrations.of(link.account) is not None
    return _redeem(s, origin, link, password if waits else None, How.ACTIVATION)


def _redeem(
    s: Services, origin: Origin, link: Session | None, password: str | None, how: How
) -> Changed | BadLink | Refused:
    if link is None:
        return BadLink()  # before any hashing, so a guess costs us nothing
    if password is not None and (refused := s.policy.check(password)):
        return refused  # the link stays good for another try
    if password is not None and is_reused(s, link.account, password):
        return REUSED if count_refusal(s, origin, link.account, link.key) else BadLink()
    return Changed(link.redirect_to) if replace_by_link(s, origin, link, password, how) else BadLink()
