"""What admins, metrics and `doctor` read of the outbox and the audit trail."""

from collections.abc import Collection, Mapping
from datetime import datetime
from operator import sub
from typing import Any, NamedTuple

import sqlalchemy as sa

from sparekey.core.delivery_kinds import HOOKS, DeliveryKind
from sparekey.core.times import HOUR, Clock, moment
from sparekey.storage.deliveries import Lane, State
from sparekey.storage.engine import CHUNK, Database, unindexed
from sparekey.storage.schema import FOR_A_HOOK, OF_A_JOB, UNSENT, audit_events, outbox, sessions

Filters = Mapping[str, str | None]  # by column; an empty one is left out

_mail = outbox.c
# A notice to an address that an admin has replaced may wait for days on that mailbox, and holds nobody up.
_HELD_UP = (
    _mail.state == State.QUEUED,
    _mail.lane.in_([Lane.PEOPLE, Lane.BULK]),
    _mail.reply.is_not(None),
    (_mail.kind != DeliveryKind.ADDRESS_CHANGED_BY_ADMIN) | _mail.history.is_(None),
)
_BY_SELECTIVITY = ("username", "address", "request_id", "state", "job_id", "kind", "type", "actor")


class Backlog(NamedTuple):
    """How many deliveries wait in a lane, and the age of the oldest."""

    depth: int = 0
    oldest_seconds: float = 0


def has_mail(backlog: Mapping[Lane, Backlog]) -> bool:
    """Returns whether any mail waits, leaving out hooks and the mail of paused jobs."""
    return bool(backlog[Lane.PEOPLE].depth or backlog[Lane.BULK].depth)


class Wait(NamedTuple):
    """Someone whose mail is held up, with the reason and the time of the next try."""

    username: str
    address: str | None
    reason: str
    until: float


class HourOfMail(NamedTuple):
    """How many mails were sent in one hour, and how many failed or bounced."""

    start: datetime
    sent: int
    failed: int


