"""From a list, or from all accounts, to a draft: who matches, and who would be skipped and why."""

import hashlib
import re
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

from sparekey import lists
from sparekey.core.account import MAX_USERNAME, Account
from sparekey.core.errors import Problem
from sparekey.core.values import Origin
from sparekey.services import ShimServices
from sparekey.storage import chunks
from sparekey.storage.bulk_jobs import LOCK_DUE, ItemState, Job, JobState

MAX_MESSAGE = 1000
MAX_RATE = 10_000_000

_NOT_TEXT = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]")

Match = tuple[str, Account | None]
_NOBODY: Sequence[Account | None] = [None]


@dataclass(frozen=True)
class Options:
    force: bool = False
    rate_per_minute: float | None = None
    message: str | None = None
    acting_admin: str | None = None  # This account id is left out of "all", so that its admin stays in.

    def __post_init__(self) -> None:
        if self.rate_per_minute is not None and not 0.001 <= self.rate_per_minute <= MAX_RATE:
            raise Problem(f"The rate must be between 0.001 and {MAX_RATE:,} mails a minute.")
        if len(message := self.plain_message or "") > MAX_MESSAGE:
            raise Problem(f"The message has {len(message):,} characters. Cut it to {MAX_MESSAGE:,}.")
        if _NOT_TEXT.search(message):
            raise Problem("The message has a control character, or is not UTF-8. Give it as plain text.")

    @property
    def plain_message(self) -> str | None:
        """Without the carriage returns that a browser adds to a form's lines."""
        return re.sub(r"\r\n?", "\n", self.message or "").strip() or None


def draft_all(
    s: ShimServices, origin: Origin, options: Options, progress: Callable[[int], None] = lambda _: None
) -> Job:
    matches = ([(account.username, account) for account in chunk] for chunk in chunks(s.accounts.walk()))
    return _draft(s, origin, options, "all accounts", matches, [], progress, everyone=True)


def draft_list(s: ShimServices, origin: Origin, options: Options, entries: Iterable[str]) -> Job:
    return _draft(s, origin, options, "a list", _matches(s, entries), [], lambda _: None)


def draft_account(s: ShimServices, origin: Origin, options: Options, account: Account) -> Job:
    return _draft(s, origin, options, account.username, [[(account.username, account)]], [], lambda _: None)


def draft_file(
    s: ShimServices,
    origin: Origin,
    options: Options,
    file: BinaryIO,
    name: str,
    encoding: str | None = None,
    progress: Callable[[int], None] = lambda _: None,
) -> Job:
    table = lists.read(file, encoding=encoding)
    return _draft(
        s, origin, options, _printable(name), _matches(s, lists.entries(table)), table.notes, progress
    )


def classify(account: Account | None) -> ItemState:
    if account is None:
        return ItemState.UNKNOWN
    if not account.active:
        return ItemState.DEACTIVATED
    if account.sso_only:
        return ItemState.SSO_ONLY
    return ItemState.PENDING if account.email else ItemState.NO_ADDRESS


def _matches(s: ShimServices, entries: Iterable[str]) -> Iterator[list[Match]]:
    for chunk in chunks(_printable(entry.strip()) for entry in entries):
        found = s.accounts.by_names_or_addresses(set(chunk))
        yield [(entry, account) for entry in chunk for account in found.get(entry) or _NOBODY]


def _printable(text: str) -> str:
    """Text that any database can hold. What it alters was no name or address anyway."""
    text = text[: MAX_USERNAME + 1]
    return text if text.isprintable() else text.encode(errors="replace").decode().replace("\0", "?")


def _draft(
    s: ShimServices,
    origin: Origin,
    options: Options,
    source: str,
    matches: Iterable[Sequence[Match]],
    notes: list[str],
    progress: Callable[[int], None],
    everyone: bool = False,
) -> Job:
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
        created_at=s.clock(),
        paced_until=None,
        ended_at=None,
    )
    s.bulk_jobs.add(job)
    seen: set[str] = set()
    asked, count = hashlib.sha256(repr((options.force, options.rate_per_minute, message)).encode()), 0
    try:
        for chunk in matches:
            s.bulk_jobs.add_items([_item(job, entry, account, seen, sparing) for entry, account in chunk])
            if everyone:
                seen.clear()  # A walk of the store has no duplicates to find.
            else:
                asked.update(repr([entry for entry, _ in chunk]).encode())
            progress(count := count + len(chunk))
        if not count:
            raise Problem("There are no accounts." if everyone else "The list names nobody.")
    except BaseException:
        s.bulk_jobs.delete(job.id)
        raise
    s.bulk_jobs.update(job.id, fingerprint=asked.hexdigest(), notes=notes)
    return job._replace(fingerprint=asked.hexdigest(), notes=notes)


def _item(
    job: Job, entry: str, account: Account | None, seen: set[str], sparing: str | None
) -> dict[str, Any]:
    state, chosen = classify(account), None
    if account and account.id in seen:
        state = ItemState.DUPLICATE
    elif account and account.id == sparing:
        state = ItemState.ACTING_ADMIN
    elif account:
        chosen = account
        seen.add(account.id)
    return {
        "job_id": job.id,
        "entry": entry,
        "account_id": chosen and chosen.id,
        "username": account and account.username,
        "address": account and account.email,
        "state": state.value,
        "lock": LOCK_DUE if job.force and chosen and not chosen.sso_only else None,
        "reminder": False,
    }
