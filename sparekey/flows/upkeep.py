"""A worker's health check, and the pruning of old rows."""

from typing import Literal

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.times import DAY
from sparekey.core.values import Origin, Value
from sparekey.flows.outcomes import Done
from sparekey.flows.registration import prune_registrations
from sparekey.services import Services


class Unreadable(Value, frozen=True, tag="Unreadable"):
    """A worker cannot read from one of the databases."""

    part: Literal["database", "accounts"]
    reason: str


@task("ping", Queue.INTERACTIVE)
def ping(services: Services, origin: Origin) -> Done | Unreadable:
    """Reads from both databases, and says which one fails. A remote store has the `WriteProbe` alone."""
    try:
        services.help_requests.page(limit=1)
    except Unavailable as error:
        return Unreadable("database", str(error))
    try:
        if not services.accounts.is_remote:
            services.accounts.by_name("")
    except (Unavailable, Problem) as error:
        return Unreadable("accounts", str(error))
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
