"""Sessions and links. The table holds a token's digest, never the token."""

import hashlib
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from sparekey.core.account import Account, stamp
from sparekey.core.keys import random_token
from sparekey.core.links import Purpose, life_of
from sparekey.core.times import Clock
from sparekey.storage import Database
from sparekey.storage.engine import CHUNK, Row, unindexed
from sparekey.storage.schema import locks, outbox, sessions
from sparekey.storage.unreached import Unreached

AccountLookup = Callable[[Collection[str]], dict[str, Account]]
ById = Callable[[str], Account | None]

_row = sessions.c
_EXISTING = sa.select(_row.key).where(_row.key.in_(sa.bindparam("keys")))
_WAYS_IN = (Purpose.RESET, Purpose.ACTIVATE)  # The links by which someone who is locked out gets a password.
_IS_LOCKED_OUT = sa.exists().where(locks.c.account_id == _row.account_id)
_MAIL_WAITS = sa.exists().where(
    outbox.c.account_id == _row.account_id,
    outbox.c.link_key == _row.key,
    unindexed(outbox.c.state) == "queued",
)
_COUNT_EXISTING = _EXISTING.with_only_columns(sa.func.count())


NOBODY = Account("", "", (), "", "")  # The link that makes the first admin belongs to no account.


class Session(NamedTuple):
    """A sign-in that is still good."""

    key: str
    account: Account
    created_at: float
    sso: bool


class Link(NamedTuple):
    """A link that is still good: it does one thing, once, for one account."""

    key: str
    account: Account
    created_at: float
    redirect_to: str | None
    details: dict[str, Any]
    in_doubt: bool = False  # It was used before, and the store never said whether it set that password.

    @property
    def was_mailed(self) -> bool:
        return not (self.details.get("handed_over") or self.details.get("by_recovery_code"))

    @property
    def recovery(self) -> dict[str, float]:
        """The detail that marks a link which went to a recovery address, for a link that follows from it."""
        return {"recovery": self.details["recovery"]} if "recovery" in self.details else {}


class StoredLink(NamedTuple):
    """A link as the table has it, whether or not it is still good."""

    key: str
    account_id: str
    created_at: float
    details: dict[str, Any]


class NewLink(NamedTuple):
    """A link or a session that is to be stored."""

    token: str
    account: Account
    redirect_to: str | None = None
    life: float | None = None  # In seconds. None means the usual life of its purpose.
    voids_earlier: bool = True
    details: dict[str, Any] | None = None


def key_of(purpose: Purpose, token: str) -> str:
    """Returns the key under which a token is stored: its purpose and its SHA-256.

    No secret key goes into it, so a mailed link outlives a change of that key.
    """
    return f"{purpose}-{hashlib.sha256(token.encode(errors='replace')).hexdigest()}"


def csrf_token(session_token: str) -> str:
    """Derives a session's CSRF token from its session token."""
    return hashlib.sha256(b"csrf:" + session_token.encode(errors="replace")).hexdigest()


def _stamp_for(purpose: str, account: Account) -> str:
    """Returns the stamp that a token carries, which is the account's except for a revert link.

    That one must outlast a new password or address. It has the username in it, so it still ends if the app
    gives the id to someone else.
    """
    return stamp(account.id, account.username) if purpose == Purpose.REVERT else account.stamp


def _stamp_in_doubt(account: Account) -> str:
    """Returns the stamp of a link that is in doubt. It changes with all that matters but the password."""
    return stamp(account.id, account.identity, account.username, account.contacts, account.privileged)


def is_for(row: Row, account: Account | None) -> bool:
    """Returns whether the account is still as it was when the token was made."""
    return account is not None and (
        row.stamp == _stamp_for(row.purpose, account) or row.stamp == _stamp_in_doubt(account)
    )


def _link(row: Row, account: Account) -> Link:
    in_doubt = row.stamp != _stamp_for(row.purpose, account)
    return Link(row.key, account, row.created_at, row.redirect_to, row.details or {}, in_doubt)


class SessionReader:
    """Finds live sessions and links by their token. It changes nothing, so the shim may use it."""

    def __init__(self, db: Database, accounts_by_id: AccountLookup, clock: Clock) -> None:
        self._db, self._accounts_by_id, self._clock = db, accounts_by_id, clock

    def find_session(self, purpose: Purpose, token: str, by_id: ById | None = None) -> Session | None:
        """Returns the token's session, if it is still good. `by_id` is another way to read its account."""
        for row, account in self._live(purpose, token, by_id):
            return Session(row.key, account, row.created_at, row.sso)
        return None

    def find_link(self, purpose: Purpose, token: str) -> Link | None:
        for row, account in self._live(purpose, token):
            return _link(row, account)
        return None

    def _live(self, purpose: Purpose, token: str, by_id: ById | None = None) -> Iterator[tuple[Row, Account]]:
        """Yields the token's row with its account, unless it has expired or the account has changed."""
        live = sa.select(sessions).where(_row.key == key_of(purpose, token), _row.expires_at > self._clock())
        for row in self._db.rows(live):
            account = NOBODY if purpose is Purpose.SETUP else (by_id or self._by_id)(row.account_id)
            if account and is_for(row, account):
                yield row, account

    def _by_id(self, account_id: str) -> Account | None:
        return self._accounts_by_id([account_id]).get(account_id)


