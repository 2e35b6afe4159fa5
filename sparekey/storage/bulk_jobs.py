"""Bulk jobs and their items, as they are stored."""

from collections.abc import Collection, Iterator, Sequence
from enum import StrEnum
from typing import Any, NamedTuple, TypedDict

import sqlalchemy as sa

from sparekey.core.links import Purpose, life_of
from sparekey.core.times import DAY, HOUR, Clock
from sparekey.core.values import Origin
from sparekey.storage.engine import CHUNK, Database, unindexed
from sparekey.storage.schema import bulk_items, bulk_jobs, sessions, unreached, unreached_counts
from sparekey.storage.unreached import ALL_JOBS

DRAFT_LIFE = DAY

_job, _item = bulk_jobs.c, bulk_items.c


class JobState(StrEnum):
    """The stage that a bulk job has reached."""

    DRAFT = "draft"
    RUNNING = "running"
    PAUSED = "paused"
    CANCELLED = "cancelled"
    DONE = "done"
    UNDOING = "undoing"
    UNDONE = "undone"


class ItemState(StrEnum):
    """How far an item's mail has come, or why the item is skipped."""

    PENDING = "pending"
    WAITING = "waiting"  # Its owner has a link of their own, so the job's mail is put off.
    QUEUED = "queued"  # in the outbox
    SENT = "sent"
    FAILED = "failed"
    UNKNOWN = "unknown"
    DUPLICATE = "duplicate"
    CONFLICT = "conflict"
    INVITED = "invited"
    DEACTIVATED = "deactivated"
    SSO_ONLY = "sso_only"
    NO_ADDRESS = "no_address"
    ACTING_ADMIN = "acting_admin"
    PRIVILEGED = "privileged"
    SUPERSEDED = "superseded"
    CANCELLED = "cancelled"


SKIPPED = {
    ItemState.UNKNOWN: "unknown",
    ItemState.DUPLICATE: "listed twice",
    ItemState.CONFLICT: "in conflict, naming different accounts",
    ItemState.INVITED: "invited, with no password yet",
    ItemState.DEACTIVATED: "deactivated",
    ItemState.SSO_ONLY: "SSO-only",
    ItemState.NO_ADDRESS: "without an address",
    ItemState.ACTING_ADMIN: "left out as the acting admin",
    ItemState.PRIVILEGED: "left out as privileged, unless a list names them",
    ItemState.SUPERSEDED: "overtaken by a newer link or password",
    ItemState.CANCELLED: "cancelled",
}


class LockoutState(StrEnum):
    """How far the lockout of an item's account has come, in a forced reset or its undo."""

    DUE = "due"
    DONE = "done"
    FAILED = "failed"  # The store would not do it, so the old password still works.
    # What undoing the job came to:
    RESTORED = "restored"
    KEPT = "kept_new_password"
    STILL_LOCKED = "still_locked"  # It becomes one of the others when that lockout ends.
    DELETED = "deleted"


UNMAILABLE = (ItemState.NO_ADDRESS, ItemState.DEACTIVATED)
TO_MAIL = (ItemState.PENDING, ItemState.WAITING, ItemState.QUEUED)


_AGAIN = {"state": ItemState.PENDING, "reply": None, "due_at": None}
_OTHERS = (
    _item.state.in_([ItemState.FAILED, *UNMAILABLE]),
    _item.chosen_at.is_(None),
    _item.lock.is_distinct_from(LockoutState.DONE),
)


class Distrusted(TypedDict):
    """How many of a forced job's accounts had new addresses when its draft was made."""

    recovery: int
    changed: int  # These have a new address of their own.
    names: list[str]  # The first of those.


