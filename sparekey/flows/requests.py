"""Public requests for a link, many at a time. Whoever asked has had their answer already."""

from collections.abc import Iterator, Sequence

from sparekey.broker.requests import Request, Wish
from sparekey.core import logs
from sparekey.core.account import Account
from sparekey.core.kinds import Kind
from sparekey.core.times import HOUR
from sparekey.services import Services
from sparekey.storage.deliveries import Order
from sparekey.storage.outbox import PUBLIC_REQUEST_LIFE
from sparekey.storage.registrations import Registration


def take_requests(s: Services, requests: Sequence[Request]) -> None:
    """Safe to run twice: a repeat falls inside its own cooldown."""
    fresh = [request for request in requests if request.asked_at > s.clock() - PUBLIC_REQUEST_LIFE]
    if len(fresh) < len(requests):
        logs.warning("requests expired before a worker took them", count=len(requests) - len(fresh))
    by_address = s.accounts.by_addresses({r.typed for r in fresh if r.wish is not Wish.RESET_BY_NAME})
    by_either = s.accounts.by_names_or_addresses({r.typed for r in fresh if r.wish is Wish.RESET_BY_NAME})
    found = [(r, (by_either if r.wish is Wish.RESET_BY_NAME else by_address).get(r.typed, [])) for r in fresh]
    waiting = s.registrations.among(account for _, accounts in found for account in accounts)
    orders = [order for request, accounts in found for order in _orders(request, accounts, waiting)]
    if not orders:
        return
    with s.db.write():
        s.db.lock(order.account.id for order in orders)
        granted = queue_politely(s, [order for order in orders if s.can_mail and order.account.email])
        for order in orders:
            if not (s.can_mail and order.account.email) and order.kind is not Kind.SSO_SIGN_IN:
                granted += [order] if s.help_requests.add(order.account) else []
        resets = [(order.origin, order.account) for order in granted if order.kind is not Kind.ACTIVATION]
        activations = [(order.origin, order.account) for order in granted if order.kind is Kind.ACTIVATION]
        s.audit.record_all("reset_requested", resets)
        s.audit.record_all("activation_requested", activations)


def queue_politely(s: Services, orders: Sequence[Order]) -> list[Order]:
    """Queues those that the cooldown allows, and returns them. The rest are dropped in silence."""
    if not orders:
        return []
    cooldown, granted = s.settings.reset_cooldown_seconds, []
    since = min(order.asked_at or 0 for order in orders) - max(HOUR, cooldown)
    earlier = s.outbox.asked_since({order.account.id for order in orders}, since)
    for order in orders:
        assert order.asked_at is not None
        times = earlier.setdefault((order.account.id, order.kind), [])
        gaps = [abs(order.asked_at - time) for time in times]
        if (
            all(gap > cooldown for gap in gaps)
            and sum(gap < HOUR for gap in gaps) < s.settings.resets_per_hour
        ):
            times.append(order.asked_at)
            granted.append(order)
    s.outbox.queue(granted)
    return granted


def _orders(request: Request, accounts: list[Account], waiting: dict[str, Registration]) -> Iterator[Order]:
    for account in _claimants(accounts, waiting):
        if request.wish is not Wish.ACTIVATION:
            kind = Kind.SSO_SIGN_IN if account.sso_only else Kind.RESET
        elif account.id in waiting or not account.verified:
            kind = Kind.ACTIVATION
        else:
            continue
        yield Order(kind, account, request.origin, request.asked_at, request.redirect_to)


def _claimants(accounts: list[Account], waiting: dict[str, Registration]) -> list[Account]:
    """The active and the invited. Failing those, the newest registration, since anyone can make one."""
    owners = [a for a in accounts if (waiting[a.id].invited if a.id in waiting else a.active)]
    if owners or not waiting:
        return owners
    return sorted((a for a in accounts if a.id in waiting), key=lambda a: waiting[a.id].created_at)[-1:]
