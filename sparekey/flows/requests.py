"""Public requests for a link, many at a time. Whoever asked has had their answer already."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from sparekey.broker.requests import Request, RequestType
from sparekey.core import addresses, logs
from sparekey.core.account import Account, contacts_of, stamp
from sparekey.core.delivery_kinds import LINK_PURPOSE, DeliveryKind
from sparekey.core.times import HOUR
from sparekey.flows.codes import with_codes
from sparekey.flows.recovery.contacts import find_accounts
from sparekey.services import Services
from sparekey.storage.decoys import MAX_DECOYS
from sparekey.storage.deliveries import NewDelivery
from sparekey.storage.outbox import PUBLIC_REQUEST_LIFE, Asked
from sparekey.storage.registrations import Registration

_FOR_ACTIVATION = (DeliveryKind.ACTIVATION, DeliveryKind.ALREADY_ACTIVE)
_LOOK_UPS: dict[RequestType, Callable[[Services, set[str]], dict[str, list[Account]]]] = {
    RequestType.RESET: partial(find_accounts, by_name_too=False),
    RequestType.RESET_BY_NAME: partial(find_accounts, by_name_too=True),
    RequestType.ACTIVATION: lambda services, typed: services.accounts.by_addresses(typed),
}


def take_requests(services: Services, requests: Sequence[Request]) -> None:
    """Looks up a batch of requests' accounts, and queues their mail or a decoy in one transaction.

    It is safe to run twice: a request is dropped if the outbox has a mail with the same `asked_at`.
    """
    fresh = [request for request in requests if request.asked_at > services.clock() - PUBLIC_REQUEST_LIFE]
    if len(fresh) < len(requests):
        logs.warning("requests expired before a worker took them", count=len(requests) - len(fresh))
    with services.accounts.as_asked([r.typed for r in fresh], max((r.asked_at for r in fresh), default=0)):
        looked_up = {
            kind: _LOOK_UPS[kind](services, {r.typed for r in fresh if r.type is kind})
            for kind in {r.type for r in fresh}
        }
    found = [(r, looked_up[r.type].get(r.typed, [])) for r in fresh]
    waiting = services.registrations.among(account for _, accounts in found for account in accounts)
    deliveries = [new for request, accounts in found for new in _deliveries_for(request, accounts, waiting)]
    decoys = [_decoy_for(request) for request in fresh[:MAX_DECOYS]]
    with services.db.write():
        services.db.lock(new.account.id for new in deliveries)
        mails = with_codes(
            services, [new for new in deliveries if services.can_mail and new.account.email] + decoys
        )
        # Decoys stand last, and only fill the places that real mail leaves.
        granted = [
            new
            for place, new in enumerate(_past_cooldown(services, mails))
            if place < len(decoys) or not new.is_decoy
        ]
        services.outbox.queue(granted)
        for new in deliveries:
            if not (services.can_mail and new.account.email) and new.kind in LINK_PURPOSE:
                granted += [new] if services.help_requests.add(new.account) else []
        resets = [(new.origin, new.account) for new in granted if new.kind not in _FOR_ACTIVATION]
        activations = [(new.origin, new.account) for new in granted if new.kind in _FOR_ACTIVATION]
        services.audit.record_all("reset_requested", resets)
        services.audit.record_all("activation_requested", activations)
        services.decoys.withdraw([new.account.id for new in decoys])


def queue_with_cooldown(services: Services, deliveries: Sequence[NewDelivery]) -> None:
    """Queues those that the cooldown allows. The rest are dropped in silence."""
    services.outbox.queue(_past_cooldown(services, deliveries))


def _past_cooldown(services: Services, deliveries: Sequence[NewDelivery]) -> list[NewDelivery]:
    if not deliveries:
        return []
    cooldown, granted = services.settings.reset_cooldown_seconds, []
    since = min(new.asked_at or 0 for new in deliveries) - max(HOUR, cooldown)
    earlier = services.outbox.asked_since({new.account.id for new in deliveries}, since)
    for new in deliveries:
        assert new.asked_at is not None
        mails = earlier.setdefault((new.account.id, new.kind), [])
        if _may_follow(services, new, new.asked_at, mails):
            mails.append(Asked(new.asked_at, new.account.email, new.account.stamp))
            granted.append(new)
    return granted


def _may_follow(services: Services, new: NewDelivery, time: float, mails: list[Asked]) -> bool:
    """Returns whether this mail may follow the earlier ones.

    The cooldown holds while an earlier link to the same address is valid. The hourly cap counts by address.
    """
    count = 0
    for mail in mails:
        gap = abs(time - mail.time)
        same_address = addresses.key(mail.address or "") == addresses.key(new.account.email or "")
        lives = same_address and (new.kind not in LINK_PURPOSE or mail.link_stamp == new.account.stamp)
        if not gap or (lives and gap <= services.settings.reset_cooldown_seconds):
            return False
        count += same_address and gap < HOUR
    return count < services.settings.resets_per_hour


def _deliveries_for(
    request: Request, accounts: list[Account], waiting: dict[str, Registration]
) -> Iterator[NewDelivery]:
    for account in _recipients(accounts, waiting):
        if request.type is not RequestType.ACTIVATION:
            kind = DeliveryKind.SSO_SIGN_IN if account.sso_only else DeliveryKind.RESET
        elif account.id in waiting or not account.verified or account.needs_password:
            kind = DeliveryKind.ACTIVATION
        else:
            kind = DeliveryKind.ALREADY_ACTIVE
        yield NewDelivery(
            kind, account.reached_at(request.typed), request.origin, request.asked_at, request.redirect_to
        )


def _decoy_for(request: Request) -> NewDelivery:
    """Returns a decoy mail to a made-up account. It holds nothing of what was typed."""
    name = secrets.token_hex(12)
    kind = DeliveryKind.ACTIVATION if request.type is RequestType.ACTIVATION else DeliveryKind.RESET
    nobody = Account(name, name, contacts_of(f"{name}@example.com"), "", stamp(name))
    return NewDelivery(kind, nobody, request.origin, request.asked_at, request.redirect_to, is_decoy=True)


def _recipients(accounts: list[Account], waiting: dict[str, Registration]) -> list[Account]:
    """Returns the accounts to mail: the active and the invited, unless they are privileged.

    Failing those, it returns only the newest registration, since anyone can make one.
    """
    accounts = [account for account in accounts if not account.privileged]
    owners = [a for a in accounts if (waiting[a.id].invited if a.id in waiting else a.active)]
    if owners or not waiting:
        return owners
    return sorted((a for a in accounts if a.id in waiting), key=lambda a: waiting[a.id].created_at)[-1:]
