"""The list of accounts that are locked out and have neither a live link nor mail on its way.

`standings.py` decides who belongs in it. The list is stored, so that a page or a metric neither reads a
million lockouts nor asks a remote store. Whatever changes an account's links, mail or lockout calls `review`
or `clear`, and the list follows at the end of that transaction.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import sqlalchemy as sa

from sparekey.core.account import Account
from sparekey.storage.engine import Database, chunks
from sparekey.storage.schema import bulk_items, unreached, unreached_counts

ALL_JOBS = ""  # The `job_id` of the one row that each person has besides those of their jobs.


class Why(StrEnum):
    """Why someone is unreached. Lists come in this order."""

    REFUSED = "refused"
    BOUNCED = "bounced"
    NO_ADDRESS = "no_address"
    ADDRESS_CHANGED = "address_changed"
    NOT_MAILED = "not_mailed"  # They were deactivated or had no address when their turn came.
    MAIL_WITHDRAWN = "mail_withdrawn"  # The same while their mail waited, so it is queued again by itself.
    JOB_CANCELLED = "job_cancelled"
    JOB_UNDONE = "job_undone"
    LINK_VOIDED = "link_voided"
    LINK_EXPIRED = "link_expired"
    DEACTIVATED = "deactivated"

    @property
    def can_be_mailed(self) -> bool:
        return self not in (Why.NO_ADDRESS, Why.DEACTIVATED)


class Person(NamedTuple):
    """Someone who is unreached, as a row of `unreached`. Its fields are in the order of the columns."""

    account_id: str
    job_id: str
    username: str
    address: str | None
    reason: Why
    reply: str | None  # The relay's, if it refused or bounced their mail.


@dataclass
class Review:
    """Accounts whose place in the list is to be worked out, and what is already known of them."""

    ids: set[str] = field(default_factory=set)
    accounts: dict[str, Account] = field(default_factory=dict)
    expired: set[str] = field(default_factory=set)  # Their link has just been deleted for its age.
    cleared: set[str] = field(default_factory=set)
    mailing_jobs: set[str] = field(default_factory=set)


Finder = Callable[[Collection[str], Review, Mapping[str, Person]], list[Person]]

_row = unreached.c
_MAILABLE = _row.reason.in_([why for why in Why if why.can_be_mailed])
_ANY = sa.select(sa.func.min(_row.account_id).is_not(None))
_counts = unreached_counts.c
_COUNTS = sa.select(_counts.reason, _counts.people).where(_counts.job_id == sa.bindparam("job"))


def count_by_reason(db: Database, job_id: str) -> dict[Why, int]:
    """Returns how many of a job's unreached have each reason. Reasons that nobody has are left out."""
    found = {reason: people for reason, people in db.rows(_COUNTS, {"job": job_id}) if people}
    return {why: found[why] for why in Why if why in found}


