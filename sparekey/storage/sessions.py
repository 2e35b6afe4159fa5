"""Sessions and links. The table holds a token's digest, never the token."""

import hashlib
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from sparekey.core.account import Account
from sparekey.core.keys import random_token
from sparekey.core.links import LIFE, Purpose
from sparekey.core.times import Clock
from sparekey.storage import Database
from sparekey.storage.schema import outbox, sessions

AccountLookup = Callable[[Collection[str]], dict[str, Account]]

_row = sessions.c


NOBODY = Account("", "", None, "", "")  # The link that makes the first admin belongs to no account.


class Session(NamedTuple):
    key: str
    account: Account
    created_at: float
    sso: bool
    redirect_to: str | None


class NewLink(NamedTuple):
    token: str
    account: Account
    redirect_to: str | None = None
    life: float | None = None  # If it is not the usual one of its purpose.
    voids_earlier: bool = True


def key_of(purpose: Purpose, token: str) -> str:
    """The digest has no secret key in it, so a mailed link outlives a change of that key."""
    return f"{purpose}-{hashlib.sha256(token.encode(errors='replace')).hexdigest()}"


def csrf_token(session_token: str) -> str:
    return hashlib.sha256(b"csrf:" + session_token.encode(errors="replace")).hexdigest()


class SessionReader:
    def __init__(self, db: Database, accounts_by_id: AccountLookup, clock: Clock) -> None:
        self._db, self._accounts_by_id, self._clock = db, accounts_by_id, clock

    def find(self, purpose: Purpose, token: str) -> Session | None:
        """The session or link, if it is alive and its account is as it was."""
        live = sa.select(sessions).where(_row.key == key_of(purpose, token), _row.expires_at > self._clock())
        for row in self._db.rows(live):
            key = row.account_id
            account = NOBODY if purpose is Purpose.SETUP else self._accounts_by_id([key]).get(key)
            if account and account.stamp == row.stamp:
                return Session(row.key, account, row.created_at, row.sso, row.redirect_to)
        return None


class Sessions(SessionReader):
    def open(self, purpose: Purpose, account: Account, life: float, *, sso: bool = False) -> str:
        token = random_token()
        self._insert(purpose, [NewLink(token, account, life=life)], sso)
        return token

    def mint(self, purpose: Purpose, account: Account, life: float | None = None) -> str:
        """A link to hand over in person."""
        token = random_token()
        self.add_links(purpose, [NewLink(token, account, life=life)])
        return token

    def add_links(self, purpose: Purpose, links: Sequence[NewLink]) -> None:
        newest = {link.account.id: link for link in links}
        self.void([key for key, link in newest.items() if link.voids_earlier], [purpose])
        self._insert(purpose, newest.values(), sso=False)

    def holders(self, account_ids: Collection[str]) -> set[str]:
        """Those who have a link or a session."""
        return {
            row[0]
            for row in self._db.rows(sa.select(_row.account_id).where(_row.account_id.in_(account_ids)))
        }

    def with_own_link(self, account_ids: Collection[str], since: float) -> set[str]:
        """Those with a live reset link that is this new and did not come from a bulk job."""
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
        mailed = sa.select(outbox.c.link_key).where(
            outbox.c.account_id.in_(account_ids), outbox.c.job_id == job_id
        )
        self._db.run(sa.delete(sessions).where(_row.key.in_(mailed)))

    def spend(self, key: str) -> bool:
        """True for exactly one of any number of callers."""
        return self._db.run(sa.delete(sessions).where(_row.key == key)) == 1

    def drop(self, keys: Collection[str]) -> None:
        if keys:
            self._db.run(sa.delete(sessions).where(_row.key.in_(keys)))

    def void(
        self, account_ids: Collection[str], purposes: Collection[Purpose], sparing: str | None = None
    ) -> None:
        theirs = _row.account_id.in_(list(account_ids))
        self._db.run(
            sa.delete(sessions).where(theirs, _row.purpose.in_(purposes), _row.key != (sparing or ""))
        )

    def carry_over(self, old: Account, new: Account) -> None:
        """Keeps alive what is left of an account's sessions after its stamp has changed."""
        if old.stamp != new.stamp:
            theirs = sa.update(sessions).where(_row.account_id == old.id, _row.stamp == old.stamp)
            self._db.run(theirs.values(stamp=new.stamp))

    def existing(self, keys: Collection[str]) -> set[str]:
        return (
            {row[0] for row in self._db.rows(sa.select(_row.key).where(_row.key.in_(keys)))}
            if keys
            else set()
        )

    def renew(self, keys: Collection[str], life: float) -> None:
        """Starts the life of links again, as their mail was held up. Drops those that died meanwhile."""
        held = self._db.rows(sa.select(_row.key, _row.account_id, _row.stamp).where(_row.key.in_(keys)))
        stamps = {a.id: a.stamp for a in self._accounts_by_id({row.account_id for row in held}).values()}
        self.drop([row.key for row in held if stamps.get(row.account_id) != row.stamp])

        self._db.run(sa.update(sessions).where(_row.key.in_(keys)).values(expires_at=self._clock() + life))

    def rekey(self, key: str, new_key: str) -> None:
        self._db.run(sa.update(sessions).where(_row.key == key).values(key=new_key))

    def prune(self) -> None:
        unsent = sa.select(outbox.c.link_key).where(
            outbox.c.state == "queued", outbox.c.link_key.is_not(None)
        )
        self._db.prune(_row.key, _row.expires_at < self._clock(), _row.key.not_in(unsent))

    def _insert(self, purpose: Purpose, links: Collection[NewLink], sso: bool) -> None:
        now = self._clock()
        shared = {"purpose": purpose.value, "sso": sso, "created_at": now}
        rows = [
            {
                "key": key_of(purpose, token),
                "account_id": account.id,
                "stamp": account.stamp,
                "redirect_to": to,
                "expires_at": now + (life or LIFE[purpose]),
                **shared,
            }
            for token, account, to, life, _ in links
        ]
        self._db.add(sessions, rows)
