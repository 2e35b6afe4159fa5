"""Records a bounce: a report that a mail which the relay took did not arrive."""

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core.dsn import Bounce
from sparekey.core.values import Origin, Value
from sparekey.flows import bounce_hold
from sparekey.flows.bulk.upkeep import run_again
from sparekey.flows.deliveries import Result, Verdict, record_results
from sparekey.flows.outcomes import Done
from sparekey.services import Services
from sparekey.storage.bulk_jobs import ItemState, Job, JobState
from sparekey.storage.deliveries import Delivery

_GOES_ON = (JobState.RUNNING, JobState.PAUSED, JobState.DONE)


class Ignored(Value, frozen=True, tag="Ignored"):
    """The report is about no mail of ours, or was recorded before."""


@task("record_bounce", Queue.BULK)
def record_bounce(services: Services, origin: Origin, bounce: Bounce) -> Done | Ignored:
    """Marks the mail that the report names as bounced, and voids its link.

    If a job's mail has bounced for a limit of our own account, the job is held and will send it again.
    """
    limited = services.outbox.by_message_id(bounce.message_ids) if bounce_hold.is_about_us(bounce) else None
    with services.db.write():
        # A job's row is locked before any of its mail.
        job = services.bulk_jobs.get(limited.job_id, to_change=True) if limited and limited.job_id else None
        if (delivery := services.outbox.by_message_id(bounce.message_ids)) is None:
            return Ignored()
        record_results(services, [Result(delivery, Verdict.BOUNCED, f"Bounced: {bounce.reason}")])
        if job and job.id == delivery.job_id and job.state in _GOES_ON:
            _send_again(services, job, delivery, bounce)
    return Done()


def _send_again(services: Services, job: Job, delivery: Delivery, bounce: Bounce) -> None:
    if not (delivery.item_id and services.outbox.is_latest(delivery)):
        return
    if bounce_hold.start(services, delivery.item_id, bounce.reason):
        services.bulk_jobs.set_items([delivery.item_id], state=ItemState.PENDING, reply=None, due_at=None)
        run_again(services, job.id)
