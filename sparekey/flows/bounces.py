"""Records a bounce: a report that a mail which the relay took did not arrive."""

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core.dsn import Bounce
from sparekey.core.values import Origin, Value
from sparekey.flows.deliveries import Result, Verdict, record_results
from sparekey.flows.outcomes import Done
from sparekey.services import Services


class Ignored(Value, frozen=True, tag="Ignored"):
    """The report is about no mail of ours, or was recorded before."""


@task("record_bounce", Queue.BULK)
def record_bounce(services: Services, origin: Origin, bounce: Bounce) -> Done | Ignored:
    """Marks the mail that the report names as bounced, and voids its link."""
    with services.db.write():
        if (delivery := services.outbox.by_message_id(bounce.message_ids)) is None:
            return Ignored()
        record_results(services, [Result(delivery, Verdict.BOUNCED, f"Bounced: {bounce.reason}")])
    return Done()
