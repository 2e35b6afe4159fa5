"""The truth about mail and hooks: what is due, who holds it, and how it ended."""

import io
import random
import secrets
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from sparekey.core.delivery_kinds import HOOKS, LINK_PURPOSE, DeliveryKind
from sparekey.core.keys import Keyring
from sparekey.core.links import Purpose
from sparekey.core.times import DAY, HOUR, Clock
from sparekey.storage.deliveries import Delivery, Lane, NewDelivery, State
from sparekey.storage.engine import CHUNK, Database
from sparekey.storage.schema import outbox, sessions
from sparekey.storage.sessions import NewLink, Sessions, key_of

PUBLIC_REQUEST_LIFE = DAY  # A mail that came later would puzzle its reader.
MAX_RETRY_DELAY = HOUR

_row = outbox.c
_DELIVERY = sa.select(*(_row[name] for name in Delivery._fields))
_OPEN = _row.due_at.is_not(None)
_DUE = sa.select(*(sa.exists().where(_row.lane == lane, _row.due_at <= sa.bindparam("now")) for lane in Lane))
_QUEUED, _MAIL = _row.state == State.QUEUED, (Lane.PEOPLE, Lane.BULK)
_STILL_OPEN = (
    sa.select(_row.id, _row.lease)
    .where(_row.id.in_(sa.bindparam("ids")), _OPEN)
    .order_by(_row.id)
    .with_for_update()
)
_LEASE = sa.update(outbox).where(_row.id.in_(sa.bindparam("ids"))).values(attempts=_row.attempts + 1)
_THIS = sa.update(outbox).where(_row.id == sa.bindparam("this"), _OPEN)


class Asked(NamedTuple):
    """A mail that the public asked for earlier, as the cooldown needs it."""

    time: float
    address: str | None
    link_stamp: str | None  # None if it had no link, or that is gone.


