"""The one way by which an account gets a new password, whoever asks."""

import secrets
from collections.abc import Sequence
from enum import StrEnum

from sparekey.core import addresses
from sparekey.core.account import Account
from sparekey.core.kinds import Kind
from sparekey.core.links import ENDED_BY_A_PASSWORD, LINKS, Purpose
from sparekey.core.values import Origin
from sparekey.flows import old_passwords
from sparekey.services import Services
from sparekey.storage.deliveries import NewDelivery
from sparekey.storage.sessions import NewLink, Session
from sparekey.stores.protocol import Ability, Change


class How(StrEnum):
    RESET = "reset"
    CHANGE = "change"
    FIRST = "first"  # ends no session
    ACTIVATION = "activation"  # needs no notice: its owner has just come from our mail
    ADMIN = "admin"


def lock_if_unchanged(s: Services, account: Account) -> bool:
    """Locks the account and its address until the commit. False if it has changed since it was read."""
    s.db.lock([account.id, *([addresses.key(account.email)] if account.email else [])])
    now = s.accounts.by_id(account.id)
    return now is not None and (now.stamp, now.active) == (account.stamp, account.active)


def replace_passwords(
    s: Services,
    origin: Origin,
    accounts: Sequence[Account],
    password_hash: str,
    how: How,
    keeping: str | None = None,
) -> list[Account]:
    """Returns the accounts as they now are, without any that changed since they were read.

    An attached store commits before we do. If we crash between the two, the new hash has
    already changed the account's stamp, and with it every link and session is dead.
    """
    with s.db.write():
        s.db.lock(account.id for account in accounts)
        recovery = how in (How.RESET, How.ADMIN)
        change = Change(password_hash, sign_out=how is not How.FIRST, recovery=recovery, sparing=keeping)
        changed = s.accounts.update(accounts, change)
        ids = [account.id for account in changed]
        s.sessions.void(ids, LINKS if how is How.FIRST else ENDED_BY_A_PASSWORD, sparing=keeping)
        if keeping and changed:
            s.sessions.carry_over(accounts[0], changed[0])
        s.audit.record_all("password_changed", [(origin, account) for account in changed], how=how)
        old_passwords.remember(s, [account for account in accounts if account.id in ids])
        s.throttle.forget(changed)
        s.help_requests.close(ids)
        s.bulk_jobs.note_chosen(ids)
        if how is not How.ACTIVATION and s.can_mail:
            s.outbox.queue(
                [NewDelivery(Kind.PASSWORD_CHANGED, account, origin) for account in changed if account.email]
            )
    return changed


def replace_by_link(
    s: Services, origin: Origin, link: Session, password: str | None, how: How, receipt: str | None = None
) -> bool:
    """Spends a link. One that was mailed also proves the address. False if someone else was faster."""
    password_hash = None if password is None else s.hasher.make(password)
    account, origin = link.account, origin.acting_as(link.account.username)
    with s.db.write():
        if not (lock_if_unchanged(s, account) and s.sessions.spend(link.key)):
            return False
        if password_hash is not None:
            if not (changed := replace_passwords(s, origin, [account], password_hash, how)):
                return False
            account = changed[0]
        is_proof = not link.details.get("handed_over")
        if how is How.ACTIVATION or s.registrations.of(account):
            activate(s, origin, account, verified=is_proof or None)
        elif is_proof and s.accounts.scheme.own and not account.verified:
            s.accounts.update([account], Change(verified=True))
        if is_proof:
            s.registrations.clear_unproven([account.id])
        if receipt:
            s.sessions.add_links(Purpose.RECEIPT, [NewLink(receipt, account, link.redirect_to)])
    return True


def activate(s: Services, origin: Origin, account: Account, *, verified: bool | None = None) -> None:
    with s.db.write():
        s.accounts.update([account], Change(active=True, verified=verified))
        s.registrations.close(account)
        s.audit.record("account_activated", origin, account)
        if verified and account.email:
            _dismiss_other_registrations(s, account, account.email)


def _dismiss_other_registrations(s: Services, owner: Account, address: str) -> None:
    """Whoever else registered with this address has turned out not to own it."""
    rivals = [account for account in s.accounts.by_address(address) if account.id != owner.id]
    waiting = s.registrations.among(rivals)
    for rival in rivals:
        if rival.id in waiting and not waiting[rival.id].invited:
            dismiss(s, rival)


def dismiss(s: Services, registered: Account) -> None:
    """Ends a registration that was never activated, and frees its address."""
    if Ability.DELETE in s.accounts.abilities:
        s.accounts.delete(registered)
        old_passwords.forget(s, [registered.id])
        s.registrations.add(registered.username, None)  # A freed name would reveal that the address was free.
    else:
        nowhere = f"{secrets.token_hex(8)}@unclaimed.invalid"  # The app may require a unique address.
        s.accounts.update([registered], Change(s.accounts.scheme.unmatchable(), email=nowhere))
        s.registrations.close(registered)
    s.sessions.void([registered.id], LINKS)
    s.help_requests.close([registered.id])