class Job(NamedTuple):
    """A bulk reset, as a row of `bulk_jobs`. Its fields are in the order of the table's columns."""

    id: str
    state: JobState
    force: bool
    rate_per_minute: float | None
    message: str | None
    source: str
    notes: list[str] | None
    fingerprint: str | None
    idempotency_key: str | None
    actor: str
    ip: str | None
    request_id: str
    created_at: float
    paced_until: float | None = None
    ended_at: float | None = None
    link_hours: float | None = None
    started_at: float | None = None
    undone_by: dict[str, Any] | None = None
    undo_cursor: int | None = None
    problem: str | None = None  # Why its last step failed.
    headers: dict[str, str | None] | None = None  # Its list's headers, each with the field it was read as.
    size: int | None = None
    distrust_since: float | None = None  # What holders of the passwords did after this time is undone.
    distrusted: Distrusted | None = None
    reading: dict[str, str | None] | None = None  # The match, domain and encoding that the admin chose.

    @property
    def link_seconds(self) -> float:
        return life_of(Purpose.RESET, self.link_hours)

    @property
    def origin(self) -> Origin:
        return Origin(self.request_id, self.actor, self.ip)


class Item(NamedTuple):
    """One entry of a job's list, as a row of `bulk_items`. Its fields are in the order of the columns."""

    id: int
    job_id: str
    entry: str  # as the list gave it
    account_id: str | None
    username: str | None
    address: str | None
    state: ItemState
    lock: LockoutState | None
    reply: str | None
    reminder: bool
    chosen_at: float | None
    admin: bool | None
    due_at: float | None
    locked_at: float | None
    sent_at: float | None


