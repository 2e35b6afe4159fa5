"""Works out where each person stands now, from their account, their links and their mail.

This is the one place that decides whether someone is unreached, and why.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from enum import StrEnum

import sqlalchemy as sa

from sparekey.core import addresses, logs
from sparekey.core.account import Account
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.links import Purpose
from sparekey.core.times import Clock
from sparekey.storage.bulk_jobs import TO_MAIL, UNMAILABLE, ItemState, JobState, LockoutState
from sparekey.storage.deliveries import State
from sparekey.storage.engine import Database, Row, unindexed
from sparekey.storage.lockouts import Lockout
from sparekey.storage.recovery_addresses import RecoveryAddresses
from sparekey.storage.schema import bulk_items, bulk_jobs, locks, outbox, registrations, sessions
from sparekey.storage.sessions import AccountLookup, is_for
from sparekey.storage.unreached import ALL_JOBS, Person, Review, Why


class Standing(StrEnum):
    """Where someone stands whom a job has named."""

    RECOVERED = "recovered"
    HAS_LINK = "has_link"
    WAITING_FOR_MAIL = "waiting_for_mail"
    UNREACHED = "unreached"
    DELETED = "deleted"


_link, _mail, _item, _job = sessions.c, outbox.c, bulk_items.c, bulk_jobs.c
_IDS: sa.BindParameter[list[str]] = sa.bindparam("ids")
_UNDONE = (JobState.UNDOING, JobState.UNDONE)

_LOCKOUTS = sa.select(locks).where(locks.c.account_id.in_(_IDS))
# An activation link asks for a password only while its account awaits activation.
_REGISTERED = sa.exists().where(registrations.c.account_id == _link.account_id)
_LINKS = (
    sa.select(_link.account_id, _link.purpose, _link.stamp, _link.expires_at, _mail.state)
    .add_columns(_REGISTERED.label("registered"))
    .outerjoin_from(sessions, outbox, (_mail.account_id == _link.account_id) & (_mail.link_key == _link.key))
    .where(
        _link.account_id.in_(_IDS),
        (_link.purpose == Purpose.RESET) | ((_link.purpose == Purpose.ACTIVATE) & _REGISTERED),
    )
)
_ITEMS = (
    sa.select(_item.account_id, _item.job_id, _item.state, _item.lock, _item.address, _item.reply)
    .add_columns(_item.locked_at, _job.state.label("job_state"))
    .join_from(bulk_items, bulk_jobs, _job.id == unindexed(_item.job_id))
    .where(_item.account_id.in_(_IDS), _item.chosen_at.is_(None), _job.state != JobState.DRAFT)
    .order_by(_item.locked_at.nulls_first(), _item.id)
)
_MAILS = (
    sa.select(_mail.account_id, _mail.job_id, _mail.state, _mail.address, _mail.reply, _mail.created_at)
    .where(
        _mail.account_id.in_(_IDS), unindexed(_mail.kind).in_([DeliveryKind.RESET, DeliveryKind.ADMIN_RESET])
    )
    .order_by(_mail.account_id, _mail.id)
)


class Standings:
    """Reads people's standing. `accounts_by_id` is None for a remote store, which is never asked here."""

    def __init__(
        self,
        db: Database,
        clock: Clock,
        accounts_by_id: AccountLookup | None,
        recovery_addresses: RecoveryAddresses | None,
    ) -> None:
        self._db, self._clock = db, clock
        self._accounts_by_id, self._recovery_addresses = accounts_by_id, recovery_addresses

    def reached(self, account_ids: Collection[str]) -> dict[str, Standing]:
        """Returns those who have a live link or mail on its way, by our own records alone."""
        links, items = self._by_account(_LINKS, account_ids), self._by_account(_ITEMS, account_ids)
        found = {key: self._by_link(links[key], None) or _by_job(items[key]) for key in account_ids}
        return {key: standing for key, standing in found.items() if standing}

    def unreached(self, ids: Collection[str], due: Review, listed: Mapping[str, Person]) -> list[Person]:
        """Returns the rows that these accounts should have in the list, in which `listed` stand now."""
        lockouts = {row.account_id: Lockout._make(row) for row in self._db.rows(_LOCKOUTS, {"ids": [*ids]})}
        accounts = self._accounts([key for key, each in lockouts.items() if each.holders], due.accounts)
        held = {key: each for key, each in accounts.items() if each is None or lockouts[key].is_on(each)}
        links = self._by_account(_LINKS, held)
        for key, account in list(held.items()):
            # Without the account, a link is no news if they were listed: a new one would have cleared them.
            if (account or key not in listed) and self._by_link(links[key], account):
                del held[key]
        items, mailed_at = self._by_account(_ITEMS, held), self._addresses(held)
        obstacles = {
            key: _obstacle(account, mailed_at[key])
            if account
            else _last_obstacle(listed.get(key), items[key])
            for key, account in held.items()
        }
        mails = self._by_account(_MAILS, [key for key in held if not (obstacles[key] or _by_job(items[key]))])
        found = []
        for key, account in held.items():
            if not obstacles[key] and _by_job(items[key]):
                continue
            before = listed.get(key)
            last_seen: Sequence[Row | Person] = [before] if before else mails[key][-1:] or items[key][-1:]
            address = mailed_at[key] if account else next((each.address for each in last_seen), None)
            expired = key in due.expired or any(link.expires_at <= self._clock() for link in links[key])
            if why := obstacles[key]:
                reply = None
            elif before and not account and before.reason.can_be_mailed and not expired:
                why, address, reply = before.reason, before.address, before.reply
            else:
                expired |= before is not None and before.reason is Why.LINK_EXPIRED
                why, reply = _what_happened(address, mails[key], items[key], expired)
            username = account.username if account else before.username if before else lockouts[key].username
            jobs = [ALL_JOBS, *(item.job_id for item in items[key] if item.lock == LockoutState.DONE)]
            found += [Person(key, job_id, username, address, why, reply) for job_id in jobs]
        return found

    def _by_link(self, links: Sequence[Row], account: Account | None) -> Standing | None:
        """Returns what the best of an account's links gives it. One whose mail failed gives it nothing."""
        good = [
            link
            for link in links
            if account is None or (is_for(link, account) and (account.active or link.registered))
        ]
        if any(link.state in (None, State.SENT) and link.expires_at > self._clock() for link in good):
            return Standing.HAS_LINK
        return Standing.WAITING_FOR_MAIL if any(link.state == State.QUEUED for link in good) else None

    def _accounts(self, ids: list[str], known: Mapping[str, Account]) -> dict[str, Account | None]:
        """Returns the accounts by id. One that is gone is left out, and one that cannot be read is None."""
        found: dict[str, Account | None] = {key: known[key] for key in ids if key in known}
        if (rest := [key for key in ids if key not in known]) and self._accounts_by_id:
            try:
                return found | self._accounts_by_id(rest)
            except (Problem, Unavailable) as error:  # What became of a mail must be recorded all the same.
                logs.trouble("cannot read the accounts that are locked out", error)
        return found | dict.fromkeys(rest)

    def _addresses(self, accounts: Mapping[str, Account | None]) -> dict[str, str | None]:
        """Returns the address to which each account's next link would go."""
        read = [account for account in accounts.values() if account]
        kept = self._recovery_addresses.of(read) if self._recovery_addresses and read else {}
        return {each.id: kept[each.id].address if each.id in kept else each.email for each in read}

    def _by_account(self, query: sa.Executable, ids: Collection[str]) -> defaultdict[str, list[Row]]:
        found = defaultdict[str, list[Row]](list)
        for row in self._db.rows(query, {"ids": list(ids)}) if ids else ():
            found[row[0]].append(row)
        return found


