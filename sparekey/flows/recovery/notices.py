"""Tells an account's addresses that its way back has changed, with a link that takes the change back."""

from typing import Literal

from sparekey.core import addresses
from sparekey.core.account import Account
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.values import Origin
from sparekey.flows.recovery.contacts import one_with_recovery
from sparekey.services import Services
from sparekey.storage.deliveries import NewDelivery

RecoveryChange = Literal["address", "removed", "code", "own_address"]


def notify(
    services: Services, origin: Origin, account: Account, change: RecoveryChange, new: str | None = None
) -> None:
    """Mails each address that the account has. Give it as it was, before the change is stored.

    Of a change of its own address only the recovery address is told, since the old one has its own notice.
    """
    reached = one_with_recovery(services, account)
    can_restore = services.settings.may_change_address and not services.accounts.is_remote
    for address in reached.addresses if services.can_mail else ():
        if change == "own_address" and address in account.addresses:
            continue
        restores = change == "own_address" or (address == account.email and can_restore)
        details = {"address": address, "fingerprint": account.fingerprint}
        notice = NewDelivery(
            DeliveryKind.RECOVERY_CHANGED,
            reached.reached_at(address),
            origin,
            details={"change": change, "new_address": new and addresses.masked(new)},
            voids_earlier_link=False,
            link_details=details | ({"own_address": account.email or ""} if restores else {}),
        )
        services.outbox.queue([notice])  # One at a time, since a batch keeps one link for each account.