class BulkJobs:
    """The tables of bulk jobs and their items."""

    def __init__(self, db: Database, clock: Clock) -> None:
        self._db, self._clock = db, clock

    def add(self, job: Job) -> None:
        self._db.add(bulk_jobs, [job._asdict()])

    def get(self, job_id: str, *, to_change: bool = False) -> Job | None:
        """Returns the job, if it exists. `to_change` locks its row until the commit."""
        query = sa.select(bulk_jobs).where(_job.id == job_id)
        return next(iter(self._jobs(query.with_for_update() if to_change else query)), None)

    def by_idempotency_key(self, key: str) -> Job | None:
        return next(iter(self._jobs(sa.select(bulk_jobs).where(_job.idempotency_key == key))), None)

    def started(self, offset: int = 0, limit: int = 20) -> list[Job]:
        """Returns a page of the jobs that are not drafts, newest first."""
        newest_first = (
            sa.select(bulk_jobs).where(_job.state != JobState.DRAFT).order_by(_job.created_at.desc())
        )
        return self._jobs(newest_first.offset(offset).limit(limit))

    def unfinished(self) -> list[Job]:
        states = [JobState.RUNNING, JobState.PAUSED, JobState.UNDOING]
        return self._jobs(sa.select(bulk_jobs).where(_job.state.in_(states)))

    def update(self, job_id: str, **fields: Any) -> None:
        self._db.run(sa.update(bulk_jobs).where(_job.id == job_id).values(fields))

    def delete(self, job_id: str) -> None:
        self._db.prune(_item.id, _item.job_id == job_id)
        self._db.prune(unreached.c.account_id, unreached.c.job_id == job_id)
        self._db.prune(unreached_counts.c.reason, unreached_counts.c.job_id == job_id)
        self._db.run(sa.delete(bulk_jobs).where(_job.id == job_id))

    def prune(self, before: float) -> None:
        """Deletes the jobs that ended before this time, and drafts older than DRAFT_LIFE."""
        forgotten = sa.and_(_job.state == JobState.DRAFT, _job.created_at < self._clock() - DRAFT_LIFE)
        for job in self._jobs(sa.select(bulk_jobs).where(sa.or_(forgotten, _job.ended_at < before))):
            self.delete(job.id)

    def add_items(self, rows: Sequence[dict[str, Any]]) -> None:
        self._db.add(bulk_items, rows)

    def items(self, job_id: str, limit: int, *, after: int = 0, **equal: str) -> list[Item]:
        """Returns the job's items with an id above `after`, in order. `equal` filters by column."""
        wanted = (_item[name] == item for name, item in equal.items())
        query = sa.select(bulk_items).where(_item.job_id == job_id, _item.id > after, *wanted)
        return [Item._make(row) for row in self._db.rows(query.order_by(_item.id).limit(limit))]

    def recovered(self, job_id: str, offset: int, limit: int) -> list[Item]:
        """Returns a page of the job's items whose account has a new password, the earliest first."""
        query = sa.select(bulk_items).where(_item.job_id == job_id, _item.chosen_at.is_not(None))
        rows = self._db.rows(query.order_by(_item.chosen_at).offset(offset).limit(limit))
        return [Item._make(row) for row in rows]

    def page(self, job_id: str, offset: int, limit: int, **equal: str) -> list[Item]:
        """Does what `items` does from an offset, which it skips along the index alone."""
        wanted = (_item[name] == item for name, item in equal.items())
        ids = sa.select(_item.id).where(_item.job_id == job_id, *wanted).order_by(_item.id)
        first = self._db.scalar(ids.offset(offset).limit(1))
        return [] if first is None else self.items(job_id, limit, after=first - 1, **equal)

    def locks_account(self, job_id: str, account_id: str) -> bool:
        """Returns whether the job's lockouts include this account, whether due, done or undone."""
        theirs = _item.account_id == account_id, unindexed(_item.job_id) == job_id
        return bool(self._db.scalar(sa.select(sa.exists().where(*theirs, _item.lock.is_not(None)))))

    def locked_since(self, account_id: str, time: float) -> bool:
        """Returns whether any job has locked the account out after this time."""
        lately = sa.exists().where(_item.account_id == account_id, _item.locked_at > time)
        return bool(self._db.scalar(sa.select(lately)))

    def admins(self, job_id: str, limit: int, state: ItemState | None = None) -> list[Item]:
        """Returns the job's items whose account is an admin."""
        query = sa.select(bulk_items).where(_item.job_id == job_id, _item.admin.is_not(None))
        query = query.where(_item.state == state) if state else query
        in_their_index = query.order_by(_item.state, _item.id)
        return [Item._make(row) for row in self._db.rows(in_their_index.limit(limit))]

    def put_off(self, ids: Collection[int]) -> None:
        """Postpones these items' mail by an hour, since their owners have a reset link of their own.

        They get the job's mail only if they have not used that link by then.
        """
        self.set_items(ids, state=ItemState.WAITING, due_at=self._clock() + HOUR, reply=None)

    def end_waiting(self, job_id: str) -> None:
        """Makes postponed items pending again, if their wait is over or the other link is gone."""
        has_link = sa.exists().where(
            sessions.c.account_id == _item.account_id, sessions.c.purpose == Purpose.RESET
        )
        over = sa.or_(_item.due_at <= self._clock(), _item.chosen_at.is_not(None), ~has_link)
        theirs = sa.update(bulk_items).where(_item.job_id == job_id, _item.state == ItemState.WAITING, over)
        self._db.run(theirs.values(state=ItemState.PENDING))

    def last_wait(self, job_id: str) -> float | None:
        """Returns when the last of the job's postponed items is due, if it has any."""
        postponed = _item.job_id == job_id, _item.state == ItemState.WAITING
        due_at: float | None = self._db.scalar(sa.select(sa.func.max(_item.due_at)).where(*postponed))
        return due_at

    def walk(self, job_id: str) -> Iterator[list[Item]]:
        """Yields all of the job's items, a chunk at a time."""
        after = 0
        while chunk := self.items(job_id, CHUNK, after=after):
            yield chunk
            after = chunk[-1].id

    def update_items(self, changes: Sequence[dict[str, Any]]) -> None:
        """Updates many items at once. Each change starts with its item's `id`, and all have the same keys."""
        self._db.amend(bulk_items, changes)

    def set_items(self, ids: Collection[int], **fields: Any) -> None:
        if ids:
            self._db.run(sa.update(bulk_items).where(_item.id.in_(ids)).values(fields))

    def move(self, job_id: str, old: ItemState, new: ItemState, **fields: Any) -> int:
        """Moves the job's items from one state to another, and returns how many.

        An item whose account has a new password is never moved to PENDING.
        """
        theirs = sa.update(bulk_items).where(_item.job_id == job_id, _item.state == old)
        if new is ItemState.PENDING:
            theirs = theirs.where(_item.chosen_at.is_(None))
        return self._db.run(theirs.values(state=new, **fields))

    def retry_unreached(self, job_id: str, reason: str | None = None) -> int:
        """Makes the mail of the job's unreached pending, or of those with this reason. Returns how many."""
        listed = sa.select(unreached.c.account_id).where(unreached.c.job_id == job_id)
        listed = listed.where(unreached.c.reason == reason) if reason else listed
        theirs = _item.account_id.in_(listed), unindexed(_item.job_id) == job_id, _item.state.not_in(TO_MAIL)
        return self._db.run(sa.update(bulk_items).where(*theirs).values(_AGAIN))

    def retry_others(self, job_id: str) -> int:
        """Makes mail that failed or had nowhere to go pending, for those whom the job does not lock out."""
        return self._db.run(sa.update(bulk_items).where(_item.job_id == job_id, *_OTHERS).values(_AGAIN))

    def count_failed_others(self, job_id: str) -> int:
        """Counts the failed mails among those of `retry_others`."""
        failed = _item.job_id == job_id, _item.state == ItemState.FAILED, *_OTHERS[1:]
        return int(self._db.scalar(sa.select(sa.func.count()).where(*failed)))

    def with_unreached(self, reason: str) -> list[str]:
        """Returns the ids of the jobs that have someone who is unreached for this reason."""
        counts = unreached_counts.c
        has = sa.select(counts.job_id).where(
            counts.reason == reason, counts.people > 0, counts.job_id != ALL_JOBS
        )
        return [key for (key,) in self._db.rows(has)]

    def end_still_locked(self, account_ids: Collection[str], how: LockoutState) -> None:
        """Records how a lockout has ended in the undone jobs that had to leave these accounts locked."""
        theirs = _item.account_id.in_(account_ids), unindexed(_item.lock) == LockoutState.STILL_LOCKED
        chosen_at = self._clock() if how is LockoutState.KEPT else None
        if account_ids:
            self._db.run(sa.update(bulk_items).where(*theirs).values(lock=how, chosen_at=chosen_at))

    def drop_due_lockouts(self, job_id: str) -> None:
        """Cancels the job's lockouts that have not been carried out yet."""
        self._db.run(
            sa.update(bulk_items)
            .where(_item.job_id == job_id, _item.lock == LockoutState.DUE)
            .values(lock=None)
        )

    def retry_lockouts(self, job_id: str) -> int:
        """Makes the job's failed lockouts due again, and returns how many.

        A lockout ends the link that was mailed, so their mail is pending again too.
        """
        failed = sa.update(bulk_items).where(
            _item.job_id == job_id,
            _item.lock == LockoutState.FAILED,
            _item.chosen_at.is_(None),
            _item.state != ItemState.QUEUED,
        )
        return self._db.run(failed.values(lock=LockoutState.DUE, state=ItemState.PENDING, due_at=None))

    def note_sent(self, ids: Collection[int]) -> None:
        """Records when each of these items was first mailed."""
        self.set_items(ids, sent_at=sa.func.coalesce(_item.sent_at, self._clock()))

    def note_chosen(self, account_ids: Collection[str]) -> None:
        """Records that these accounts have a new password, in every job that is started and not undone."""
        started = sa.exists().where(
            _job.id == _item.job_id, _job.state.not_in([JobState.DRAFT, JobState.UNDONE])
        )
        theirs = sa.update(bulk_items).where(
            _item.account_id.in_(account_ids), _item.chosen_at.is_(None), started
        )
        self._db.run(theirs.values(chosen_at=self._clock()))

    def _jobs(self, query: sa.Executable) -> list[Job]:
        return [Job._make(row)._replace(state=JobState(row.state)) for row in self._db.rows(query)]
