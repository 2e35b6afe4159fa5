"""Recording what became of deliveries: in the outbox, their bulk job, the audit trail and the log."""

from collections import Counter
from collections.abc import Collection, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

from sparekey.core import addresses, logs
from sparekey.core.account import Account
from sparekey.core.delivery_kinds import HOOKS
from sparekey.core.smtp_text import fingerprint
from sparekey.core.values import Origin
from sparekey.flows.recovery.contacts import with_recovery
from sparekey.services import Services
from sparekey.storage.bulk_jobs import ItemState, JobState
from sparekey.storage.deliveries import Delivery, State


class Verdict(StrEnum):
    """What came of one try at a delivery."""

    SENT = "sent"
    REFUSED = "refused"
    DEFERRED = "deferred"
    UNTRIED = "untried"  # the relay is down, or we are stopping
    THROTTLED = "throttled"
    DOUBTED = "doubted"  # Refused with a 5xx that may be about our account.
    BLAMED = "blamed"  # The same, but the relay took another recipient right after it.
    BOUNCED = "bounced"
    CANCELLED = "cancelled"
    EXPIRED = "expired"


class Result(NamedTuple):
    """A delivery with its verdict and the receiver's reply, ready to be recorded."""

    delivery: Delivery
    verdict: Verdict
    reply: str = ""
    wait: float = 0  # The seconds before the next try, where the verdict does not settle them.


_TRUE_WITHOUT_LEASE = (Verdict.SENT, Verdict.EXPIRED, Verdict.CANCELLED)
NO_ATTEMPT = (Verdict.UNTRIED, Verdict.THROTTLED, Verdict.DOUBTED, Verdict.BLAMED)

# A mail that alone meets a doubtful refusal is given up at the fifth, with doubling waits between them.
# Once other mail has got through after it, two more in quick succession are enough.
MAX_RELAY_REFUSALS, CONFIRMATIONS, CONFIRM_SECONDS = 5, 2, 2

VOIDED = "Its link was voided before it was sent."

_ENDS = {
    Verdict.SENT: (State.SENT, ItemState.SENT),
    Verdict.REFUSED: (State.FAILED, ItemState.FAILED),
    Verdict.BOUNCED: (State.BOUNCED, ItemState.FAILED),
    Verdict.CANCELLED: (State.CANCELLED, ItemState.SUPERSEDED),
    Verdict.EXPIRED: (State.EXPIRED, ItemState.CANCELLED),
}


def record_results(services: Services, results: Sequence[Result]) -> None:
    """Ends each delivery or schedules its next try, by its verdict, in one transaction."""
    if not results:
        return
    with services.db.write():
        tried = []
        for result in _current(services, results):
            if result.verdict in (Verdict.DOUBTED, Verdict.BLAMED):
                if _ends_in_refusal(services, result):
                    tried.append(result._replace(verdict=Verdict.REFUSED))
            elif result.verdict is Verdict.UNTRIED:
                services.outbox.hand_back(result.delivery, result.reply)
            elif result.verdict is Verdict.THROTTLED:
                services.outbox.hand_back_throttled(result.delivery, result.reply, result.wait)
            else:
                tried.append(_give_up_if_due(result))
        decoys = [result for result in results if result.delivery.is_decoy and result.verdict is Verdict.SENT]
        _record_attempts(services, tried + decoys)
        if len(decoys) == len(results):
            services.decoys.write()
    for (kind, verdict), count in Counter((result.delivery.kind, result.verdict) for result in tried).items():
        services.metrics.add("deliveries", kind, verdict, amount=count)
    logs.info_all(map(_log_entry, tried))


def blame(services: Services, delivery_ids: Collection[int]) -> None:
    """Marks these mails' refusals as their own fault, since other mail got through right after them."""
    services.outbox.blame(
        delivery_ids,
        MAX_RELAY_REFUSALS - CONFIRMATIONS,
        min(services.settings.retry_seconds, CONFIRM_SECONDS),
    )


def _current(services: Services, results: Sequence[Result]) -> list[Result]:
    """Drops the results that come late: our lease ran out, and another worker has the delivery or ended it.

    That the relay took a mail stays true, so that counts for as long as the delivery is open.
    """
    held = services.outbox.still_open([result.delivery.id for result in results])
    return [
        result
        for result in results
        if held.get(result.delivery.id)
        or (result.delivery.id in held and result.verdict in _TRUE_WITHOUT_LEASE)
        or result.verdict is Verdict.BOUNCED
    ]


def _ends_in_refusal(services: Services, result: Result) -> bool:
    """Returns whether a doubtful 5xx now fails the mail for good, and otherwise hands the mail back.

    None fails while mail to others meets the same refusal.
    """
    delivery, refusal = result.delivery, fingerprint(result.reply)
    count, blamed = (delivery.refusals or 0) + 1, delivery.is_blamed
    if singled_out := result.verdict is Verdict.BLAMED:
        count, blamed = max(count, MAX_RELAY_REFUSALS - CONFIRMATIONS), True
    if not singled_out and services.outbox.others_refused(delivery, refusal):
        count, wait = count - 1 if blamed else 1, min(services.settings.retry_seconds, CONFIRM_SECONDS)
    elif count >= MAX_RELAY_REFUSALS:
        return True
    else:
        wait = (
            min(services.settings.retry_seconds, CONFIRM_SECONDS)
            if blamed
            else services.settings.retry_seconds * 2 ** (count - 1)
        )
    services.outbox.hand_back_refused(delivery, result.reply, None if blamed else refusal, count, wait)
    return False


