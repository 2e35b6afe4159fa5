"""Recording what became of deliveries: in the outbox, their bulk job, the audit trail and the log."""

from collections import Counter
from collections.abc import Sequence
from enum import StrEnum, auto
from typing import NamedTuple

from sparekey.core import logs
from sparekey.core.kinds import HOOKS
from sparekey.core.values import Origin
from sparekey.services import Services
from sparekey.storage.bulk_jobs import ItemState, JobState
from sparekey.storage.deliveries import Delivery, State


class Verdict(StrEnum):
    SENT = auto()
    REFUSED = auto()
    DEFERRED = auto()
    UNTRIED = auto()  # the relay is down, or we are stopping
    CANCELLED = auto()
    EXPIRED = auto()


class Result(NamedTuple):
    delivery: Delivery
    verdict: Verdict
    reply: str = ""


_ENDS = {
    Verdict.SENT: (State.SENT, ItemState.SENT),
    Verdict.REFUSED: (State.FAILED, ItemState.FAILED),
    Verdict.CANCELLED: (State.CANCELLED, ItemState.SUPERSEDED),
    Verdict.EXPIRED: (State.EXPIRED, ItemState.CANCELLED),
}


def record_results(s: Services, results: Sequence[Result]) -> None:
    if not results:
        return
    results = [_give_up_if_due(result) for result in results]
    endings, items = [], []
    with s.db.write():
        for delivery, verdict, reply in results:
            item_state = ItemState.QUEUED
            if verdict is Verdict.UNTRIED:
                s.outbox.hand_back(delivery, reply)
                continue
            if verdict is Verdict.DEFERRED:
                s.outbox.retry(delivery, reply)
            else:
                state, item_state = _ENDS[verdict]
                endings.append((delivery, state, reply))
            if delivery.item_id:
                items.append({"item": delivery.item_id, "state": item_state.value, "reply": reply})
            if _is_failure(delivery, verdict):
                origin = Origin(delivery.request_id, "sparekey")
                s.audit.record("mail_failed", origin, delivery.account, kind=delivery.kind, reply=reply)
        s.outbox.end(endings)
        s.bulk_jobs.update_items(items)
        s.bulk_jobs.note_sent(
            [d.item_id for d, verdict, _ in results if d.item_id and verdict is Verdict.SENT]
        )
        _put_off(s, [d for d, verdict, _ in results if d.item_id and verdict is Verdict.CANCELLED])
    tried = [result for result in results if result.verdict is not Verdict.UNTRIED]
    for (kind, verdict), count in Counter((result.delivery.kind, result.verdict) for result in tried).items():
        s.metrics.add("deliveries", kind, verdict, amount=count)
    logs.info_all(map(_log_entry, tried))


def _put_off(s: Services, voided: list[Delivery]) -> None:
    """A job's mail whose link gave way to its owner's own must still tell them of the leak."""
    for delivery in voided:
        job = s.bulk_jobs.get(delivery.job_id or "")
        goes_on = job is not None and job.state in (JobState.RUNNING, JobState.PAUSED)
        if goes_on and s.sessions.with_own_link([delivery.account_id], since=delivery.created_at):
            s.bulk_jobs.put_off([delivery.item_id or 0])


def _log_entry(result: Result) -> tuple[str, dict[str, object]]:
    delivery, verdict, reply = result
    event = f"{'hook' if delivery.kind in HOOKS else 'mail'} {verdict}"
    return event, {
        "request_id": delivery.request_id,
        "delivery": delivery.id,
        "kind": delivery.kind,
        "reply": reply,
    }


def expire_overdue(s: Services) -> None:
    """Ends public requests that waited too long, and the mail of cancelled jobs."""
    while True:
        with s.db.write():
            overdue = s.outbox.overdue()
            replies = (
                "Its job was cancelled." if row.job_id else "It could not be sent in time." for row in overdue
            )
            record_results(
                s, [Result(row, Verdict.EXPIRED, reply) for row, reply in zip(overdue, replies, strict=True)]
            )
        if not overdue:
            return


def _give_up_if_due(result: Result) -> Result:
    last = result.verdict is Verdict.DEFERRED and result.delivery.attempts_left <= 1
    return result._replace(verdict=Verdict.REFUSED) if last else result


def _is_failure(delivery: Delivery, verdict: Verdict) -> bool:
    lost = verdict is Verdict.REFUSED or (verdict is Verdict.EXPIRED and not delivery.job_id)
    return lost and delivery.kind not in HOOKS
