"""The holder of a password replaces or removes its account's recovery address.

Asking for a new one and confirming it are the steps of `change_address.py`.
"""

from collections.abc import Collection

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core import addresses
from sparekey.core.account import Account
from sparekey.core.languages import N_
from sparekey.core.links import Purpose
from sparekey.core.values import Origin
from sparekey.flows.change_password import with_current_password
from sparekey.flows.outcomes import Conflict, Done, Throttled, WrongPassword
from sparekey.flows.recovery.notices import notify
from sparekey.flows.sign_in import Caller
from sparekey.services import Services, ShimServices
from sparekey.storage.recovery_addresses import RecoveryAddress
from sparekey.storage.recovery_codes import RecoveryCode

OFF = Conflict("off", N_("This kind of recovery is not turned on here."))
NEEDS_ADMIN = Conflict("off", N_("Only an administrator can reset the password of this account."))


def is_offered(services: ShimServices) -> bool:
    """Returns whether people can add a recovery address, which takes the setting and a relay."""
    return services.settings.recovery_addresses and services.can_mail


def ways_back(
    services: ShimServices, account: Account | None
) -> tuple[RecoveryAddress | None, RecoveryCode | None]:
    """Returns the account's recovery address and recovery code, where it has them and they are turned on."""
    if account is None:
        return None, None
    chosen = services.settings
    return (
        services.recovery_addresses.of([account]).get(account.id) if chosen.recovery_addresses else None,
        services.recovery_codes.of([account]).get(account.id) if chosen.recovery_codes else None,
    )


@task("remove_recovery_address", Queue.HASH)
def remove_recovery_address(
    services: Services, origin: Origin, caller: Caller, password: str
) -> Done | WrongPassword | Throttled | Conflict:
    """Checks the caller's password, and removes their recovery address."""
    if not services.settings.recovery_addresses:
        return OFF

    def remove(account: Account) -> Done:
        replace_recovery_address(services, origin, account, None)
        return Done()

    return with_current_password(services, origin, caller, password, remove)


def replace_recovery_address(
    services: Services, origin: Origin, account: Account, address: str | None
) -> None:
    """Sets or removes the recovery address, and tells the addresses that the account had until now.

    Confirming the present one again changes nothing, so that it does not count as newly added.
    """
    kept = services.recovery_addresses.of([account]).get(account.id)
    old = kept.address if kept else None
    void_links(services, [account.id])
    if addresses.key(old or "") != addresses.key(address or ""):
        notify(services, origin, account, "address" if address else "removed", address)
        services.recovery_addresses.put_by_holder(account, address, services.clock())
        services.audit.record("recovery_address_changed", origin, account, old=old, new=address)


def void_links(services: Services, account_ids: Collection[str]) -> None:
    """Voids the links that went to the accounts' recovery addresses, and those that would add another."""
    services.sessions.void(account_ids, [Purpose.RECOVERY, Purpose.ENROL])
    mailed = Purpose.RESET, Purpose.ACTIVATE
    services.sessions.void_if(account_ids, mailed, lambda link: "recovery" in link.details)
