"""A job's report, as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Iterator

from sparekey.core.times import moment
from sparekey.flows.bulk import people
from sparekey.lists.report import name_cell, report_cell
from sparekey.services import ShimServices
from sparekey.storage.bulk_jobs import SKIPPED, TO_MAIL, Job, JobState, LockoutState

COLUMNS = (
    "username",
    "email",
    "outcome",
    "reason",
    "smtp_reply",
    "locked",
    "new_password_at",
    "listed_as",
    "undo",
    "standing",
    "unreached_because",
    "next_step",
)
_NAMES = ("username", "listed_as")


def report(services: ShimServices, job: Job) -> Iterator[bytes]:
    """Yields the job's report as CSV, in chunks, with one row for each item."""
    yield _lines([COLUMNS]).encode("utf-8-sig")  # without the mark, Excel reads it as cp1252
    is_draft = job.state is JobState.DRAFT
    for items in services.bulk_jobs.walk(job.id):
        found = (
            [people.Status(item, None, None) for item in items]
            if is_draft
            else people.statuses(services, items)
        )
        yield _lines(_cells(status, is_draft) for status in found).encode()


def _cells(status: people.Status, is_draft: bool) -> list[str]:
    item, standing, unreached = status
    skipped = item.state in SKIPPED
    locked = (LockoutState.DUE,) if is_draft else (LockoutState.DONE, LockoutState.STILL_LOCKED)
    cells = (
        item.username or item.entry,
        item.address,
        "skipped" if skipped else "pending" if item.state in TO_MAIL else item.state,
        item.state if skipped else "not_locked" if item.lock == LockoutState.FAILED else None,
        item.reply,
        "yes" if item.lock in locked else "no",
        moment(item.chosen_at).isoformat(timespec="seconds") if item.chosen_at else None,
        item.entry,
        None if item.lock in (LockoutState.DUE, LockoutState.DONE, LockoutState.FAILED) else item.lock,
        standing,
        unreached.reason if unreached else None,
        people.ADVICE[unreached.reason].next_step if unreached else None,
    )
    return [
        (name_cell if column in _NAMES else report_cell)(cell) if cell else ""
        for column, cell in zip(COLUMNS, cells, strict=True)
    ]


def _lines(rows: Iterable[Iterable[str]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()
