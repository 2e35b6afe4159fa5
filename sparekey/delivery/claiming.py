"""From rows that are due to mail that is ready for the wire."""

import re
from typing import NamedTuple

from sparekey.core import logs
from sparekey.core.addresses import BadAddress
from sparekey.core.kinds import LINK_PURPOSE, Kind
from sparekey.core.links import LIFE
from sparekey.flows.deliveries import Result, Verdict, record_results
from sparekey.mail.rendering import Renderer, TemplateContext
from sparekey.mail.smtp import Mail
from sparekey.services import Services
from sparekey.storage.bulk_jobs import Job
from sparekey.storage.deliveries import Delivery, Lane
from sparekey.storage.sessions import key_of

RENEW_AFTER_SECONDS = 5  # A link that is mailed later than this gets its full life again.


class OutgoingMessage(NamedTuple):
    delivery: Delivery
    mail: Mail
    token: str | None

    def result(self, verdict: Verdict, reply: str = "") -> Result:
        if self.token and verdict is not Verdict.SENT:
            reply = re.sub(
                re.escape(self.token), "***", reply, flags=re.IGNORECASE
            )  # a spam filter may quote the link
        return Result(self.delivery, verdict, reply)


def claim(
    s: Services, renderer: Renderer, lane: Lane, count: int, probing: bool = False
) -> tuple[list[OutgoingMessage], bool]:
    """The messages, and whether more rows may be due. A mail that never failed makes the better probe."""
    with s.db.write():
        deliveries = s.outbox.claim(lane, count, s.settings.lease_seconds, untried_first=probing)
        if not deliveries:
            return [], False
        jobs = {key: s.bulk_jobs.get(key) for key in {delivery.job_id for delivery in deliveries} if key}
        late: dict[float, list[str]] = {}
        for row in deliveries:
            if row.link_key and s.clock() - row.created_at > RENEW_AFTER_SECONDS:
                job = jobs.get(row.job_id or "")
                late.setdefault(job.link_seconds if job else LIFE[LINK_PURPOSE[row.kind]], []).append(
                    row.link_key
                )
        for life, keys in late.items():
            s.sessions.renew(keys, life)
        alive = s.sessions.existing([row.link_key for row in deliveries if row.link_key])
        tokens = {delivery.id: _token(s, delivery) for delivery in deliveries if delivery.link_key in alive}

    outcomes = [
        _prepare(s, renderer, row, tokens.get(row.id), jobs.get(row.job_id or "")) for row in deliveries
    ]
    record_results(s, [outcome for outcome in outcomes if isinstance(outcome, Result)])
    return [outcome for outcome in outcomes if isinstance(outcome, OutgoingMessage)], len(deliveries) == count


def _token(s: Services, delivery: Delivery) -> str:
    """The same at every attempt, unless the key that derived it is gone: then the link is made anew."""
    assert delivery.nonce
    assert delivery.link_key
    purpose = LINK_PURPOSE[delivery.kind]
    token = next((t for t in s.keys.tokens(delivery.nonce) if key_of(purpose, t) == delivery.link_key), None)
    if token is None:
        token = s.keys.token(delivery.nonce)
        s.sessions.rekey(delivery.link_key, key := key_of(purpose, token))
        s.outbox.relink(delivery, key)
    return token


def _prepare(
    s: Services, renderer: Renderer, delivery: Delivery, token: str | None, job: Job | None
) -> OutgoingMessage | Result:
    if delivery.link_key and token is None:
        return Result(delivery, Verdict.CANCELLED, "Its link was voided before it was sent.")
    if delivery.attempts_left <= 0:  # Its last attempt ended in a crash, and so was never recorded.
        return Result(delivery, Verdict.DEFERRED, f"Given up after {delivery.attempts} attempts.")
    context = TemplateContext(
        delivery.kind,
        delivery.language,
        delivery.username,
        delivery.address or "",
        token,
        forced=job is not None and job.force,
        reminder=bool(delivery.details and delivery.details.get("reminder")),
        message=job.message if job else None,
        link_hours=job.link_hours if job else None,
        time=delivery.created_at if delivery.kind == Kind.PASSWORD_CHANGED else None,
    )
    try:
        return OutgoingMessage(delivery, renderer.mail(context, delivery.message_id, s.clock()), token)
    except BadAddress as error:
        return Result(delivery, Verdict.REFUSED, f"The stored address is not valid: {error}")
    except Exception as error:
        logs.exception("a mail cannot be rendered", request_id=delivery.request_id, delivery=delivery.id)
        return Result(delivery, Verdict.DEFERRED, f"Its template failed with {type(error).__name__}.")
