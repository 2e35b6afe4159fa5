"""What `sparekey bulk-reset` prints of a job at its end."""

from collections.abc import Iterator

from sparekey.core import caveats
from sparekey.core.times import span
from sparekey.flows.bulk import advice, people
from sparekey.flows.bulk.single_lockouts import NOT_LOCKED
from sparekey.services import ShimServices
from sparekey.storage.bulk_counts import Summary
from sparekey.storage.bulk_jobs import JobState, LockoutState
from sparekey.storage.engine import CHUNK

SHOWN = 20  # People named for each reason. The report has them all.


def lines(services: ShimServices, summary: Summary) -> Iterator[str]:
    """Yields the job's counts, and then whatever needs the admin."""
    job = summary.job
    if job.state is JobState.DRAFT:
        yield "That was a dry run: nobody was locked or mailed."
    elif job.state is JobState.UNDONE:
        yield (
            f"Job {job.id} is undone: {summary.restored:,} have their old password back, "
            f"{summary.chosen:,} keep a new one, {summary.still_locked:,} are locked by another job."
        )
        still = services.bulk_jobs.items(job.id, CHUNK, lock=LockoutState.STILL_LOCKED)
        left = [row for row in services.unreached.rows_of([i.account_id or "" for i in still]) if row.job_id]
        for person in left[:SHOWN]:
            step = people.ADVICE[person.reason].next_step
            yield f"{person.username!r} is unreached in job {person.job_id}. {step}"
    else:
        yield (
            f"Job {job.id} is {job.state}: {summary.sent:,} sent, {summary.failed:,} failed, "
            f"{summary.skipped:,} skipped, {summary.pending:,} pending; "
            f"{summary.chosen:,} have a new password."
        )
        if warning := advice.about_not_locked(summary):
            yield "\n  ".join([warning, *(note for note in job.notes or [] if NOT_LOCKED in note)])
        for wait in people.waits(services, summary, SHOWN):
            yield f"{wait.username!r} waits {span(wait.until - services.clock())}: {wait.reason!r}"
        yield from _unreached(services, summary)
    if (summary.locked or summary.restored) and (warning := caveats.for_admin(services.accounts.caveats())):
        yield warning


def _unreached(services: ShimServices, summary: Summary) -> Iterator[str]:
    if not summary.unreached:
        return
    yield f"{summary.unreached:,} unreached: locked out, with no live link and no mail on its way."
    for why, count in summary.unreached_because.items():
        yield f"  {people.ADVICE[why].reason} ({count:,}). {people.ADVICE[why].next_step}"
        for person in services.unreached.page(summary.job.id, {why: count}, 0, SHOWN):
            yield "    " + " ".join(map(repr, filter(None, (person.username, person.address, person.reply))))
        if count > SHOWN:
            yield f"    and {count - SHOWN:,} more, whom --report names"
    if count := people.to_retry(services, summary):
        yield f"`sparekey bulk-reset --job {summary.job.id} --do retry` mails {count:,} of them."
