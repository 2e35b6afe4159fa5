"""A worker's health check, and the pruning of old rows."""

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core.times import DAY
from sparekey.core.values import Origin
from sparekey.flows.outcomes import Done
from sparekey.flows.registration import prune_registrations
from sparekey.services import Services


@task("ping", Queue.INTERACTIVE)
def ping(services: Services, origin: Origin) -> Done:
    """Reads from both databases, which raise if they are down. A remote store has the `WriteProbe` alone."""
    services.help_requests.page(limit=1)
    if not services.accounts.is_remote:
        services.accounts.by_name("")
    return Done()


def prune(services: Services) -> None:
    """Deletes expired tokens, counters and registrations, and history older than RETENTION_DAYS."""
    before = services.clock() - services.settings.retention_days * DAY
    services.sessions.prune()
    services.throttle.prune()
    services.outbox.prune(before)
    services.audit.prune(before)
    services.bulk_jobs.prune(before)
    prune_registrations(services)
