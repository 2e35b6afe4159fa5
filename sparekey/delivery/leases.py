"""Leases due mail from the outbox, and renders it for the sender."""

import re
from typing import NamedTuple

from sparekey.core import logs
from sparekey.core.addresses import BadAddress
from sparekey.core.delivery_kinds import CONFIRMATIONS, LINK_PURPOSE, NOTICES
from sparekey.core.links import life_of
from sparekey.flows import bounce_hold, codes
from sparekey.flows.deliveries import Result, Verdict, record_results
from sparekey.flows.relay_rate import allowance
from sparekey.mail.renderer import Renderer, TemplateContext
from sparekey.mail.smtp import Mail
from sparekey.services import Services
from sparekey.storage.bulk_jobs import Job
from sparekey.storage.deliveries import Delivery, Lane
from sparekey.storage.sessions import key_of

RENEW_AFTER_SECONDS = 5  # A link that is mailed later than this gets its full life again.


class OutgoingMessage(NamedTuple):
    """A leased delivery with its rendered mail, and the token and code that the mail carries."""

    delivery: Delivery
    mail: Mail
    token: str | None
    code: str | None = None

    def result(self, verdict: Verdict, reply: str = "", wait: float = 0) -> Result:
        """Returns the Result to record, with the token and code masked in the reply if it was not sent."""
        if self.token and verdict is not Verdict.SENT:  # A spam filter may quote the link.
            reply = re.sub(re.escape(self.token), "***", reply, flags=re.IGNORECASE)
            reply = reply.replace(self.code, "***") if self.code else reply
        return Result(self.delivery, verdict, reply, wait)


class Claimed(NamedTuple):
    """The mail and the decoys that one claim has made ready to send."""

    messages: list[OutgoingMessage]
    decoys: list[OutgoingMessage]
    more_in: float | None  # The seconds until more may be claimed. None if no more is due.


def claim(services: Services, renderer: Renderer, lane: Lane, count: int) -> Claimed:
    """Leases and renders due mail. The people's lane also takes the decoys, which no rate counts."""
    decoys = services.decoys.take() if lane is Lane.PEOPLE else []
    with services.db.write():
        room = bounce_hold.room(services, count) if lane is Lane.BULK else count
        with allowance(services, room, bulk=lane is Lane.BULK) as allowed:
            deliveries = (
                services.outbox.claim(lane, allowed.count, services.settings.lease_seconds)
                if allowed.count
                else []
            )
            allowed.used = len(deliveries)
        if deliveries and room < count:
            bounce_hold.note_try(services)
        links = _links(services, deliveries + decoys)
        if decoys and not deliveries:
            services.decoys.write()
    more_in = (allowed.wait if allowed.count < count else 0) if allowed.used == allowed.count else None
    claimed = Claimed([], [], more_in if room == count else None)
    for message in _rendered(services, renderer, deliveries + decoys, *links):
        (claimed.decoys if message.delivery.is_decoy else claimed.messages).append(message)
    return claimed


def claim_probes(services: Services, renderer: Renderer, *, throttled: bool) -> list[OutgoingMessage]:
    """Leases and renders up to two mails, with which to find out whether the relay is back.

    One whose refusal is in doubt goes first. If it is refused again and the next is taken, it was at fault.
    """
    lease, deliveries = services.settings.lease_seconds, list[Delivery]()
    with services.db.write():
        with allowance(services, bounce_hold.room(services, 1), bulk=True) as allowed:
            lanes = [Lane.PEOPLE, Lane.BULK] if allowed.count else [Lane.PEOPLE]
        with allowance(services, 2, bulk=False) as allowed:
            if allowed.count:
                deliveries += services.outbox.claim_refused(lease)
            if allowed.count > len(deliveries):
                deliveries += services.outbox.claim_probe(lanes, lease, untried_first=not throttled)
            allowed.used = len(deliveries)
        links = _links(services, deliveries)
    return _rendered(services, renderer, deliveries, *links)


