"""Closes the ways back in that someone may have opened while they held a password."""

import math
from collections.abc import Callable, Collection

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


def distrust_at_reset(services: Services, origin: Origin, account: Account, link: Link | None) -> None:
    """Closes what was opened in the last 7 days. `link` is the one that the reset came through, if any.

    If that is itself new, the intruder may be the one who resets. So a recovery address that it went to is
    trusted with whatever is older, and the account's own addresses keep their take-back links.
    """
    details, recently = link.details if link else {}, services.clock() - DISTRUSTED_SECONDS
    since = max(recently, details.get("recovery", 0))
    is_new = max(since, details.get("by_recovery_code", 0)) > recently

    def ends(each: StoredLink) -> bool:
        if "recovery" in each.details:
            return bool(each.details["recovery"] > since)
        return is_about_recovery(each) and not is_new  # The password may have opened that mailbox too.

    _distrust(services, origin, [account], since, ends)


def distrust_at_lockout(services: Services, job: Job, accounts: Collection[Account]) -> None:
    """Closes what was opened since the job's date. No take-back link about recovery outlives a lockout."""
    _distrust(services, job.origin, accounts, since := since_for_job(job), is_about_recovery)
    _distrust_former_addresses(services, accounts, since)


def is_about_recovery(link: Link | StoredLink) -> bool:
    """Whether a take-back link comes from `notices.py`, and did not go to a former address of the account."""
    return "fingerprint" in link.details


def _distrust(
    services: Services,
    origin: Origin,
    accounts: Collection[Account],
    since: float,
    ends: Callable[[StoredLink], bool],
) -> None:
    """Ends the codes and these take-back links, and undoes what was done to recovery addresses since."""
    ids = [account.id for account in accounts]
    services.recovery_codes.drop(ids)
    if dropped := services.recovery_addresses.distrust(ids, since):
        cases = [(origin, account) for account in accounts if account.id in dropped]
        services.audit.record_all("recovery_address_dropped", cases)
    services.sessions.void_if(ids, [Purpose.REVERT], ends)


def _distrust_former_addresses(services: Services, accounts: Collection[Account], since: float) -> None:
    """Voids the take-back links of addresses that accounts have had only in passing, after `since`.

    That is safe only for an account that has its earlier address again. On any other, the holder of
    such a link may be the owner.
    """
    before = services.history.addresses_before(since)
    trusted = {
        a.id: addresses.key(a.email or "") for a in accounts if a.id in before and not has_changed(a, before)
    }

    def went_to_another(link: StoredLink) -> bool:
        return addresses.key(link.details["address"]) != trusted[link.account_id]

    if trusted:
        services.sessions.void_if(trusted, [Purpose.REVERT], went_to_another)


def has_changed(account: Account, before: dict[str, str]) -> bool:
    """Returns whether the account's address differs from the one that `History.addresses_before` gave."""
    return account.id in before and addresses.key(before[account.id]) != addresses.key(account.email or "")
