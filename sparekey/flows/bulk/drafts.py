"""From a list, or from all accounts, to a draft: who matches, and who would be skipped and why."""

import hashlib
import re
import secrets
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any, BinaryIO

from sparekey import lists
from sparekey.core.account import Account
from sparekey.core.errors import Problem
from sparekey.core.values import Origin
from sparekey.flows.bulk import list_rows
from sparekey.flows.bulk.list_rows import Column, Match
from sparekey.flows.bulk.suspects import Suspects
from sparekey.flows.recovery.contacts import with_recovery
from sparekey.flows.recovery.distrust import since_for_job
from sparekey.services import ShimServices
from sparekey.storage import chunks
from sparekey.storage.bulk_jobs import ItemState, Job, JobState, LockoutState

MAX_MESSAGE = 1000
MAX_RATE = 10_000_000
MAX_LINK_HOURS = 30 * 24
EVERYONE = "all accounts"  # The source of such a job.

_NOT_TEXT = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]")


@dataclass(frozen=True)
class Options:
    """What an admin chooses for a job. A value that is out of range raises Problem."""

    force: bool = False
    rate_per_minute: float | None = None
    message: str | None = None
    acting_admin: str | None = None  # This account id is left out of "all", so that its admin stays in.
    link_hours: float | None = None
    match: Column | None = None  # The column that decides where a row's cells disagree.
    distrust_since: float | None = None  # From when the passwords may have been known. Else 7 days ago.

    def __post_init__(self) -> None:
        if self.distrust_since is not None and not self.force:
            raise Problem("Only a forced reset takes a date to distrust from.")
        if self.link_hours is not None and not 0 < self.link_hours <= MAX_LINK_HOURS:
            raise Problem(f"A link must last more than 0 hours, and at most {MAX_LINK_HOURS} (30 days).")
        if self.rate_per_minute is not None and not 0.001 <= self.rate_per_minute <= MAX_RATE:
            raise Problem(f"The rate must be between 0.001 and {MAX_RATE:,} mails a minute.")
        if len(message := self.plain_message or "") > MAX_MESSAGE:
            raise Problem(f"The message has {len(message):,} characters. Cut it to {MAX_MESSAGE:,}.")
        if _NOT_TEXT.search(message):
            raise Problem("The message has a control character, or is not UTF-8. Give it as plain text.")

    @property
    def plain_message(self) -> str | None:
        """The message, trimmed and without the carriage returns that a browser adds to a form's lines."""
        return re.sub(r"\r\n?", "\n", self.message or "").strip() or None


def time_to_distrust_from(typed: str | None) -> float | None:
    """Reads a date, or a date and a time, in UTC unless it names a zone. Returns None for a blank."""
    if not (text := (typed or "").strip()):
        return None
    try:
        given = datetime.fromisoformat(text)
        return max(1, given.replace(tzinfo=given.tzinfo or UTC).timestamp())
    except ValueError:
        raise Problem("The date to distrust from looks like 2026-01-31, or 2026-01-31T18:00+01:00.") from None


def draft_all(
    services: ShimServices, origin: Origin, options: Options, progress: Callable[[int], None] = lambda _: None
) -> Job:
    """Makes a draft of every account, in which the acting admin and privileged accounts are skipped."""
    matches = (
        [Match(account.username, account) for account in chunk] for chunk in chunks(services.accounts.walk())
    )
    return _draft(services, origin, options, EVERYONE, matches, [], progress, everyone=True)


def draft_list(services: ShimServices, origin: Origin, options: Options, entries: Iterable[str]) -> Job:
    """Makes a draft from entries that are each a username or an address."""
    rows = (list_rows.bare(entry, options.match) for entry in entries)
    return _draft(
        services,
        origin,
        options,
        "a list",
        list_rows.matches(services.accounts, rows, options.match, []),
        [],
        lambda _: None,
    )


def draft_account(services: ShimServices, origin: Origin, options: Options, account: Account) -> Job:
    return _draft(
        services, origin, options, account.username, [[Match(account.username, account)]], [], lambda _: None
    )


def draft_file(
    services: ShimServices,
    origin: Origin,
    options: Options,
    file: BinaryIO,
    name: str,
    reading: lists.Reading | None = None,
    progress: Callable[[int], None] = lambda _: None,
) -> Job:
    """Makes a draft from a file in any format that `sparekey.lists` reads."""
    table = lists.read(file, reading := replace(reading or lists.Reading(), only_who=True))
    found = list_rows.matches(
        services.accounts, list_rows.rows_of(table, options.match), options.match, table.notes
    )
    job = _draft(services, origin, options, list_rows.printable(name), found, table.notes, progress)
    headers = {list_rows.printable(header): field for header, field in table.understood.items()}
    chosen = {"match": options.match, "domain": reading.domain, "encoding": reading.encoding}
    services.bulk_jobs.update(job.id, headers=headers, reading=chosen)
    return job._replace(headers=headers, reading=chosen)


