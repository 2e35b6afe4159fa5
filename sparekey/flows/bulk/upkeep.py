"""Keeps the list of the unreached true where no flow of ours acts: a link expires, or the app changes."""

from typing import ClassVar

import msgspec

from sparekey.flows.old_passwords import end_outdated_lockouts
from sparekey.services import Services
from sparekey.storage.bulk_jobs import ItemState, JobState
from sparekey.storage.engine import CHUNK
from sparekey.storage.unreached import Why

SWEEP_SECONDS = 5  # Between two chunks of lockouts that are compared with their accounts.
AT_ONCE = 5 * CHUNK  # The most accounts that an admin's action reviews before it answers.


class Sweeps(msgspec.Struct):
    """How many sweeps at full speed were asked for, and done. The first fills the list after an upgrade."""

    stored_as: ClassVar[str] = "Sweeps"

    asked: int = 1
    done: int = 0


def review_cancelled(services: Services, job_id: str) -> None:
    """Reviews those whose mail the job has dropped. If they are many, a worker does the rest."""
    items = services.bulk_jobs.items(job_id, AT_ONCE, state=ItemState.CANCELLED)
    services.unreached.review(item.account_id for item in items if item.account_id)
    if len(items) == AT_ONCE:
        with services.shared.changing(Sweeps) as sweeps:
            sweeps.asked += 1


def run_again(services: Services, job_id: str) -> None:
    """Lets a job go on whose mail is pending again. The caller holds its row."""
    job = services.bulk_jobs.get(job_id)
    if job and job.state in (JobState.DONE, JobState.CANCELLED):
        services.bulk_jobs.update(job_id, state=JobState.RUNNING, ended_at=None, paced_until=services.clock())
    services.unreached.clear_pending(job_id)


class UnreachedUpkeep:
    """Lists those whose link has expired, and goes round all lockouts, a chunk at a time."""

    def __init__(self, services: Services) -> None:
        self._services, self._after, self._swept_at, self._asked = services, "", 0.0, 0

    def run(self) -> bool:
        """Takes one step. Returns whether there is more to do at once."""
        services = self._services
        more, sweeps = services.sessions.drop_expired_of_locked() == CHUNK, services.shared.get(Sweeps)
        if (hurry := sweeps.done < sweeps.asked) and self._asked != sweeps.asked:
            self._after, self._asked = "", sweeps.asked
        if hurry or abs(services.clock() - self._swept_at) >= SWEEP_SECONDS:
            self._sweep(ids := services.lockouts.ids_after(self._after))
            self._after, self._swept_at = ids[-1] if len(ids) == CHUNK else "", services.clock()
            if hurry and not self._after:
                with services.shared.changing(Sweeps) as stored:
                    stored.done = max(stored.done, self._asked)
        self._queue_withdrawn_mail()
        return more or (hurry and bool(self._after))

    def _sweep(self, ids: list[str]) -> None:
        """Corrects the list for these accounts. Only the hourly `reconcile` asks a remote store."""
        services = self._services
        if not ids:
            return
        accounts = {} if services.accounts.is_remote else services.accounts.by_ids(ids)
        if not services.accounts.is_remote:
            lockouts = services.lockouts.of(ids)
            changed = [
                key for key, each in lockouts.items() if key in accounts and not each.is_on(accounts[key])
            ]
            if ended := [key for key in changed if lockouts[key].holders]:
                end_outdated_lockouts(services, ended)
        services.unreached.review(services.unreached.outdated(ids, accounts))

    def _queue_withdrawn_mail(self) -> None:
        """Mails those who lost their address or were deactivated while their mail waited, and are back."""
        services = self._services
        for job_id in services.bulk_jobs.with_unreached(Why.MAIL_WITHDRAWN):
            with services.db.write():
                job = services.bulk_jobs.get(job_id, to_change=True)
                goes_on = job and job.state in (JobState.RUNNING, JobState.PAUSED, JobState.DONE)
                if goes_on and services.bulk_jobs.retry_unreached(job_id, Why.MAIL_WITHDRAWN):
                    run_again(services, job_id)
