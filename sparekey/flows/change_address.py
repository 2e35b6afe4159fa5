"""A person asks for a new address, or a recovery address, and confirms it by a link that goes there."""

from functools import partial

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core import addresses
from sparekey.core.account import Account
from sparekey.core.delivery_kinds import CONFIRMATIONS, DeliveryKind
from sparekey.core.languages import N_
from sparekey.core.links import LINKS, Purpose
from sparekey.core.times import HOUR
from sparekey.core.values import Origin
from sparekey.flows import reset_password
from sparekey.flows.change_password import with_current_password
from sparekey.flows.outcomes import BadLink, Changed, Conflict, Done, Throttled, WrongPassword
from sparekey.flows.passwords import db_lock_if_unchanged
from sparekey.flows.recovery import addresses as recovery
from sparekey.flows.recovery.notices import notify
from sparekey.flows.sign_in import Caller
from sparekey.services import Services, ShimServices
from sparekey.storage.deliveries import NewDelivery
from sparekey.storage.sessions import Link, NewLink
from sparekey.stores.abilities import (
    CanChangeAddress,
)

# Every request takes this long after its hash, since free and taken addresses differ in work.
REQUEST_SECONDS = 0.1

OFF = Conflict("off", N_("Addresses cannot be changed here."))
OWN_ADDRESS = Conflict("own_address", N_("The account has this address already. Give another one."))
_REQUESTED = {Purpose.ADDRESS: "address_change_requested", Purpose.RECOVERY: "recovery_address_requested"}

Asked = Done | WrongPassword | Throttled | Conflict


def is_offered(services: ShimServices) -> bool:
    """Returns whether people can change their own address: the settings, the relay and the store allow it."""
    return (
        services.settings.may_change_address
        and services.can_mail
        and bool(services.accounts.ability(CanChangeAddress))
    )


@task("request_address_change", Queue.HASH)
def request_address_change(
    services: Services,
    origin: Origin,
    caller: Caller,
    address: str,
    password: str,
    redirect_to: str | None = None,
) -> Asked:
    """Checks the caller's password, and mails a confirmation link to the new address.

    If the address is taken no mail goes, but the outcome, its time, and what becomes of an earlier link are
    the same.
    """
    if not is_offered(services):
        return OFF

    def ask(account: Account) -> Done:
        return _mail_confirmation(services, origin, account, Purpose.ADDRESS, address, redirect_to)

    return with_current_password(services, origin, caller, password, ask, REQUEST_SECONDS)


@task("request_recovery_address", Queue.HASH)
def request_recovery_address(
    services: Services, origin: Origin, caller: Caller, address: str, password: str
) -> Asked:
    """Checks the caller's password, and mails a confirmation link to a new recovery address."""
    if not recovery.is_offered(services):
        return recovery.OFF
    ask = partial(_ask_for_recovery_address, services, origin, address=address)
    return with_current_password(services, origin, caller, password, ask, REQUEST_SECONDS)


@task("enrol_recovery_address", Queue.INTERACTIVE)
def enrol_recovery_address(
    services: Services, origin: Origin, token: str, address: str
) -> Done | BadLink | Throttled | Conflict:
    """Does what `request_recovery_address` does, for someone who has only just chosen their password."""
    link = find_link(services, Purpose.ENROL, token)
    with services.db.write():
        if not (
            link and db_lock_if_unchanged(services, link.account) and services.sessions.existing([link.key])
        ):
            return BadLink()
        return _ask_for_recovery_address(
            services, origin.acting_as(link.account.username), link.account, address
        )


def _ask_for_recovery_address(
    services: Services, origin: Origin, account: Account, address: str
) -> Done | Throttled | Conflict:
    if not account.may_reset_itself:
        return recovery.NEEDS_ADMIN
    if addresses.key(address) == addresses.key(account.email or ""):
        return OWN_ADDRESS
    if (
        services.throttle.counts_within([mine := f"address of {account.id}"], HOUR)[mine]
        >= services.settings.resets_per_hour
    ):
        return Throttled(HOUR)  # This limit is the caller's own, so they may know of it.
    return _mail_confirmation(services, origin, account, Purpose.RECOVERY, address)


