"""The addresses in a forced job that whoever knew the passwords may have put there."""

from collections.abc import Collection, Iterator

from sparekey.core.account import Account
from sparekey.core.times import moment
from sparekey.flows.recovery.distrust import has_changed, since_for_job
from sparekey.services import ShimServices
from sparekey.storage.bulk_jobs import Distrusted, Job

MAX_NAMED = 20


class Suspects:
    """Counts them while a draft is made."""

    def __init__(self, services: ShimServices, job: Job) -> None:
        self._services, self._since = services, since_for_job(job)
        self._before = services.history.addresses_before(self._since) if job.force else {}
        self.found = Distrusted(recovery=0, changed=0, names=[])

    def count(self, to_lock: Collection[Account]) -> None:
        if self._services.settings.recovery_addresses and to_lock:
            kept = self._services.recovery_addresses.of(to_lock).values()
            self.found["recovery"] += sum(each.contact.added_at > self._since for each in kept)
        changed = [account.username for account in to_lock if has_changed(account, self._before)]
        self.found["changed"] += len(changed)
        self.found["names"] = (self.found["names"] + changed)[:MAX_NAMED]


def note_late_changes(services: ShimServices, job: Job, locked: Collection[Account]) -> None:
    """Adds a note to the job for each account whose own address was changed after the preview."""
    before = services.history.addresses_before(job.created_at)
    if late := [account.username for account in locked if has_changed(account, before)]:
        notes = (services.bulk_jobs.get(job.id, to_change=True) or job).notes or []
        said = "was changed after the preview, and gets the link. Check that it is the owner's."
        notes += [f"The address of {name!r} {said}" for name in late]
        services.bulk_jobs.update(job.id, notes=notes[: 5 * MAX_NAMED])


def warnings(job: Job) -> Iterator[str]:
    """Yields what the admin should know of them."""
    if not (job.force and (found := job.distrusted)):
        return
    since = moment(since_for_job(job)).strftime("%Y-%m-%d %H:%M UTC")
    if found["recovery"]:
        yield (
            f"Recovery addresses added with the password since {since}: {found['recovery']:,}. "
            "Locking drops them, and they get no mail."
        )
    if found["changed"]:
        names = ", ".join(map(repr, found["names"])) + " and others" * (found["changed"] > MAX_NAMED)
        yield (
            f"Accounts whose own address was changed here since {since}: {found['changed']:,} ({names}). "
            "Their link goes to the new address, so correct any that is not the owner's before you start. "
            "The audit trail has the old ones."
        )
