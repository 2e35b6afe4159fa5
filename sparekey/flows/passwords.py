"""The one way by which an account gets a new password, whoever asks."""

import secrets
from collections.abc import Sequence
from enum import StrEnum

from sparekey.core import addresses
from sparekey.core.account import Account
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.links import ENDED_BY_A_PASSWORD, LINKS, Purpose
from sparekey.core.values import Origin
from sparekey.flows import old_passwords
from sparekey.services import Services
from sparekey.storage.deliveries import NewDelivery
from sparekey.storage.sessions import Link, NewLink
from sparekey.stores.protocol import Ability, AccountChange


class Reason(StrEnum):
    RESET = "reset"
    CHANGE = "change"
    FIRST = "first"  # ends no session
    ACTIVATION = "activation"  # needs no notice: its owner has just come from our mail
    ADMIN = "admin"


def db_lock_if_unchanged(services: Services, account: Account) -> bool:
    """Locks the account and its address until the commit. False if it has changed since it was read."""
    services.db.lock([account.id, *map(addresses.key, account.addresses)])
    now = services.accounts.by_id(account.id)
    return now is not None and (now.stamp, now.active) == (account.stamp, account.active)


def replace_passwords(
    services: Services,
    origin: Origin,
    accounts: Sequence[Account],
    password_hash: str,
    reason: Reason,
    keeping: str | None = None,
) -> list[Account]:
    """Returns the accounts as they now are, without any that changed since they were read.

    An attached store commits before we do. If we crash between the two, the new hash has
    already changed the account's stamp, and with it every link and session is dead.
    """
    with services.db.write():
        services.db.lock(account.id for account in accounts)
        recovery = reason in (Reason.RESET, Reason.ADMIN)
        change = AccountChange(
            password_hash, sign_out=reason is not Reason.FIRST, recovery=recovery, sparing=keeping
        )
        changed = services.accounts.update(accounts, change)
        ids = [account.id for account in changed]
        services.sessions.void(ids, LINKS if reason is Reason.FIRST else ENDED_BY_A_PASSWORD, sparing=keeping)
        if keeping and changed:
            services.sessions.carry_over(accounts[0], changed[0])
        services.audit.record_all("password_changed", [(origin, account) for account in changed], how=reason)
        old_passwords.remember(services, [account for account in accounts if account.id in ids])
        services.throttle.forget(changed)
        services.help_requests.close(ids)
        services.bulk_jobs.note_chosen(ids)
        if reason is not Reason.ACTIVATION and services.can_mail:
            services.outbox.queue(
                [
                    NewDelivery(DeliveryKind.PASSWORD_CHANGED, account.reached_at(address), origin)
                    for account in changed
                    for address in account.addresses
                ]
            )
    return changed


def replace_by_link(
    services: Services,
    origin: Origin,
    link: Link,
    password: str | None,
    reason: Reason,
    receipt: str | None = None,
) -> bool:
    """Spends a link. One that was mailed also proves the address. False if someone else was faster."""
    password_hash = None if password is None else services.hasher.make(password)
    account, origin = link.account, origin.acting_as(link.account.username)
    with services.db.write():
        if not (db_lock_if_unchanged(services, account) and services.sessions.spend(link.key)):
            return False
        if password_hash is not None:
            if not (changed := replace_passwords(services, origin, [account], password_hash, reason)):
                return False
            account = changed[0]
        is_proof = not link.details.get("handed_over")
        if reason is Reason.ACTIVATION or services.registrations.of(account):
            activate(services, origin, account, verified=is_proof or None)
        elif is_proof and services.accounts.scheme.own and not account.verified:
            services.accounts.update([account], AccountChange(verified=True))
        if is_proof:
            services.registrations.clear_unproven([account.id])
        if receipt:
            services.sessions.add_links(Purpose.RECEIPT, [NewLink(receipt, account, link.redirect_to)])
    return True


def activate(services: Services, origin: Origin, account: Account, *, verified: bool | None = None) -> None:
    with services.db.write():
        services.accounts.update([account], AccountChange(active=True, verified=verified))
        services.registrations.close(account)
        services.audit.record("account_activated", origin, account)
        if verified and account.email:
            _dismiss_other_registrations(services, account, account.email)


def _dismiss_other_registrations(services: Services, owner: Account, address: str) -> None:
    """Whoever else registered with this address has turned out not to own it."""
    rivals = [account for account in services.accounts.by_address(address) if account.id != owner.id]
    waiting = services.registrations.among(rivals)
    for rival in rivals:
        if rival.id in waiting and not waiting[rival.id].invited:
            dismiss(services, rival)


def dismiss(services: Services, registered: Account) -> None:
    """Ends a registration that was never activated, and frees its address."""
    if Ability.DELETE in services.accounts.abilities:
        services.accounts.delete(registered)
        old_passwords.forget(services, [registered.id])
        services.registrations.add(
            registered.username, None
        )  # A freed name would reveal that the address was free.
    else:
        nowhere = f"{secrets.token_hex(8)}@unclaimed.invalid"  # The app may require a unique address.
        services.accounts.update(
            [registered], AccountChange(services.accounts.scheme.unmatchable(), email=nowhere)
        )
        services.registrations.close(registered)
    services.sessions.void([registered.id], LINKS)
    services.help_requests.close([registered.id])
