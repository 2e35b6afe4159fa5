"""One step of a job at a time, whichever worker takes it.

Locks are taken in the one order that docs/architecture.md gives: the job comes before its accounts.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from sparekey.services import Services
from sparekey.storage.bulk_jobs import Job
from sparekey.storage.leases import Busy

WAIT_SECONDS = 1  # For another worker's step. That worker carries the job on anyway.


@contextmanager
def holding_job(services: Services, job_id: str) -> Iterator[Job | None]:
    """Holds a job as `holding` does accounts. It yields None if the job is gone, or another worker has it."""
    if services.accounts.is_remote:
        with leasing_job(services, job_id) as job:
            yield job
    else:
        with services.db.write():
            yield services.bulk_jobs.get(job_id, to_change=True)


@contextmanager
def leasing_job(services: Services, job_id: str) -> Iterator[Job | None]:
    """Holds a job by its lease, with no transaction open. An admin can still steer it meanwhile."""
    with ExitStack() as held:
        try:
            held.enter_context(services.leases.holding([f"job {job_id}"], WAIT_SECONDS))
            job = services.bulk_jobs.get(job_id)
        except Busy:
            job = None
        yield job