def _mail_confirmation(
    services: Services,
    origin: Origin,
    account: Account,
    purpose: Purpose,
    address: str,
    redirect_to: str | None = None,
) -> Done:
    """Queues the mail, within the hourly limits. Accounts may share a recovery address, but no other."""
    # The second is counted only if the first allows, so that one account cannot use up every address's.
    counters = f"address of {account.id}", f"address to {addresses.key(address)}"
    if all(
        services.throttle.count_within(each, HOUR) <= services.settings.resets_per_hour for each in counters
    ):
        services.sessions.void([account.id], [purpose])
        services.audit.record(_REQUESTED[purpose], origin, account, new=address)
        if purpose is Purpose.RECOVERY or not _is_taken(services, address):
            kind = CONFIRMATIONS[purpose]
            services.outbox.queue(
                [NewDelivery(kind, account, origin, services.clock(), redirect_to, address=address)]
            )
    return Done()


def find_link(services: ShimServices, purpose: Purpose, token: str) -> Link | None:
    """Returns a link that adds an address, if it can still be used."""
    is_on = is_offered if purpose is Purpose.ADDRESS else recovery.is_offered
    link = services.sessions.find_link(purpose, token)
    return link if link and link.account.active and is_on(services) else None


@task("confirm_address_change", Queue.INTERACTIVE)
def confirm_address_change(
    services: Services, origin: Origin, token: str, on_page: bool = False
) -> Changed | BadLink:
    """Gives the account its new address, and mails the old one a link that takes the change back."""
    return _confirm(services, origin, Purpose.ADDRESS, token, on_page)


@task("confirm_recovery_address", Queue.INTERACTIVE)
def confirm_recovery_address(
    services: Services, origin: Origin, token: str, on_page: bool = False
) -> Changed | BadLink:
    """Gives the account its recovery address, and mails its others a link that takes the change back."""
    return _confirm(services, origin, Purpose.RECOVERY, token, on_page)


def _confirm(
    services: Services, origin: Origin, purpose: Purpose, token: str, on_page: bool
) -> Changed | BadLink:
    receipt = reset_password.receipt_for(services, purpose, token, None) if on_page else None
    link = find_link(services, purpose, token)
    with services.db.write():
        if link and (changed := _spend(services, origin.acting_as(link.account.username), purpose, link)):
            if receipt:
                services.sessions.add_links(Purpose.RECEIPT, [NewLink(receipt, changed, link.redirect_to)])
            return Changed(link.redirect_to)
    return reset_password.repeated(services, receipt) if receipt else BadLink()


def _spend(services: Services, origin: Origin, purpose: Purpose, link: Link) -> Account | None:
    """Does what the link confirms, and returns the account as it now is, or None if that is too late."""
    account, address = link.account, link.details["address"]
    services.db.lock([account.id, addresses.key(address), addresses.key(account.email or "")])
    if not (db_lock_if_unchanged(services, account) and services.sessions.spend(link.key)):
        return None
    if purpose is Purpose.RECOVERY:
        recovery.replace_recovery_address(services, origin, account, address)
        return account
    if _is_taken(services, address) or not (
        changed := replace_address(services, origin, account, address, verified=True)
    ):
        return None
    services.registrations.clear_unproven([account.id])
    notify(services, origin, account, "own_address", address)
    if account.email:
        kind = DeliveryKind.ADDRESS_CHANGED
        services.outbox.queue(
            [NewDelivery(kind, changed, origin, voids_earlier_link=False, address=account.email)]
        )
    return changed


def replace_address(
    services: Services, origin: Origin, account: Account, address: str | None, verified: bool | None
) -> Account | None:
    """Sets the address and voids the links that went to the old one, while sessions stay.

    Returns the account as it now is, or None if it changed meanwhile.
    """
    if changed := services.accounts.require(CanChangeAddress).set_address(account, address, verified):
        services.sessions.void([account.id], LINKS)
        services.sessions.carry_over(account, changed)
        services.audit.record("address_changed", origin, account, old=account.email, new=address)
    return changed


def _is_taken(services: Services, address: str) -> bool:
    """Returns whether an account has this address. A registration that was never activated does not count."""
    accounts = services.accounts.by_address(address)
    waiting = services.registrations.among(accounts)
    return any(account.id not in waiting or waiting[account.id].invited for account in accounts)


def sharing_warning(services: Services, account: Account) -> str | None:
    """Returns a warning for the admin if another account has this one's address too."""
    others = [each for each in services.accounts.by_address(account.email or "") if each.id != account.id]
    if not others:
        return None
    return (
        f"{others[0].username!r} has this address too. Signing in by it opens the oldest active account, "
        "so tell the other's owner to use their username."
    )