class Outbox:
    """The table of deliveries: it queues them, leases them to workers, and records how they end."""

    def __init__(
        self, db: Database, sessions: Sessions, keys: Keyring, clock: Clock, retry_seconds: float
    ) -> None:
        self._db, self._sessions, self._keys, self._clock = db, sessions, keys, clock
        self._retry_seconds = retry_seconds
        self._holder = secrets.token_hex(8)
        self._listeners: dict[Lane, Callable[[], object]] = {}

    def listen(self, lane: Lane, listener: Callable[[], object]) -> None:
        """Sets the function to call after each commit of this process that adds rows to the lane."""
        self._listeners[lane] = listener

    def notify(self, lane: Lane) -> None:
        """Calls the lane's listener now, if it has one."""
        if listener := self._listeners.get(lane):
            listener()

    def queue(self, deliveries: Sequence[NewDelivery]) -> None:
        """Writes the rows and their links, in the transaction that causes them."""
        if not deliveries:
            return
        now = self._clock()
        links: dict[Purpose, list[NewLink]] = {}
        rows = []
        noise = io.StringIO(secrets.token_hex(32 * len(deliveries)))  # one system call for them all
        for new in deliveries:
            # The time in front keeps the index of message ids growing at its end, which is cheap.
            row = _new_row(new, now, message_id=f"{int(now):08x}{noise.read(32)[8:]}")
            if purpose := LINK_PURPOSE.get(new.kind):
                nonce = noise.read(32)
                token = self._keys.token(nonce)
                details = new.details_of_link()
                link = NewLink(
                    token, new.account, new.redirect_to, new.link_seconds, new.voids_earlier_link, details
                )
                links.setdefault(purpose, []).append(link)
                row.update(nonce=nonce, link_key=key_of(purpose, token))
            rows.append(row)
        with self._db.write():
            for purpose, batch in links.items():
                self._sessions.add_links(purpose, batch)
            self._db.add(outbox, rows)
            lanes = {row["lane"] for row, new in zip(rows, deliveries, strict=True) if not new.is_decoy}
            for lane in lanes & self._listeners.keys():
                self._db.after_commit(self._listeners[lane])

    def asked_since(self, account_ids: Collection[str], since: float) -> dict[tuple[str, str], list[Asked]]:
        """Returns the mail that the public has asked for since this time, by account id and kind."""
        found: dict[tuple[str, str], list[Asked]] = {}
        recent = (
            sa.select(_row.account_id, _row.kind, _row.created_at, _row.address, sessions.c.stamp)
            .outerjoin_from(outbox, sessions, sessions.c.key == _row.link_key)
            .where(_row.account_id.in_(account_ids), _row.created_at > since, _row.expires_at.is_not(None))
        )
        for account_id, kind, *asked in self._db.rows(recent):
            found.setdefault((account_id, kind), []).append(Asked(*asked))
        return found

    def due(self) -> set[Lane]:
        """Returns the lanes that have rows to claim. It takes no lock, so an idle worker can poll it."""
        return {
            lane
            for lane, any_due in zip(Lane, self._db.rows(_DUE, {"now": self._clock()})[0], strict=True)
            if any_due
        }

    def claim(self, lane: Lane, count: int, lease_seconds: float) -> list[Delivery]:
        """Leases up to `count` of the lane's due deliveries, the longest due first."""
        due = _DELIVERY.where(_row.lane == lane, _row.due_at <= self._clock())
        return self._lease(due.order_by(_row.due_at, _row.id).limit(count), lease_seconds)

    def claim_refused(self, lease_seconds: float) -> list[Delivery]:
        """Leases one mail whose refusal may be about our account at the relay, even if it is not due."""
        in_doubt = _DELIVERY.where(
            _QUEUED, _row.lane.in_(_MAIL), _row.refusal.is_not(None), _row.lease.is_(None)
        )
        return self._lease(in_doubt.order_by(_row.lane != Lane.PEOPLE, _row.due_at).limit(1), lease_seconds)

    def claim_probe(
        self, lanes: Collection[Lane], lease_seconds: float, *, untried_first: bool
    ) -> list[Delivery]:
        """Leases one due mail to test the relay with, at random, since neighbours often share a fault."""
        due = _DELIVERY.where(_row.lane.in_(lanes), _row.due_at <= self._clock())
        due = due.order_by(_row.reply.is_not(None)) if untried_first else due
        return self._lease(due.order_by(_row.lane != Lane.PEOPLE, sa.func.random()).limit(1), lease_seconds)

    def _lease(self, query: sa.Select[Any], seconds: float) -> list[Delivery]:
        """Leases the query's rows by moving `due_at` on, so a row whose holder dies falls due by itself."""
        now = self._clock()
        unexpired = query.where(sa.func.coalesce(_row.expires_at, now) >= now)
        with self._db.write():
            if rows := self._db.rows(unexpired.with_for_update(skip_locked=True)):
                self._db.run(
                    _LEASE, {"ids": [row[0] for row in rows], "lease": self._holder, "due_at": now + seconds}
                )
        return [Delivery._make(row) for row in rows]

    def still_open(self, ids: Collection[int]) -> dict[int, bool]:
        """Locks the rows that have not ended, and returns for each whether this process holds its lease."""
        return {key: lease == self._holder for key, lease in self._db.rows(_STILL_OPEN, {"ids": list(ids)})}

    def extend(self, ids: Collection[int], lease_seconds: float) -> None:
        """Renews the leases that this process holds on these rows."""
        held = sa.update(outbox).where(_row.id.in_(ids), _row.lease == self._holder)
        self._db.run(held.values(due_at=self._clock() + lease_seconds))

    def relink(self, delivery: Delivery, link_key: str) -> None:
        """Points the delivery at its link's new key, after a change of secret key has changed the token."""
        self._db.run(_THIS, {"this": delivery.id, "link_key": link_key})

    def hand_back(self, delivery: Delivery, reason: str | None) -> None:
        """Lets go of a row that had no real attempt. It keeps its place in the queue.

        One that met a broken relay waits a little, so that others get their turn if the fault is its own.
        """
        now = self._clock()
        changes: dict[str, Any] = {"attempts": delivery.attempts, "due_at": min(now, delivery.created_at)}
        if reason:
            changes |= {
                "reply": reason,
                "due_at": now + min(self._retry_seconds, (now - delivery.created_at) / 4),
            }
        self._release(delivery, changes)

    def hand_back_throttled(self, delivery: Delivery, reply: str, seconds: float) -> None:
        """Releases a mail that the relay throttled, to be tried after `seconds`. It uses no attempt."""
        self._release(
            delivery, {"attempts": delivery.attempts, "due_at": self._clock() + seconds, "reply": reply}
        )

    def hand_back_refused(
        self, delivery: Delivery, reply: str, refusal: str | None, refusals: int, seconds: float
    ) -> None:
        """Releases a mail that met a doubtful 5xx, to be tried after `seconds`. It uses no attempt.

        `refusal` is the reply's fingerprint, or None once the fault is known to be this mail's own.
        """
        changes = {
            "reply": reply,
            "refusal": refusal,
            "refusals": refusals,
            "due_at": self._clock() + seconds,
        }
        self._release(delivery, {"attempts": delivery.attempts, **changes})

    def others_refused(self, delivery: Delivery, refusal: str) -> bool:
        """Whether mail to another address waits after the same refusal, with its cause still in doubt."""
        same = sa.exists().where(_QUEUED, _row.refusal == refusal, _row.address != delivery.address)
        return bool(self._db.scalar(sa.select(same)))

    def blame(self, ids: Collection[int], refusals: int, seconds: float) -> None:
        """Marks these mails' refusals as their own fault and not our account's, and sets their next try."""
        theirs = sa.update(outbox).where(
            _row.id.in_(ids), _OPEN, _row.refusal.is_not(None), _row.lease.is_(None)
        )
        self._db.run(theirs.values(refusal=None, refusals=refusals, due_at=self._clock() + seconds))

    def retry(self, delivery: Delivery, reply: str, asked: float = 0) -> None:
        """Schedules the next attempt, with exponential backoff.

        `asked` is a wait that the receiver has asked for, in place of ours.
        """
        now = self._clock()
        delay = min(self._retry_seconds * 2**delivery.attempts, MAX_RETRY_DELAY) * random.uniform(0.5, 1)
        due_at, history = (
            now + (min(asked, MAX_RETRY_DELAY) if asked >= 1 else delay),
            [*(delivery.history or []), (now, reply)],
        )
        self._release(
            delivery,
            {"due_at": due_at, "reply": reply, "history": history, "refusal": None, "refusals": None},
        )

    def follow_clock(self, lease_seconds: float) -> None:
        """After the clock has stepped back, brings in the due times that lie further ahead than any wait."""
        now = self._clock()
        waits = (
            (_row.lease.is_not(None), 2 * lease_seconds + 60),
            (_row.reply.is_(None), 2),
            (_row.history.is_(None), 600),
        )
        longest = sa.case(*waits, else_=MAX_RETRY_DELAY + 60)
        stranded = _row.lane.in_(list(Lane)), _row.due_at > now + 2, _row.due_at > now + longest
        if self._db.scalar(sa.select(sa.exists().where(*stranded))):
            due_at = sa.case((_row.lease.is_not(None), now + lease_seconds), else_=now)
            self._db.run(sa.update(outbox).where(*stranded).values(due_at=due_at))

    def by_message_id(self, ids: Collection[str]) -> Delivery | None:
        """Finds and locks a mail with one of these ids that the relay has taken, or may be taking now."""
        taken = sa.or_(_row.state == State.SENT, sa.and_(_QUEUED, _row.attempts > 0))
        found = _DELIVERY.where(_row.message_id.in_(ids), _row.kind.not_in(HOOKS), taken).with_for_update()
        return next(map(Delivery._make, self._db.rows(found)), None)

    def is_latest(self, delivery: Delivery) -> bool:
        """Returns whether this is its job item's latest mail, with no reminder or retry after it."""
        later = _row.account_id == delivery.account_id, _row.job_id == delivery.job_id, _row.id > delivery.id
        return not self._db.scalar(sa.select(sa.exists().where(*later)))

    def end(self, endings: Sequence[tuple[Delivery, State, str]]) -> None:
        """Gives each delivery its final state and reply.

        It erases the nonce, after which nothing that is stored leads to the link.
        """
        closed = {"nonce": None, "lease": None, "due_at": None, "ended_at": self._clock()}
        with self._db.write():
            self._db.amend(
                outbox,
                [
                    {"id": row.id, "state": state.value, "reply": reply, **closed}
                    for row, state, reply in endings
                ],
            )
            # A link outlives a failed attempt only if an earlier one may have delivered it.
            unsent = [row for row, state, _ in endings if state is not State.SENT and not row.attempts]
            unsent += [row for row, state, _ in endings if state is State.BOUNCED]  # The bounce may quote it.
            self._sessions.drop([row.link_key for row in unsent if row.link_key])

    def overdue(self) -> list[Delivery]:
        """Returns up to a chunk of the rows that have expired and that nobody is sending."""
        now = self._clock()
        free = sa.or_(_row.lease.is_(None), _row.due_at <= now)
        late = _DELIVERY.where(_row.state == State.QUEUED, _row.expires_at < now, free).limit(CHUNK)
        return [Delivery._make(row) for row in self._db.rows(late.with_for_update(skip_locked=True))]

    def voided(self) -> list[Delivery]:
        """Returns up to a chunk of the mails that wait for another try, although their link is gone."""
        has_link = sa.exists().where(sessions.c.key == _row.link_key)
        waiting = _QUEUED, _row.reply.is_not(None), _row.lease.is_(None), _row.link_key.is_not(None)
        found = _DELIVERY.where(*waiting, ~has_link).limit(CHUNK).with_for_update(skip_locked=True)
        return [Delivery._make(row) for row in self._db.rows(found)]

    def waiting_of_jobs(self, account_ids: Collection[str]) -> list[Delivery]:
        """Returns the mail of bulk jobs that has yet to go to these accounts."""
        theirs = _row.account_id.in_(account_ids), _OPEN, _row.item_id.is_not(None)
        return [Delivery._make(row) for row in self._db.rows(_DELIVERY.where(*theirs))]

    def move_job(self, job_id: str, lane: Lane, *, expire: bool = False) -> None:
        """Moves a job's queued mail to another lane, to pause or resume it.

        `expire` also makes it overdue.
        """
        theirs = sa.update(outbox).where(_row.state == State.QUEUED, _row.job_id == job_id)
        self._db.run(theirs.values(lane=lane, expires_at=0 if expire else None))

    def prune(self, before: float) -> None:
        self._db.prune(
            _row.id,
            _row.state.in_([state for state in State if state is not State.QUEUED]),
            _row.ended_at < before,
        )

    def _release(self, delivery: Delivery, changes: dict[str, Any]) -> None:
        self._db.run(_THIS.where(_row.lease == self._holder), {"this": delivery.id, "lease": None, **changes})


def _new_row(new: NewDelivery, now: float, message_id: str) -> dict[str, Any]:
    kind: DeliveryKind = new.kind
    account = new.account
    lanes = (Lane.HOOKS, Lane.JOB_HOOKS) if kind in HOOKS else _MAIL
    return {
        "lane": lanes[bool(new.job_id) or new.in_bulk].value,
        "kind": kind.value,
        "account_id": account.id,
        "username": account.username,
        "address": new.address or account.email,
        "language": new.origin.language or account.language,
        "details": new.details,
        "message_id": message_id,
        "request_id": new.origin.request_id,
        "job_id": new.job_id,
        "item_id": new.item_id,
        "nonce": None,
        "link_key": None,
        "state": State.QUEUED.value,
        "attempts": 0,
        "created_at": new.asked_at or now,
        "due_at": now,
        "expires_at": new.asked_at and new.asked_at + PUBLIC_REQUEST_LIFE,
    }
