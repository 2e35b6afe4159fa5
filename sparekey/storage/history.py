"""What admins, metrics and `doctor` read of the outbox and the audit trail."""

from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from sparekey.core.kinds import HOOKS
from sparekey.core.times import HOUR, Clock, moment
from sparekey.storage import Database
from sparekey.storage.deliveries import Lane, State
from sparekey.storage.schema import audit_events, outbox

Filters = Mapping[str, str | None]  # by column; an empty one is left out

_mail = outbox.c


class Backlog(NamedTuple):
    depth: int = 0
    oldest_seconds: float = 0


def has_mail(backlog: Mapping[Lane, Backlog]) -> bool:
    return bool(backlog[Lane.PEOPLE].depth or backlog[Lane.BULK].depth)


class HourOfMail(NamedTuple):
    start: datetime
    sent: int
    failed: int


class History:
    """Lists come newest first, and `before` is the last id of the page before."""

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
    ) -> list[dict[str, Any]]:
        channel = _mail.kind.in_(HOOKS) if hooks else _mail.kind.not_in(HOOKS)
        rows = self._db.rows(_page(outbox, before, limit, offset, equal).where(channel))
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

    def events(
        self, equal: Filters, *, before: int | None = None, limit: int = 50, offset: int = 0
    ) -> list[dict[str, Any]]:
        rows = self._db.rows(_page(audit_events, before, limit, offset, equal))
        return [row._asdict() | {"time": moment(row.time), "details": row.details or {}} for row in rows]

    def backlog(self) -> dict[Lane, Backlog]:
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
        """What the relay last said to a mail that waits. One that used no attempt speaks for all mail."""
        waiting = (
            _mail.state == State.QUEUED,
            _mail.lane.in_([Lane.PEOPLE, Lane.BULK]),
            _mail.reply.is_not(None),
        )
        query = (
            sa.select(_mail.reply).where(*waiting).order_by(_mail.history.is_not(None), _mail.due_at.desc())
        )
        if job_id:
            query = query.where(sa.or_(_mail.job_id == job_id, _mail.history.is_(None)))
        reply: str | None = self._db.scalar(query.limit(1))
        return reply

    def untried(self, job_id: str) -> int:
        """How many of a bulk job's mails still await their first reply."""
        waiting = (_mail.state == State.QUEUED, _mail.job_id == job_id, _mail.history.is_(None))
        return int(self._db.scalar(sa.select(sa.func.count()).where(*waiting)))

    def last_day(self) -> list[HourOfMail]:
        """The 24 hours up to and including this one."""
        first = int(self._clock() // HOUR) - 23
        hour = self._db.floor(_mail.ended_at / HOUR)
        ended = sa.select(_mail.state, hour.label("hour"), sa.func.count()).where(
            _mail.state.in_([State.SENT, State.FAILED, State.BOUNCED]),
            _mail.ended_at >= first * HOUR,
            _mail.kind.not_in(HOOKS),
        )
        counts = Counter[tuple[bool, int]]()
        for state, at, count in self._db.rows(ended.group_by(_mail.state, "hour")):
            counts[state == State.SENT, int(at)] += count
        return [
            HourOfMail(moment(at * HOUR), counts[True, at], counts[False, at])
            for at in range(first, first + 24)
        ]


def _page(table: sa.Table, before: int | None, limit: int, offset: int, equal: Filters) -> sa.Select[Any]:
    conditions = [table.c[name] == wanted for name, wanted in equal.items() if wanted]
    if before is not None:
        conditions.append(table.c.id < before)
    return sa.select(table).where(*conditions).order_by(table.c.id.desc()).offset(offset).limit(limit)
