"""Closes the ways back in that someone may have opened while they held a password."""

import math
from collections.abc import Collection

from sparekey.core import addresses
from sparekey.core.account import Account
from sparekey.core.links import Purpose
from sparekey.core.times import DAY
from sparekey.core.values import Origin
from sparekey.services import Services
from sparekey.storage.bulk_jobs import Job
from sparekey.storage.sessions import Link, StoredLink

DISTRUSTED_SECONDS = 7 * DAY  # How far back a reset looks. It is also the life of a take-back link.


def since_for_job(job: Job) -> float:
    """Returns the time after which a job distrusts what holders of passwords did. Only a forced one does."""
    return (job.distrust_since or job.created_at - DISTRUSTED_SECONDS) if job.force else math.inf


def since_for(services: Services, link: Link | None = None) -> float:
    """Returns the time after which a reset distrusts what the password's holder did.

    A recovery address that the reset came through is trusted, and so is whatever is older than it.
    """
    through: float = link.details.get("recovery", 0) if link else 0
    return max(services.clock() - DISTRUSTED_SECONDS, through)


def distrust(services: Services, origin: Origin, accounts: Collection[Account], since: float) -> None:
    """Ends the accounts' codes, and drops the addresses that holders of the passwords added after `since`.

    The take-back links that went to such an address end too, even if it has been replaced.
    """
    ids = [account.id for account in accounts]
    services.recovery_codes.drop(ids)
    if dropped := services.recovery_addresses.distrust(ids, since):
        cases = [(origin, account) for account in accounts if account.id in dropped]
        services.audit.record_all("recovery_address_dropped", cases)
    services.sessions.void_if(ids, [Purpose.REVERT], lambda link: link.details.get("recovery", 0) > since)


def distrust_former_addresses(services: Services, accounts: Collection[Account], since: float) -> None:
    """Voids the take-back links of addresses that accounts have had only in passing, after `since`.

    That is safe only for an account that has its earlier address again. On any other, the holder of
    such a link may be the owner.
    """
    before = services.history.addresses_before(since)
    trusted = {
        a.id: addresses.key(a.email or "") for a in accounts if a.id in before and not has_changed(a, before)
    }

    def went_to_another(link: StoredLink) -> bool:
        return (
            "recovery" not in link.details
            and addresses.key(link.details["address"]) != trusted[link.account_id]
        )

    if trusted:
        services.sessions.void_if(trusted, [Purpose.REVERT], went_to_another)


def has_changed(account: Account, before: dict[str, str]) -> bool:
    """Returns whether the account's address differs from the one that `History.addresses_before` gave."""
    return account.id in before and addresses.key(before[account.id]) != addresses.key(account.email or "")
