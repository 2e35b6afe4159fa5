"""An admin enters recovery addresses, and sees who could not get back in without help."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core import addresses
from sparekey.core.account import Account
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.errors import Unsupported
from sparekey.core.links import Purpose
from sparekey.core.values import Origin
from sparekey.flows.deliveries import readdress
from sparekey.flows.outcomes import Done, NoSuchAccount
from sparekey.flows.recovery.addresses import void_links
from sparekey.flows.recovery.distrust import is_about_recovery
from sparekey.services import Services, ShimServices
from sparekey.storage import chunks
from sparekey.storage.deliveries import NewDelivery
from sparekey.storage.recovery_addresses import RecoveryAddress

WayBack = Literal["recovery_address", "code", "own_address", "none"]


class Coverage(NamedTuple):
    """How many accounts have each way back, and a page of those that have none."""

    counts: Counter[WayBack]
    without: list[Account]


def require_addresses(services: ShimServices) -> None:
    """Raises Unsupported unless recovery addresses are turned on."""
    if not services.settings.recovery_addresses:
        raise Unsupported("Recovery addresses are turned off. Set SPAREKEY_RECOVERY_ADDRESSES=true.")


@task("set_recovery_address", Queue.INTERACTIVE)
def set_recovery_address(
    services: Services, origin: Origin, username: str, email: str | None
) -> Done | NoSuchAccount:
    """Sets or removes an account's recovery address, and tells the one that it replaces."""
    require_addresses(services)
    if (account := services.accounts.by_name(username)) is None:
        return NoSuchAccount()
    with services.db.write():
        old = enter(services, origin, {account: email}).get(account.id)
        if old and services.can_mail and addresses.key(old.address) != addresses.key(email or ""):
            kind = DeliveryKind.ADDRESS_CHANGED_BY_ADMIN
            services.outbox.queue([NewDelivery(kind, account, origin, address=old.address)])
    return Done()


def enter(
    services: Services, origin: Origin, entered: Mapping[Account, str | None]
) -> dict[str, RecoveryAddress]:
    """Stores an admin's addresses, and returns by account id those that were there before.

    An admin's word is final, so no take-back link about recovery outlives it.
    """
    services.db.lock(account.id for account in entered)
    old = services.recovery_addresses.of(entered)
    services.recovery_addresses.put_by_admin(entered, services.clock())
    changed = []
    for account, new in entered.items():
        before = old[account.id].address if account.id in old else None
        if addresses.key(before or "") != addresses.key(new or ""):
            changed.append(account.id)
            services.audit.record("recovery_address_changed", origin, account, old=before, new=new)
    void_links(services, changed)
    services.sessions.void_if([account.id for account in entered], [Purpose.REVERT], is_about_recovery)
    readdress(services, [account for account in entered if account.id in changed])
    return old


def every_address(services: ShimServices) -> Iterator[tuple[Account, RecoveryAddress]]:
    """Yields each account that has a recovery address, in order of username."""
    for chunk in chunks(services.accounts.walk()):
        kept = services.recovery_addresses.of(chunk)
        yield from ((account, kept[account.id]) for account in chunk if account.id in kept)


def coverage(services: ShimServices, offset: int, limit: int) -> Coverage:
    """Reads every account that the public may reset, and counts it under its first way back."""
    found, chosen = Coverage(Counter(), []), services.settings
    for chunk in chunks(each for each in services.accounts.walk() if each.may_reset_itself):
        ways: dict[str, WayBack] = {
            each.id: "own_address" for each in chunk if each.email and services.can_mail
        }
        if chosen.recovery_codes:
            ways |= dict.fromkeys(services.recovery_codes.of(chunk), "code")
        if chosen.recovery_addresses and services.can_mail:
            ways |= dict.fromkeys(services.recovery_addresses.of(chunk), "recovery_address")
        for account in chunk:
            found.counts[way := ways.get(account.id, "none")] += 1
            if way == "none" and offset < found.counts[way] <= offset + limit:
                found.without.append(account)
    return found
