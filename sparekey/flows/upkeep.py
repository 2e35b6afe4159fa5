"""Proof of life, and clearing away what is old."""

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core.times import DAY
from sparekey.core.values import Origin
from sparekey.flows.outcomes import Done
from sparekey.flows.registration import prune_registrations
from sparekey.services import Services


@task("ping", Queue.MAIL)
def ping(s: Services, origin: Origin) -> Done:
    """Reads from both databases, which raise if they are down."""
    s.help_requests.page(limit=1)
    s.accounts.by_name("")
    return Done()


def prune(s: Services) -> None:
    before = s.clock() - s.settings.retention_days * DAY
    s.sessions.prune()
    s.throttle.prune()
    s.outbox.prune(before)
    s.audit.prune(before)
    s.bulk_jobs.prune(before)
    prune_registrations(s)
