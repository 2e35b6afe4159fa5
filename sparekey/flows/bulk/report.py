"""A job's report, as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Iterator

from sparekey.core.times import moment
from sparekey.lists.report import report_cell
from sparekey.storage.bulk_jobs import SKIPPED, BulkJobs, Item, ItemState, LockoutState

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
)


def report(jobs: BulkJobs, job_id: str) -> Iterator[bytes]:
    """Yields the job's report as CSV, in chunks, with one row for each item."""
    yield _lines([COLUMNS]).encode("utf-8-sig")  # without the mark, Excel reads it as cp1252
    for chunk in jobs.walk(job_id):
        yield _lines(map(_cells, chunk)).encode()


def _cells(item: Item) -> list[str]:
    skipped = item.state in SKIPPED
    cells = (
        item.username or item.entry,
        item.address,
        "skipped"
        if skipped
        else "pending"
        if item.state in (ItemState.QUEUED, ItemState.WAITING)
        else item.state,
        item.state if skipped else "not_locked" if item.lock == LockoutState.FAILED else None,
        item.reply,
        "yes" if item.lock in (LockoutState.DONE, LockoutState.STILL_LOCKED) else "no",
        moment(item.chosen_at).isoformat(timespec="seconds") if item.chosen_at else None,
        item.entry,
        None if item.lock in (LockoutState.DUE, LockoutState.DONE, LockoutState.FAILED) else item.lock,
    )
    return [report_cell(cell or "") for cell in cells]


def _lines(rows: Iterable[Iterable[str]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()
