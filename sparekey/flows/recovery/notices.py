"""Tells an account's addresses that its way back has changed, with a link that takes the change back."""

from typing import Literal

from sparekey.core import addresses
from sparekey.core.account import Account
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.values import Origin
from sparekey.flows.recovery.contacts import one_with_recovery
from sparekey.services import Services
from sparekey.storage.deliveries import NewDelivery

RecoveryChange = Literal["address", "removed", "code"]


def notify(
    services: Services, origin: Origin, account: Account, change: RecoveryChange, new: str | None = None
) -> None:
    """Mails each address that the account has now. Call it before a change of its recovery address."""
    reached = one_with_recovery(services, account)
    for address in reached.addresses if services.can_mail else ():
        is_main = (
            address == account.email
            and services.settings.may_change_address
            and not services.accounts.is_remote
        )
        notice = NewDelivery(
            DeliveryKind.RECOVERY_CHANGED,
            reached.reached_at(address),
            origin,
            details={"change": change, "new_address": new and addresses.masked(new)},
            voids_earlier_link=False,
            link_details={"address": address, "is_main": is_main, "fingerprint": account.fingerprint},
        )
        services.outbox.queue([notice])  # One at a time, since a batch keeps one link for each account.