def _by_job(items: Sequence[Row]) -> Standing | None:
    """Returns WAITING_FOR_MAIL if a job that goes on has yet to mail the account."""
    waits = any(i.state in TO_MAIL and i.job_state in (JobState.RUNNING, JobState.PAUSED) for i in items)
    return Standing.WAITING_FOR_MAIL if waits else None


def _obstacle(account: Account, address: str | None) -> Why | None:
    """Returns why the account cannot be mailed, if it cannot."""
    return Why.DEACTIVATED if not account.active else None if address else Why.NO_ADDRESS


def _last_obstacle(listed: Person | None, items: Sequence[Row]) -> Why | None:
    """Returns why an account that cannot be read now could not be mailed when it last was."""
    if listed:
        return None if listed.reason.can_be_mailed else listed.reason
    return Why(items[-1].state) if items and items[-1].state in UNMAILABLE else None


def _what_happened(
    address: str | None, mails: Sequence[Row], items: Sequence[Row], expired: bool
) -> tuple[Why, str | None]:
    """Returns why someone who could be mailed has no link, and the relay's reply if that is the cause."""
    holding = [item for item in items if item.lock == LockoutState.DONE]
    if any(
        i.state in UNMAILABLE and i.reply and i.job_state not in (JobState.CANCELLED, *_UNDONE)
        for i in holding
    ):
        return Why.MAIL_WITHDRAWN, None
    # A lockout ends every earlier link, so only what came after the last one counts.
    lockout = items[-1] if items else None
    mail = mails[-1] if mails and mails[-1].created_at >= ((lockout and lockout.locked_at) or 0) else None
    item = next((each for each in items if each.job_id == mail.job_id), None) if mail else lockout
    if item and item.job_state in _UNDONE and item not in holding:
        return Why.JOB_UNDONE, None
    if (last := mail or item) and last.state in (State.FAILED, State.BOUNCED) and _is_to(last, address):
        return Why.BOUNCED if last.state == State.BOUNCED else Why.REFUSED, last.reply
    if expired:
        return Why.LINK_EXPIRED, None
    if item and item.state == ItemState.CANCELLED:
        return Why.JOB_CANCELLED, None
    if item and item.state in UNMAILABLE and not mail:
        return Why.NOT_MAILED, None
    return Why.ADDRESS_CHANGED if last and not _is_to(last, address) else Why.LINK_VOIDED, None


def _is_to(mail: Row, address: str | None) -> bool:
    return addresses.key(mail.address or "") == addresses.key(address or "")
