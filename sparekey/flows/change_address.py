"""A person changes their own address, and its former owner can take that back."""

import time
from contextlib import suppress

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core import addresses
from sparekey.core.account import Account
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.errors import Unavailable, Unsupported, WriteFailed
from sparekey.core.keys import random_token
from sparekey.core.languages import N_
from sparekey.core.links import ENDED_BY_A_PASSWORD, LINKS, Purpose
from sparekey.core.times import HOUR
from sparekey.core.values import Origin, Refused
from sparekey.flows import old_passwords, reset_password
from sparekey.flows.change_password import STALE, account_of, check_current_password
from sparekey.flows.outcomes import BadLink, Changed, Conflict, Done, IssuedLink, Throttled, WrongPassword
from sparekey.flows.passwords import db_lock_if_unchanged
from sparekey.flows.sign_in import Caller
from sparekey.services import Services, ShimServices
from sparekey.storage.deliveries import NewDelivery
from sparekey.storage.sessions import Link, NewLink
from sparekey.stores.abilities import (
    CanChangeAddress,
)
from sparekey.stores.protocol import Reason

# Every request takes this long after its hash, since free and taken addresses differ in work.
REQUEST_SECONDS = 0.1

OFF = Conflict("off", N_("Addresses cannot be changed here."))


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
) -> Done | WrongPassword | Throttled | Conflict:
    """Checks the caller's password, and mails a confirmation link to the new address.

    If the address is taken no mail goes, but the outcome, its time, and what becomes of an earlier link are
    the same.
    """
    if not is_offered(services):
        return OFF
    if (account := account_of(services, caller)) is None:
        return STALE
    if refusal := check_current_password(services, origin, account, password):
        return refusal
    answer_at = time.monotonic() + REQUEST_SECONDS
    with services.db.write():
        if not db_lock_if_unchanged(services, account):
            return STALE
        # The second is counted only if the first allows, so that one account cannot use up every address's.
        counters = f"address of {account.id}", f"address to {addresses.key(address)}"
        if all(
            services.throttle.count_within(each, HOUR) <= services.settings.resets_per_hour
            for each in counters
        ):
            services.sessions.void([account.id], [Purpose.ADDRESS])
            services.audit.record("address_change_requested", origin, account, new=address)
            if not _is_taken(services, address):
                services.outbox.queue(
                    [
                        NewDelivery(
                            DeliveryKind.ADDRESS_CHANGE,
                            account,
                            origin,
                            services.clock(),
                            redirect_to,
                            address=address,
                        )
                    ]
                )
    time.sleep(max(0, answer_at - time.monotonic()))
    return Done()


def find_link(services: ShimServices, purpose: Purpose, token: str) -> Link | None:
    """Returns the link that confirms or reverts a change of address, if it can still be used."""
    link = services.sessions.find_link(purpose, token)
    return (
        link if link and link.account.active and (purpose is Purpose.REVERT or is_offered(services)) else None
    )


@task("confirm_address_change", Queue.INTERACTIVE)
def confirm_address_change(
    services: Services, origin: Origin, token: str, on_page: bool = False
) -> Changed | BadLink:
    """Gives the account its new address, and mails the old one a link that takes the change back."""
    receipt = reset_password.receipt_for(services, Purpose.ADDRESS, token, None) if on_page else None
    outcome = _confirm(services, origin, token, receipt)
    return reset_password.repeated(services, receipt) if receipt and isinstance(outcome, BadLink) else outcome


def _confirm(services: Services, origin: Origin, token: str, receipt: str | None) -> Changed | BadLink:
    if (link := find_link(services, Purpose.ADDRESS, token)) is None:
        return BadLink()
    account, address, origin = link.account, link.details["address"], origin.acting_as(link.account.username)
    with services.db.write():
        services.db.lock([account.id, addresses.key(address), addresses.key(account.email or "")])
        if (
            not db_lock_if_unchanged(services, account)
            or not services.sessions.spend(link.key)
            or _is_taken(services, address)
        ):
            return BadLink()
        if (changed := replace_address(services, origin, account, address, verified=True)) is None:
            return BadLink()
        services.registrations.clear_unproven([account.id])
        if receipt:
            services.sessions.add_links(Purpose.RECEIPT, [NewLink(receipt, changed, link.redirect_to)])
        if account.email:
            services.outbox.queue(
                [
                    NewDelivery(
                        DeliveryKind.ADDRESS_CHANGED,
                        changed,
                        origin,
                        voids_earlier_link=False,
                        address=account.email,
                    )
                ]
            )
    return Changed(link.redirect_to)


@task("revert_address_change", Queue.HASH)
def revert_address_change(services: Services, origin: Origin, token: str) -> IssuedLink | BadLink:
    """Restores the old address, and voids the password and every session.

    It returns a reset link, since whoever changed the address knew the password.
    """
    receipt = reset_password.receipt_for(services, Purpose.REVERT, token, None)
    reset = services.keys.token(receipt)
    link = find_link(services, Purpose.REVERT, token)
    if (link and _revert(services, origin, link, receipt, reset)) or isinstance(
        reset_password.repeated(services, receipt), Changed
    ):
        return IssuedLink(reset, services.settings.link(Purpose.RESET, reset))
    return BadLink()


def _revert(services: Services, origin: Origin, link: Link, receipt: str, reset: str) -> bool:
    """Restores the old address, and replaces the password with one that nobody knows."""
    origin = origin.acting_as(link.account.username)
    if isinstance(unknown := services.accounts.prepare_password(link.account, random_token()), Refused):
        raise WriteFailed(unknown.message)
    with services.db.write():
        services.db.lock([link.account.id])
        if (account := services.accounts.by_id(link.account.id)) is None or not services.sessions.spend(
            link.key
        ):
            return False
        old_passwords.remember(services, [account])
        if account.has_password:
            services.old_passwords.add(account.id, services.sealer.seal_hash_of(account), forced=True)
        if not isinstance(locked := services.accounts.set_password(account, unknown, Reason.FORCED), Account):
            raise Unavailable("The app changed the account meanwhile.")
        account = locked
        # The app may have given the address to someone else. The intruder is still out.
        with suppress(Unsupported):
            account = (
                replace_address(services, origin, account, link.details["address"], verified=True) or account
            )
        services.sessions.void([account.id], ENDED_BY_A_PASSWORD)
        services.sessions.void_since(account.id, Purpose.REVERT, link.created_at)
        services.audit.record("password_changed", origin, account, how=Reason.FORCED)
        services.sessions.add_links(Purpose.RESET, [NewLink(reset, account, life=HOUR)])
        services.sessions.add_links(Purpose.RECEIPT, [NewLink(receipt, account)])
    return True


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