class History:
    """Read-only queries on the outbox and the audit trail.

    Lists come newest first, and `before` is the last id of the previous page.
    """

    def __init__(self, db: Database, clock: Clock) -> None:
        self._db, self._clock = db, clock

    def deliveries(
        self,
        equal: Filters,
        *,
        before: int | None = None,
        limit: int = 50,
        offset: int = 0,
        hooks: bool = False,
        ended_since: float | None = None,
    ) -> list[dict[str, Any]]:
        """Returns a page of the mails that match, or with `hooks` of the hook calls and webhooks."""
        channel = _mail.kind.in_(HOOKS) if hooks else _mail.kind.not_in(HOOKS)
        query = _page(outbox, before, limit, offset, equal).where(channel)
        if ended_since is not None:
            query = query.where(self._ended_since(equal.get("state"), ended_since))
        rows = self._db.rows(query)
        return [
            {
                "id": row.id,
                "kind": row.kind,
                "username": row.username,
                "email": row.address,
                "state": row.state,
                "attempts": row.attempts,
                "reply": row.reply,
                "retries": [{"time": moment(time), "reply": reply} for time, reply in row.history or ()],
                "job_id": row.job_id,
                "request_id": row.request_id,
                "created_at": moment(row.created_at),
                "next_attempt_at": row.due_at and moment(row.due_at),
                "ended_at": row.ended_at and moment(row.ended_at),
            }
            for row in rows
        ]

    def _ended_since(self, state: str | None, time: float) -> sa.ColumnElement[bool]:
        """A few are found by their index. Many are found sooner from the end of the table."""
        lately = sa.select(_mail.id).where(
            _mail.state.in_([state] if state else State), _mail.ended_at >= time
        )
        ids = [key for (key,) in self._db.rows(lately.limit(CHUNK))]
        return _mail.id.in_(ids) if len(ids) < CHUNK else _mail.ended_at + 0 >= time

    def events(
        self, equal: Filters, *, before: int | None = None, limit: int = 50, offset: int = 0
    ) -> list[dict[str, Any]]:
        """Returns a page of the audit events that match."""
        rows = self._db.rows(_page(audit_events, before, limit, offset, equal))
        return [row._asdict() | {"time": moment(row.time), "details": row.details or {}} for row in rows]

    def addresses_before(self, since: float) -> dict[str, str]:
        """Returns the address that each account had before its password's holder changed it, after `since`.

        An account whose address an admin has set since then is left out.
        """
        event, before = audit_events.c, dict[str, str]()
        changes = sa.select(event.account_id, event.actor == event.username, event.details)
        for key, by_holder, details in self._db.rows(
            changes.where(event.type == "address_changed", event.time > since).order_by(event.id)
        ):
            if by_holder:
                before.setdefault(key, details["old"] or "")
            else:
                before.pop(key, None)
        return before

    def backlog(self) -> dict[Lane, Backlog]:
        """Returns what waits in each lane. The hooks of bulk jobs are counted with the other hooks."""
        counted_as = sa.case((_mail.lane == Lane.JOB_HOOKS, Lane.HOOKS.value), else_=_mail.lane).label(
            "shown"
        )
        waiting = sa.select(counted_as, sa.func.count(), sa.func.min(_mail.created_at))
        rows = self._db.rows(waiting.where(_mail.state == State.QUEUED).group_by("shown"))
        found = {lane: Backlog(count, self._clock() - oldest) for lane, count, oldest in rows}
        return {lane: found.get(lane, Backlog()) for lane in Lane if lane is not Lane.JOB_HOOKS}

    def sent_since(self, time: float) -> int:
        sent = _mail.state == State.SENT, _mail.ended_at >= time, _mail.kind.not_in(HOOKS)
        return int(self._db.scalar(sa.select(sa.func.count()).where(*sent)))

    def last_refusal(self, job_id: str | None = None) -> str | None:
        """Returns the relay's latest reply to a mail that still waits, if there is one.

        A reply that used no attempt speaks for all mail, so it comes first and counts for any job.
        """
        query = (
            sa.select(_mail.reply).where(*_HELD_UP).order_by(_mail.history.is_not(None), _mail.due_at.desc())
        )
        if job_id:
            query = query.where(sa.or_(_mail.job_id == job_id, _mail.history.is_(None)))
        reply: str | None = self._db.scalar(query.limit(1))
        return reply

    def held_up(self, job_id: str | None, limit: int) -> list[Wait]:
        """Returns the mails that wait for another try, of one job or of all, the longest wait first."""
        until = sa.case((_mail.lease.is_(None), _mail.due_at), else_=self._clock())
        query = sa.select(_mail.username, _mail.address, _mail.reply, until).where(*_HELD_UP)
        query = query.where(_mail.job_id == job_id) if job_id else query
        return list(map(Wait._make, self._db.rows(query.order_by(until.desc()).limit(limit))))

    def who_asked(self, account_ids: Collection[str]) -> dict[str, DeliveryKind]:
        """Returns the kind of the mail, other than a job's, that carries each account's present link."""
        mailed = sa.select(_mail.account_id, _mail.kind).join(sessions, sessions.c.key == _mail.link_key)
        kinds = unindexed(_mail.kind).in_([DeliveryKind.RESET, DeliveryKind.ADMIN_RESET])
        rows = self._db.rows(mailed.where(_mail.account_id.in_(account_ids), kinds, _mail.job_id.is_(None)))
        return {key: DeliveryKind(kind) for key, kind in rows}

    def untried(self, job_id: str) -> int:
        """Returns how many of a bulk job's mails still await their first reply."""
        waiting = (_mail.state == State.QUEUED, _mail.job_id == job_id, _mail.history.is_(None))
        return int(self._db.scalar(sa.select(sa.func.count()).where(*waiting)))

    def day_start(self) -> float:
        """Returns when the first of the hours of `last_day` began."""
        return (self._clock() // HOUR - 23) * HOUR

    def last_day(self) -> list[HourOfMail]:
        """Returns the counts of mail for each of the last 24 hours, the present one included."""
        first = self.day_start()
        edges = [first + hour * HOUR for hour in range(25)]

        def mails(*states: State) -> list[int]:
            ended = _mail.state.in_(states)
            # Hooks first, so that one which ends meanwhile cannot make a count negative.
            hooks = self._db.histogram(_mail.ended_at, edges, ended, FOR_A_HOOK)
            every = self._db.histogram(_mail.ended_at, edges, ended)
            return list(map(sub, every, hooks))

        return list(
            map(HourOfMail, map(moment, edges), mails(State.SENT), mails(State.FAILED, State.BOUNCED))
        )


def _page(table: sa.Table, before: int | None, limit: int, offset: int, equal: Filters) -> sa.Select[Any]:
    """Builds the query for one page of a table, newest first.

    Only the most selective filter may use an index, since SQLite would choose among them blindly.
    """
    given = [(name, text) for name, text in equal.items() if text]
    given.sort(key=lambda pair: (pair == ("state", State.SENT), _BY_SELECTIVITY.index(pair[0])))
    conditions = [_indexed(table, *pair) for pair in given[:1]]
    conditions += [unindexed(table.c[name]) == text for name, text in given[1:]]
    if before is not None:
        conditions.append(table.c.id < before)
    return sa.select(table).where(*conditions).order_by(table.c.id.desc()).offset(offset).limit(limit)


def _indexed(table: sa.Table, name: str, text: str) -> sa.ColumnElement[bool]:
    equal = table.c[name] == text
    if table is outbox and name in ("username", "address"):
        return _mail.id.in_(sa.select(_mail.id).where(equal).correlate(None))
    if name == "job_id":
        return sa.and_(equal, OF_A_JOB)
    if name != "state" or text == State.QUEUED:
        return equal
    # Nearly all are sent, so those are found soonest from the end of the table.
    return unindexed(_mail.state) == text if text == State.SENT else sa.and_(equal, UNSENT)
