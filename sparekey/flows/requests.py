"""Public requests for a link, many at a time. Whoever asked has had their answer already."""

from collections.abc import Iterator, Sequence

from sparekey.broker.requests import Request, RequestType
from sparekey.core import logs
from sparekey.core.account import Account
from sparekey.core.kinds import Kind
from sparekey.core.times import HOUR
from sparekey.services import Services
from sparekey.storage.deliveries import NewDelivery
from sparekey.storage.outbox import PUBLIC_REQUEST_LIFE
from sparekey.storage.registrations import Registration


def take_requests(s: Services, requests: Sequence[Request]) -> None:
    """Safe to run twice: a repeat falls inside its own cooldown."""
    fresh = [request for request in requests if request.asked_at > s.clock() - PUBLIC_REQUEST_LIFE]
    if len(fresh) < len(requests):
        logs.warning("requests expired before a worker took them", count=len(requests) - len(fresh))
    by_address = s.accounts.by_addresses({r.typed for r in fresh if r.type is not RequestType.RESET_BY_NAME})
    by_either = s.accounts.by_names_or_addresses(
        {r.typed for r in fresh if r.type is RequestType.RESET_BY_NAME}
    )
    found = [
        (r, (by_either if r.type is RequestType.RESET_BY_NAME else by_address).get(r.typed, []))
        for r in fresh
    ]
    waiting = s.registrations.among(account for _, accounts in found for account in accounts)
    deliveries = [new for request, accounts in found for new in _deliveries_for(request, accounts, waiting)]
    if not deliveries:
        return
    with s.db.write():
        s.db.lock(new.account.id for new in deliveries)
        granted = queue_with_cooldown(s, [new for new in deliveries if s.can_mail and new.account.email])
        for new in deliveries:
            if not (s.can_mail and new.account.email) and new.kind is not Kind.SSO_SIGN_IN:
                granted += [new] if s.help_requests.add(new.account) else []
        resets = [(new.origin, new.account) for new in granted if new.kind is not Kind.ACTIVATION]
        activations = [(new.origin, new.account) for new in granted if new.kind is Kind.ACTIVATION]
        s.audit.record_all("reset_requested", resets)
        s.audit.record_all("activation_requested", activations)


def queue_with_cooldown(s: Services, deliveries: Sequence[NewDelivery]) -> list[NewDelivery]:
    """Queues those that the cooldown allows, and returns them. The rest are dropped in silence."""
    if not deliveries:
        return []
    cooldown, granted = s.settings.reset_cooldown_seconds, []
    since = min(new.asked_at or 0 for new in deliveries) - max(HOUR, cooldown)
    earlier = s.outbox.asked_since({new.account.id for new in deliveries}, since)
    for new in deliveries:
        assert new.asked_at is not None
        times = earlier.setdefault((new.account.id, new.kind), [])
        gaps = [abs(new.asked_at - time) for time in times]
        if (
            all(gap > cooldown for gap in gaps)
            and sum(gap < HOUR for gap in gaps) < s.settings.resets_per_hour
        ):
            times.append(new.asked_at)
            granted.append(new)
    s.outbox.queue(granted)
    return granted


def _deliveries_for(
    request: Request, accounts: list[Account], waiting: dict[str, Registration]
) -> Iterator[NewDelivery]:
    for account in _recipients(accounts, waiting):
        if request.type is not RequestType.ACTIVATION:
            kind = Kind.SSO_SIGN_IN if account.sso_only else Kind.RESET
        elif account.id in waiting or not account.verified:
            kind = Kind.ACTIVATION
        else:
            continue
        yield NewDelivery(kind, account, request.origin, request.asked_at, request.redirect_to)


def _recipients(accounts: list[Account], waiting: dict[str, Registration]) -> list[Account]:
    """The active and the invited. Failing those, the newest registration, since anyone can make one."""
    owners = [a for a in accounts if (waiting[a.id].invited if a.id in waiting else a.active)]
    if owners or not waiting:
        return owners
    return sorted((a for a in accounts if a.id in waiting), key=lambda a: waiting[a.id].created_at)[-1:]