class Sessions(SessionReader):
    """The `sessions` table as a worker has it: it makes, spends and voids sessions and links."""

    def __init__(
        self, db: Database, accounts_by_id: AccountLookup, clock: Clock, unreached: Unreached
    ) -> None:
        super().__init__(db, accounts_by_id, clock)
        self._unreached = unreached

    def open(self, purpose: Purpose, account: Account, life: float, *, sso: bool = False) -> str:
        """Starts a session that lasts `life` seconds, and returns its token."""
        token = random_token()
        self._insert(purpose, [NewLink(token, account, life=life)], sso)
        return token

    def mint(self, purpose: Purpose, account: Account, life: float | None = None) -> str:
        """Makes a link that is handed over and not mailed, voids the earlier one, and returns its token."""
        token = random_token()
        self.add_links(purpose, [NewLink(token, account, life=life, details={"handed_over": True})])
        return token

    def reset_links(self, accounts: Collection[Account]) -> list[Link]:
        """Returns the accounts' live reset links. It runs the same query for no account as for one."""
        by_id = {account.id: account for account in accounts}
        theirs = _row.account_id.in_([*by_id] or [""]), _row.purpose == Purpose.RESET
        return [
            _link(row, by_id[row.account_id])
            for row in self._db.rows(sa.select(sessions).where(*theirs, _row.expires_at > self._clock()))
            if by_id[row.account_id].stamp == row.stamp
        ]

    def set_details(self, key: str, details: dict[str, Any]) -> None:
        self._db.run(sa.update(sessions).where(_row.key == key).values(details=details))

    def details(self, keys: Collection[str]) -> dict[str, dict[str, Any]]:
        return {
            key: found or {}
            for key, found in self._db.rows(sa.select(_row.key, _row.details).where(_row.key.in_(keys)))
        }

    def void_if(
        self,
        account_ids: Collection[str],
        purposes: Collection[Purpose],
        test: Callable[[StoredLink], object],
    ) -> None:
        """Deletes those of the accounts' links of these purposes that pass the test."""
        theirs = _row.account_id.in_(list(account_ids)), _row.purpose.in_(purposes)
        rows = self._db.rows(sa.select(*(_row[name] for name in StoredLink._fields)).where(*theirs))
        self.drop(
            [
                row.key
                for row in rows
                if test(StoredLink(row.key, row.account_id, row.created_at, row.details or {}))
            ]
        )

    def with_live_link(self, account_ids: Collection[str]) -> set[str]:
        """Returns the ids of those accounts that have an unexpired link or session.

        A link whose mail still waits counts, since its life starts when that goes out.
        """
        live = _row.account_id.in_(account_ids), sa.or_(_row.expires_at > self._clock(), _MAIL_WAITS)
        return {row[0] for row in self._db.rows(sa.select(_row.account_id).where(*live))}

    def add_links(self, purpose: Purpose, links: Sequence[NewLink]) -> None:
        """Stores the last link given for each account, and by default voids its earlier ones."""
        newest = {link.account.id: link for link in links}
        with self._db.write():
            self.void([key for key, link in newest.items() if link.voids_earlier], [purpose])
            self._insert(purpose, newest.values(), sso=False)
            if purpose is Purpose.RESET:
                self._unreached.clear(newest)
            elif purpose is Purpose.ACTIVATE:
                self._unreached.review(newest)

    def holders(self, account_ids: Collection[str]) -> set[str]:
        """Returns the ids of those accounts that have a link or a session, even an expired one."""
        return {
            row[0]
            for row in self._db.rows(sa.select(_row.account_id).where(_row.account_id.in_(account_ids)))
        }

    def with_own_link(self, account_ids: Collection[str], since: float) -> set[str]:
        """Returns the ids of those with a live reset link, made since this time and not by a bulk job."""
        mail = outbox.c
        of_a_job = sa.exists().where(
            mail.account_id == _row.account_id, mail.link_key == _row.key, mail.job_id.is_not(None)
        )
        links = sa.select(_row.account_id).where(
            _row.account_id.in_(account_ids), _row.purpose == Purpose.RESET
        )
        live = links.where(_row.created_at >= since, _row.expires_at > self._clock(), ~of_a_job)
        return {row[0] for row in self._db.rows(live)}

    def void_mailed_by(self, job_id: str, account_ids: Collection[str]) -> None:
        """Voids the links that this job mailed to these accounts."""
        mailed = sa.select(outbox.c.link_key).where(
            outbox.c.account_id.in_(account_ids), outbox.c.job_id == job_id
        )
        self._delete(_row.key.in_(mailed))

    def spend(self, key: str) -> bool:
        """Deletes a link, and returns True to exactly one of any number of callers."""
        return self._delete(_row.key == key) == 1

    def drop(self, keys: Collection[str]) -> None:
        if keys:
            self._delete(_row.key.in_(keys))

    def void(
        self, account_ids: Collection[str], purposes: Collection[Purpose], sparing: str | None = None
    ) -> None:
        """Deletes the accounts' links and sessions of these purposes, except the one with key `sparing`."""
        theirs = _row.account_id.in_(list(account_ids))
        self._delete(theirs, _row.purpose.in_(purposes), _row.key != (sparing or ""))

    def carry_over(self, old: Account, new: Account) -> None:
        """Keeps alive what is left of an account's sessions after its stamp has changed."""
        if old.stamp != new.stamp:
            theirs = sa.update(sessions).where(_row.account_id == old.id, _row.stamp == old.stamp)
            self._db.run(theirs.values(stamp=new.stamp))

    def set_in_doubt(self, link: Link, in_doubt: bool) -> None:
        """Lets the link outlive a new password that the store may have set unseen, or takes that back."""
        carried = _stamp_in_doubt(link.account) if in_doubt else link.account.stamp
        self._db.run(sa.update(sessions).where(_row.key == link.key).values(stamp=carried))

    def existing(self, keys: Collection[str]) -> set[str]:
        """Returns those keys that are still stored.

        Nearly always all are, which a count shows without fetching a row.
        """
        if self._db.rows(_COUNT_EXISTING, wanted := {"keys": list(keys)})[0][0] == len(keys):
            return set(keys)
        return {row[0] for row in self._db.rows(_EXISTING, wanted)}

    def drop_outdated(self, keys: Collection[str]) -> None:
        """Deletes those of these links whose account has changed since they were made."""
        held = self._db.rows(sa.select(sessions).where(_row.key.in_(keys)))
        accounts = self._accounts_by_id({row.account_id for row in held})
        self.drop([row.key for row in held if not is_for(row, accounts.get(row.account_id))])

    def renew(self, keys: Collection[str], life: float) -> None:
        """Starts the life of links again, as their mail was held up."""
        self._db.run(sa.update(sessions).where(_row.key.in_(keys)).values(expires_at=self._clock() + life))

    def rekey(self, key: str, new_key: str) -> None:
        self._db.run(sa.update(sessions).where(_row.key == key).values(key=new_key))

    def drop_expired_of_locked(self) -> int:
        """Deletes a chunk of the expired links of those who are locked out, and returns how many."""
        over = _row.expires_at <= self._clock(), _row.purpose.in_(_WAYS_IN), _IS_LOCKED_OUT, ~_MAIL_WAITS
        keys = [key for (key,) in self._db.rows(sa.select(_row.key).where(*over).limit(CHUNK))]
        return self._delete(_row.key.in_(keys), *over) if keys else 0

    def prune(self) -> None:
        """Deletes expired sessions and links, except links whose mail still waits."""
        unsent = sa.select(outbox.c.link_key).where(
            outbox.c.state == "queued", outbox.c.link_key.is_not(None)
        )
        over = _row.expires_at < self._clock(), _row.key.not_in(unsent)
        while self.drop_expired_of_locked():
            pass
        self._db.prune(_row.key, *over)

    def _delete(self, *conditions: sa.ColumnElement[bool]) -> int:
        """Deletes tokens, and returns how many. Whoever loses a link by it may now be unreached."""
        deleting = sa.delete(sessions).where(*conditions)
        with self._db.write():
            gone = self._db.rows(deleting.returning(_row.account_id, _row.purpose, _row.expires_at))
            links = {key: end <= self._clock() for key, purpose, end in gone if purpose in _WAYS_IN}
            self._unreached.review(links)
            self._unreached.review((key for key, expired in links.items() if expired), expired=True)
        return len(gone)

    def _insert(self, purpose: Purpose, links: Collection[NewLink], sso: bool) -> None:
        now = self._clock()
        shared = {"purpose": purpose.value, "sso": sso, "created_at": now}
        rows = [
            {
                "key": key_of(purpose, token),
                "account_id": account.id,
                "stamp": _stamp_for(purpose, account),
                "details": details,
                "redirect_to": to,
                "expires_at": now + (life or life_of(purpose)),
                **shared,
            }
            for token, account, to, life, _, details in links
        ]
        self._db.add(sessions, rows)