def classify(account: Account | None, invited: Collection[str]) -> ItemState:
    """Returns PENDING if a job can mail the account, or else the reason to skip it."""
    if account is None:
        return ItemState.UNKNOWN
    if account.id in invited:
        return ItemState.INVITED
    if not account.active:
        return ItemState.DEACTIVATED
    if account.sso_only:
        return ItemState.SSO_ONLY
    return ItemState.PENDING if account.email else ItemState.NO_ADDRESS


def can_lock_out(account: Account, invited: Collection[str]) -> bool:
    """Returns whether a forced reset may lock the account out: it is neither invited nor SSO-only.

    A lockout would give an SSO-only account a way to a password.
    """
    return not (account.sso_only or account.id in invited)


def invited_among(services: ShimServices, accounts: Iterable[Account]) -> set[str]:
    """Returns the ids of those accounts that have an open invitation.

    They have no password to lose, and a lockout would end the invitation.
    """
    waiting = services.registrations.among(account for account in accounts if not account.active)
    return {key for key, registration in waiting.items() if registration.invited}


def _draft(
    services: ShimServices,
    origin: Origin,
    options: Options,
    source: str,
    matches: Iterable[Sequence[Match]],
    notes: list[str],
    progress: Callable[[int], None],
    everyone: bool = False,
) -> Job:
    if (options.distrust_since or 0) > services.clock():
        raise Problem("The date to distrust from lies in the future. It is read as UTC.")
    message, sparing = options.plain_message, options.acting_admin if everyone else None
    job = Job(
        id=secrets.token_hex(8),
        state=JobState.DRAFT,
        force=options.force,
        rate_per_minute=options.rate_per_minute,
        message=message,
        source=source,
        notes=None,
        fingerprint=None,  # It is set once the draft is complete.
        idempotency_key=None,
        actor=origin.actor,
        ip=origin.ip,
        request_id=origin.request_id,
        created_at=services.clock(),
        link_hours=options.link_hours,
        distrust_since=options.distrust_since,
        reading={"match": options.match},
    )
    services.bulk_jobs.add(job)
    seen: set[str] = set()
    asked, count = hashlib.sha256(repr((options.force, options.rate_per_minute, message)).encode()), 0
    if options.link_hours or options.match:  # Without them, the digest is the one that version 0.1 made.
        asked.update(repr((options.link_hours, options.match)).encode())
    if options.distrust_since:
        asked.update(repr(options.distrust_since).encode())
    suspects = Suspects(services, job)
    try:
        for chunk in matches:
            found = {match.account.id: match.account for match in chunk if match.account}
            invited = invited_among(services, found.values())
            reached = with_recovery(services, found.values(), since_for_job(job))
            items = [_item(job, match, reached, invited, seen, sparing, everyone) for match in chunk]
            services.bulk_jobs.add_items(items)
            suspects.count([found[item["account_id"]] for item in items if item["lock"]])
            if everyone:
                seen.clear()  # A walk of the store has no duplicates to find.
            else:
                asked.update(repr([match.entry for match in chunk]).encode())
            progress(count := count + len(chunk))
        if not count:
            raise Problem("There are no accounts." if everyone else "The list names nobody.")
    except BaseException:
        services.bulk_jobs.delete(job.id)
        raise
    complete: dict[str, Any] = {
        "fingerprint": asked.hexdigest(),
        "notes": notes,
        "size": count,
        "distrusted": suspects.found,
    }
    services.bulk_jobs.update(job.id, **complete)
    return job._replace(**complete)


def _item(
    job: Job,
    match: Match,
    reached: dict[str, Account],
    invited: set[str],
    seen: set[str],
    sparing: str | None,
    everyone: bool,
) -> dict[str, Any]:
    entry, account, conflict = match.entry, match.account and reached[match.account.id], match.conflict
    state, chosen = ItemState.CONFLICT if conflict else classify(account, invited), None
    if account and account.id in seen:
        state = ItemState.DUPLICATE
    elif account and account.id == sparing:
        state = ItemState.ACTING_ADMIN
    elif account and account.privileged and everyone:
        state, entry = ItemState.PRIVILEGED, f"{entry} ({account.privileged})"
    elif account:
        chosen = account
        seen.add(account.id)
    return {
        "job_id": job.id,
        "entry": entry,
        "account_id": chosen and chosen.id,
        "username": account.username if account else conflict and conflict.username,
        "address": account.email if account else conflict and conflict.email,
        "state": state.value,
        "lock": LockoutState.DUE.value if job.force and chosen and can_lock_out(chosen, invited) else None,
        "admin": (chosen and chosen.admin) or None,
        "reminder": False,
    }
