"""A bench as an admin and a worker see it after a forced reset."""

import csv
import io
from collections import Counter

from sparekey.core.dsn import Bounce
from sparekey.flows import bounces
from sparekey.flows.bulk.report import report
from sparekey.flows.bulk.upkeep import UnreachedUpkeep
from sparekey.flows.deliveries import expire_overdue
from sparekey.storage.unreached import ALL_JOBS


def listed(bench, job=None):
    """By username, why each is unreached: of this job, or of all."""
    key = job.id if job else ALL_JOBS
    people = bench.services.unreached.page(key, counts := bench.services.unreached.counts(key), 0, 10_000)
    assert Counter(person.reason for person in people) == counts
    return {person.username: person.reason for person in people}


def report_rows(bench, job):
    text = b"".join(report(bench.services, bench.summary(job).job)).decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text)))


def work(bench):
    """Does what a worker does by itself every few seconds, except sending."""
    expire_overdue(bench.services)
    bench.advance()
    upkeep = UnreachedUpkeep(bench.services)
    while upkeep.run():
        pass
    bench.advance()


def bounce(bench, message):
    bench.run(bounces.record_bounce, Bounce([message.delivery.message_id], "550 5.1.1 No such user"))