def _record_attempts(services: Services, results: Sequence[Result]) -> None:
    endings, items = [], list[dict[str, Any]]()
    for delivery, verdict, reply, wait in results:
        item_state = ItemState.QUEUED
        if verdict is Verdict.DEFERRED:
            services.outbox.retry(delivery, reply, wait)
        else:
            state, item_state = _ENDS[verdict]
            endings.append((delivery, state, reply))
        if delivery.item_id and (verdict is not Verdict.BOUNCED or services.outbox.is_latest(delivery)):
            items.append({"id": delivery.item_id, "state": item_state.value, "reply": reply})
        if _is_failure(delivery, verdict):
            case = Origin(delivery.request_id, "sparekey"), delivery.account
            services.audit.record_all(
                "mail_failed", [case], in_bulk=bool(delivery.job_id), kind=delivery.kind, reply=reply
            )
    services.outbox.end(endings)
    services.bulk_jobs.update_items(items)
    services.bulk_jobs.note_sent([item["id"] for item in items if item["state"] == ItemState.SENT])
    _queue_again(services, [row for row, state, _ in endings if state is State.CANCELLED and row.item_id])
    _review(services, [(row, state) for row, state, _ in endings if row.link_key and not row.is_decoy])


def _queue_again(services: Services, voided: list[Delivery]) -> None:
    """Gives a job's mail another turn if its link was voided, unless another job's has taken its place.

    It is put off if its owner has a link of their own, since they must still hear of the leak.
    """
    reached = services.standings.reached([delivery.account_id for delivery in voided])
    for delivery in voided:
        job, ids = services.bulk_jobs.get(delivery.job_id or ""), [delivery.item_id or 0]
        if job is None or job.state not in (JobState.RUNNING, JobState.PAUSED):
            continue
        if services.sessions.with_own_link([delivery.account_id], since=delivery.created_at):
            services.bulk_jobs.put_off(ids)
        elif delivery.account_id not in reached:  # The job reads the account again when its turn comes.
            services.bulk_jobs.set_items(ids, state=ItemState.PENDING)


def _review(services: Services, ended: list[tuple[Delivery, State]]) -> None:
    """Reviews those whose mail has brought them no link: it failed, or its link was voided on the way."""
    sent = [row.link_key or "" for row, state in ended if state is State.SENT and row.item_id]
    alive = services.sessions.existing(sent) if sent else set()
    services.unreached.review(
        row.account_id
        for row, state in ended
        if state is not State.SENT or (row.item_id and row.link_key not in alive)
    )


def readdress(services: Services, accounts: Collection[Account]) -> None:
    """Has the jobs' waiting mail follow these accounts to the recovery address that they have now."""
    reached = with_recovery(services, accounts)
    services.sessions.drop(
        [
            row.link_key or ""
            for row in services.outbox.waiting_of_jobs(list(reached))
            if addresses.key(row.address or "") != addresses.key(reached[row.account_id].email or "")
        ]
    )
    services.unreached.review_accounts(accounts)


def _log_entry(result: Result) -> tuple[str, dict[str, object]]:
    delivery, verdict, reply, _ = result
    event = f"{'hook' if delivery.kind in HOOKS else 'mail'} {verdict}"
    return event, {
        "request_id": delivery.request_id,
        "delivery": delivery.id,
        "kind": delivery.kind,
        "reply": reply,
    }


def expire_overdue(services: Services) -> None:
    """Ends public requests that waited too long, the mail of cancelled jobs, and mail with a voided link."""
    while True:
        with services.db.write():
            overdue = services.outbox.overdue()
            replies = (
                "Its job was cancelled." if row.job_id else "It could not be sent in time." for row in overdue
            )
            record_results(
                services,
                [Result(row, Verdict.EXPIRED, reply) for row, reply in zip(overdue, replies, strict=True)],
            )
        with services.db.write():
            voided = services.outbox.voided()
            record_results(services, [Result(row, Verdict.CANCELLED, VOIDED) for row in voided])
        if not (overdue or voided):
            return


def _give_up_if_due(result: Result) -> Result:
    last = result.verdict is Verdict.DEFERRED and result.delivery.attempts_left <= 1
    return result._replace(verdict=Verdict.REFUSED) if last else result


def _is_failure(delivery: Delivery, verdict: Verdict) -> bool:
    lost = verdict in (Verdict.REFUSED, Verdict.BOUNCED) or (
        verdict is Verdict.EXPIRED and not delivery.job_id
    )
    return lost and delivery.kind not in HOOKS