class Unreached:
    """The table `unreached`. `find` returns the rows that some accounts should have."""

    def __init__(self, db: Database, find: Finder) -> None:
        self._db, self._find = db, find

    def counts(self, job_id: str = ALL_JOBS) -> dict[Why, int]:
        return count_by_reason(self._db, job_id)

    def page(self, job_id: str, counts: Mapping[Why, int], offset: int, limit: int) -> list[Person]:
        """Returns a page of those whom `counts` counts, by reason and then by username."""
        found: list[Person] = []
        for why, count in counts.items():
            if offset < count and len(found) < limit:
                theirs = sa.select(unreached).where(_row.job_id == job_id, _row.reason == why)
                found += self._people(theirs.order_by(_row.username).offset(offset).limit(limit - len(found)))
            offset = max(0, offset - count)
        return found

    def rows_of(self, account_ids: Collection[str]) -> list[Person]:
        """Returns all the rows of these accounts: one for ALL_JOBS, and one for each job that locks them."""
        return self._people(sa.select(unreached).where(_row.account_id.in_(list(account_ids))))

    def review(self, account_ids: Iterable[str], *, expired: bool = False) -> None:
        """Has these accounts' place in the list worked out anew, just before the commit."""
        if ids := set(account_ids):
            with self._db.write():
                (due := self._due()).ids |= ids
                due.expired |= ids if expired else set()

    def review_accounts(self, accounts: Collection[Account]) -> None:
        """Does what `review` does for accounts that were just read. A remote store is known only by these."""
        if accounts:
            with self._db.write():
                self.review(account.id for account in accounts)
                self._due().accounts |= {account.id: account for account in accounts}

    def clear(self, account_ids: Iterable[str]) -> None:
        """Takes accounts off the list that have just got a link or a mail, or are no longer locked out."""
        if ids := set(account_ids):
            with self._db.write():
                (due := self._due()).cleared |= ids
                due.ids -= ids

    def clear_pending(self, job_id: str) -> None:
        """Takes those off the list whom this running job is going to mail."""
        with self._db.write():
            self._due().mailing_jobs.add(job_id)

    def outdated(self, account_ids: Collection[str], accounts: Mapping[str, Account]) -> set[str]:
        """Returns the ids of those whose rows `review` would change. It writes nothing."""
        old, new = self._changes(account_ids, Review(accounts=dict(accounts)))
        return {row.account_id for row in old + new}

    def _due(self) -> Review:
        return self._db.before_commit(self._write, Review)

    def _write(self, due: Review) -> None:
        # Of two transactions about one account, the later must see what the earlier did.
        self._db.lock_last(shared=not (due.ids or due.mailing_jobs))
        gained = Counter[tuple[str, str]]()
        if (due.cleared or due.mailing_jobs) and self._db.scalar(_ANY):
            gained.subtract(self._delete(due.cleared))
            for job_id in due.mailing_jobs:
                gained.subtract(self._delete_pending(job_id))
        for ids in chunks(due.ids):
            old, new = self._changes(ids, due)
            gained.subtract(self._delete({row.account_id for row in old}))
            gained.update((row.job_id, row.reason) for row in new)
            self._db.add(unreached, [row._asdict() for row in new])
        for (job_id, reason), people in sorted(gained.items()):
            first = self._db.insert(unreached_counts).values(job_id=job_id, reason=reason, people=people)
            more = {"people": _counts.people + people}
            self._db.run(first.on_conflict_do_update(index_elements=["job_id", "reason"], set_=more))

    def _changes(self, ids: Collection[str], due: Review) -> tuple[list[Person], list[Person]]:
        """Returns the present rows of those whose rows must change, and the rows that they should have."""
        old = self.rows_of(ids)
        new = self._find(ids, due, {row.account_id: row for row in old})
        changed = {row.account_id for row in set(old) ^ set(new)}
        return [row for row in old if row.account_id in changed], [
            row for row in new if row.account_id in changed
        ]

    def _delete(self, account_ids: Collection[str]) -> Counter[tuple[str, str]]:
        """Deletes these accounts' rows, and counts them by job and reason."""
        deleting = sa.delete(unreached).returning(_row.job_id, _row.reason)
        return Counter(
            (job_id, reason)
            for ids in chunks(account_ids)
            for job_id, reason in self._db.rows(deleting.where(_row.account_id.in_(ids)))
        )

    def _delete_pending(self, job_id: str) -> dict[tuple[str, str], int]:
        """Does the same for all whom the job is going to mail, who may be too many to fetch."""
        item = bulk_items.c
        pending = sa.select(item.account_id).where(item.job_id == job_id, item.state == "pending")
        theirs, key = (_row.account_id.in_(pending), _MAILABLE), (_row.job_id, _row.reason)
        counted = self._db.rows(sa.select(*key, sa.func.count()).where(*theirs).group_by(*key))
        self._db.run(sa.delete(unreached).where(*theirs))
        return {(job, reason): count for job, reason, count in counted}

    def _people(self, query: sa.Executable) -> list[Person]:
        return [Person._make(row)._replace(reason=Why(row.reason)) for row in self._db.rows(query)]
