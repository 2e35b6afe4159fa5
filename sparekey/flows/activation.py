"""Ends a registration: by activating its account, or by dismissing it."""

from sparekey.core import addresses
from sparekey.core.account import Account
from sparekey.core.links import LINKS
from sparekey.core.values import Origin
from sparekey.flows import old_passwords
from sparekey.services import Services
from sparekey.stores.abilities import CanActivate, CanDelete, CanRegister, CanVerify


def activate(services: Services, origin: Origin, account: Account, *, verified: bool = False) -> None:
    """Lets the account sign in. `verified` says that its owner has just used a link that we mailed."""
    with services.db.write():
        if verified and (verifying := services.accounts.ability(CanVerify)):
            verifying.set_verified(account)
        if activating := services.accounts.ability(CanActivate):
            activating.set_active(account, True)
        services.registrations.close(account)
        services.unreached.review([account.id])
        services.audit.record("account_activated", origin, account)
        if verified and account.email and services.accounts.ability(CanRegister):
            _dismiss_other_registrations(services, account, account.email)


def _dismiss_other_registrations(services: Services, owner: Account, address: str) -> None:
    """Dismisses whoever else registered with this address, since they have turned out not to own it."""
    rivals = [account for account in services.accounts.by_address(address) if account.id != owner.id]
    waiting = services.registrations.among(rivals)
    for rival in rivals:
        if rival.id in waiting and not waiting[rival.id].invited:
            dismiss(services, rival)


def dismiss(services: Services, registered: Account) -> None:
    """Ends a registration that was never activated, and frees its address."""
    if deleting := services.accounts.ability(CanDelete):
        deleting.delete(registered)
        old_passwords.forget(services, [registered.id])
        # The name stays taken, since a freed one would reveal that the address was free.
        services.registrations.add(registered.username, None)
    elif registering := services.accounts.ability(CanRegister):
        registering.withdraw(registered, addresses.of_nobody())
        services.registrations.close(registered)
    services.sessions.void([registered.id], LINKS)
    services.help_requests.close([registered.id])
