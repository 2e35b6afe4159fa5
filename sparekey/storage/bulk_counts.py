"""How far a bulk job has come, counted without reading all of its items."""

from collections import Counter
from enum import StrEnum
from itertools import accumulate
from typing import Any, NamedTuple

import sqlalchemy as sa

from sparekey.core.times import HOUR, Clock
from sparekey.storage.bulk_jobs import SKIPPED, TO_MAIL, UNMAILABLE, ItemState, Job, JobState, LockoutState
from sparekey.storage.engine import Database, unindexed
from sparekey.storage.schema import bulk_items
from sparekey.storage.unreached import Why, count_by_reason

SAMPLE = 5000  # The timeline of a larger job's lockouts and mails is estimated from so many items.

_item = bulk_items.c


class Progress(NamedTuple):
    """One point of a job's timeline: how many accounts were locked out, mailed and recovered by then."""

    time: float
    locked: int
    mailed: int
    recovered: int


class Summary(NamedTuple):
    """A job with the counts of its items, by state and by lockout."""

    job: Job
    counts: dict[ItemState, int]
    locked: int
    to_lock: int
    locked_unmailable: int  # Of `locked` and `to_lock`, those that get no mail.
    chosen: int  # Accounts that have a new password.
    restored: int
    still_locked: int  # Accounts that another job keeps locked out after this one was undone.
    not_locked: int  # Accounts that the store would not lock out.
    unreached_because: dict[Why, int]  # Those whom it still locks, with no live link and no mail on its way.

    @property
    def unreached(self) -> int:
        return sum(self.unreached_because.values())

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    @property
    def pending(self) -> int:
        return sum(self.counts[state] for state in TO_MAIL)

    @property
    def sent(self) -> int:
        return self.counts[ItemState.SENT]

    @property
    def failed(self) -> int:
        return self.counts[ItemState.FAILED]

    @property
    def skipped(self) -> int:
        return sum(self.counts[reason] for reason in SKIPPED)

    def as_json(self) -> dict[str, Any]:
        numbers = (
            "total pending sent failed skipped locked to_lock not_locked locked_unmailable chosen restored "
            "still_locked unreached"
        )
        return {
            "id": self.job.id,
            "state": self.job.state,
            "force": self.job.force,
            "rate_per_minute": self.job.rate_per_minute,
            "link_hours": self.job.link_seconds / HOUR,
            **{name: getattr(self, name) for name in numbers.split()},
            "skipped_because": {reason.value: self.counts[reason] for reason in SKIPPED},
            "unreached_because": {why.value: self.unreached_because.get(why, 0) for why in Why},
            "distrusted_addresses": self.job.distrusted["recovery"] if self.job.distrusted else 0,
            "changed_addresses": self.job.distrusted["changed"] if self.job.distrusted else 0,
            "notes": self.job.notes or [],
        }


class BulkCounts:
    """The queries that count a job's items for its summary and its timeline."""

    def __init__(self, db: Database, clock: Clock) -> None:
        self._db, self._clock = db, clock

    def summary(self, job: Job) -> Summary:
        size = job.size or self._count(job)
        states = self._tally(job, size, _item.state, ItemState.SENT if job.ended_at else ItemState.PENDING)
        counts, locks, unmailable = {state: states[state] for state in ItemState}, Counter[str | None](), 0
        if job.force:
            usual = {JobState.DRAFT: LockoutState.DUE, JobState.UNDONE: LockoutState.RESTORED}
            locks = self._tally(job, size, _item.lock, usual.get(job.state, LockoutState.DONE))
            is_locked = unindexed(_item.lock).in_([LockoutState.DUE, LockoutState.DONE])
            unmailable = self._count(job, _item.state.in_(UNMAILABLE), is_locked)
        chosen = self._count(job, _item.chosen_at.is_not(None))
        rest = locks[LockoutState.RESTORED], locks[LockoutState.STILL_LOCKED], locks[LockoutState.FAILED]
        done, due = locks[LockoutState.DONE], locks[LockoutState.DUE]
        unreached = count_by_reason(self._db, job.id) if done else {}
        return Summary(job, counts, done, due, unmailable, chosen, *rest, unreached)

    def timeline(self, job: Job, steps: int) -> list[Progress]:
        """Returns the job's progress in equal steps of time.

        It runs from the job's start to now or, once the job has ended, to its last event.
        """
        start, theirs = job.started_at or job.created_at, _item.job_id == job.id
        latest = self._db.scalar(sa.select(sa.func.max(_item.chosen_at)).where(theirs, _item.chosen_at > 0))
        step = max(1, max(job.ended_at or self._clock(), latest or 0) - start) * 1.001 / steps
        edges = [start + slot * step for slot in range(steps + 1)]
        # Version 0.1 kept no times for lockouts and mails.
        locked = sa.func.coalesce(_item.locked_at, sa.case((_item.lock == LockoutState.DONE, start)))
        sent = sa.func.coalesce(
            _item.sent_at, sa.case((_item.state == ItemState.SENT, job.ended_at or start))
        )
        size = job.size or self._count(job)
        rows = self._db.rows(sa.select(locked, sent).where(self._sample(job) if size > SAMPLE else theirs))

        def reached(series: int) -> list[int]:
            times = (row[series] for row in rows if row[series] is not None)
            slots = Counter(min(max(int((time - start) / step), 0), steps - 1) for time in times)
            return [round(n * size / max(1, len(rows))) for n in accumulate(slots[n] for n in range(steps))]

        chosen = self._db.histogram(_item.chosen_at, [0, *edges[1:]], theirs)
        return [
            Progress(start, 0, 0, 0),
            *map(Progress, edges[1:], reached(0), reached(1), accumulate(chosen)),
        ]

    def _sample(self, job: Job) -> sa.ColumnElement[bool]:
        first, last = (
            self._db.scalar(sa.select(end(_item.id)).where(_item.job_id == job.id))
            for end in (sa.func.min, sa.func.max)
        )
        evenly = {first + (last - first) * n // (SAMPLE - 1) for n in range(SAMPLE)}
        return sa.and_(_item.id.in_(evenly), unindexed(_item.job_id) == job.id)

    def _count(self, job: Job, *conditions: sa.ColumnElement[bool]) -> int:
        return int(self._db.scalar(sa.select(sa.func.count()).where(_item.job_id == job.id, *conditions)))

    def _tally(self, job: Job, size: int, column: sa.Column[str], usual: StrEnum) -> Counter[str | None]:
        """Counts the job's items by their value in this column.

        The `usual` value is not queried: its count is what the others leave of `size`.
        """
        others = [*(each for each in type(usual) if each is not usual), *[None] * bool(column.nullable)]
        count = sa.select(sa.func.count()).where(_item.job_id == job.id)
        (found,) = self._db.rows(
            sa.select(*(count.where(column == each).scalar_subquery() for each in others))
        )
        return Counter({usual: size - sum(found), **dict(zip(others, found, strict=True))})