def _links(services: Services, deliveries: list[Delivery]) -> tuple[dict[int, str], dict[str, Job | None]]:
    """Renews the links of late mail and starts its codes.

    Returns the tokens of the links that still live, by delivery id, and the deliveries' jobs, by id.
    """
    jobs = {key: services.bulk_jobs.get(key) for key in {delivery.job_id for delivery in deliveries} if key}
    late: dict[float, list[str]] = {}
    for row in deliveries:
        if row.link_key and services.clock() - row.created_at > RENEW_AFTER_SECONDS:
            job = jobs.get(row.job_id or "")
            life = life_of(LINK_PURPOSE[row.kind], job.link_hours if job else None)
            late.setdefault(life, []).append(row.link_key)
    for life, keys in late.items():
        if not services.accounts.is_remote:  # Mail waits for no app. An outdated link still fails when used.
            services.sessions.drop_outdated(keys)
        services.sessions.renew(keys, life)
    linked = [row.link_key for row in deliveries if row.link_key and not row.is_decoy]
    alive = services.sessions.existing(linked) if deliveries else set()
    tokens = {row.id: _token(services, row) for row in deliveries if row.link_key in alive or row.is_decoy}
    codes.start(services, deliveries, tokens)
    return tokens, jobs


def _rendered(
    services: Services,
    renderer: Renderer,
    deliveries: list[Delivery],
    tokens: dict[int, str],
    jobs: dict[str, Job | None],
) -> list[OutgoingMessage]:
    caveats = _caveats(services) if any(job and job.force for job in jobs.values()) else ()
    unproven = services.registrations.unproven_among({row.account_id for row in deliveries})
    outcomes = [
        _prepare(
            services,
            renderer,
            row,
            tokens.get(row.id),
            jobs.get(row.job_id or ""),
            caveats,
            row.account_id in unproven,
        )
        for row in deliveries
    ]
    record_results(services, [outcome for outcome in outcomes if isinstance(outcome, Result)])
    return [outcome for outcome in outcomes if isinstance(outcome, OutgoingMessage)]


def _caveats(services: Services) -> tuple[str, ...]:
    return tuple(caveat.for_owner for caveat in services.accounts.known_caveats())


def _token(services: Services, delivery: Delivery) -> str:
    """Derives the token of a delivery's link from its nonce.

    It is the same at every attempt, unless the key that derived it is gone: then the link is made anew.
    """
    assert delivery.nonce
    assert delivery.link_key
    purpose = LINK_PURPOSE[delivery.kind]
    token = next(
        (t for t in services.keys.tokens(delivery.nonce) if key_of(purpose, t) == delivery.link_key), None
    )
    if token is None:
        token = services.keys.token(delivery.nonce)
        services.sessions.rekey(delivery.link_key, key := key_of(purpose, token))
        services.outbox.relink(delivery, key)
    return token


def _prepare(
    services: Services,
    renderer: Renderer,
    delivery: Delivery,
    token: str | None,
    job: Job | None,
    caveats: tuple[str, ...],
    is_unproven: bool,
) -> OutgoingMessage | Result:
    if delivery.link_key and token is None:
        return Result(delivery, Verdict.CANCELLED, "Its link was voided before it was sent.")
    if delivery.attempts_left <= 0:  # Its last attempt ended in a crash, and so was never recorded.
        return Result(delivery, Verdict.DEFERRED, f"Given up after {delivery.attempts} attempts.")
    details = delivery.details or {}
    context = TemplateContext(
        delivery.kind,
        delivery.language,
        # No text of a stranger's may reach an address that is not known to be theirs.
        (delivery.address or "")
        if is_unproven or delivery.kind in CONFIRMATIONS.values()
        else delivery.username,
        delivery.address or "",
        token if delivery.has_link else None,
        code=services.keys.code(token) if token and delivery.has_code else None,
        forced=job is not None and job.force and not (delivery.details or {}).get("not_locked"),
        caveats=caveats,
        reminder=bool(details.get("reminder")),
        change=details.get("change"),
        new_address=details.get("new_address"),
        message=job.message if job else None,
        link_hours=job.link_hours if job else None,
        time=delivery.created_at if delivery.kind in NOTICES else None,
    )
    try:
        return OutgoingMessage(
            delivery, renderer.mail(context, delivery.message_id, services.clock()), token, context.code
        )
    except BadAddress as error:
        return Result(delivery, Verdict.REFUSED, f"The stored address is not valid: {error}")
    except Exception as error:
        logs.exception("a mail cannot be rendered", request_id=delivery.request_id, delivery=delivery.id)
        return Result(delivery, Verdict.DEFERRED, f"Its template failed with {type(error).__name__}.")
