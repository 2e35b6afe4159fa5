"""A remote store whose app is an object of the test's. Its stamps show nothing of a password.

The app notes every call that is made inside a transaction of ours, and the test can step into any call.
"""

import secrets
from collections import Counter
from contextlib import closing, contextmanager

import pytest

from sparekey.core.account import HIDDEN, Account, contacts_of, stamp
from sparekey.core.values import Refused
from sparekey.stores import registry
from sparekey.stores.abilities import CanLockOut
from sparekey.stores.protocol import Stale
from sparekey.stores.remote_store import RemoteStore
from tests.rig.bench import Bench
from tests.rig.service import PASSWORD


class App:
    def __init__(self):
        self.people, self.calls, self.under_our_lock = {}, Counter(), []
        self.before, self.after = {}, {}  # By the call's name: a function of its first argument.
        self.rule = lambda name, password: None  # It returns why the password is refused.
        self.shows_hashes, self.guess_limit, self.guesses = False, None, Counter()

    def add(self, name, **fields):
        self.people[name] = {"password": PASSWORD, "email": f"{name}@example.com", **fields}
        return self.account(name)

    def account(self, name):
        person = dict(self.people[name])
        password, contacts = person.pop("password"), contacts_of(person.pop("email"))
        shown = f"hash {password}" if self.shows_hashes else HIDDEN
        return Account(name, name, contacts, shown, stamp(name, contacts, shown), **person)

    def password(self, name):
        return self.people[name]["password"]


class Store(RemoteStore, CanLockOut):
    name, has_admins, check_step_seconds = "sample", True, 0.001

    def __init__(self, app, options):
        self._app, self._db = app, options.db

    @contextmanager
    def _call(self, name, about=None):
        self._app.calls[name] += 1
        if self._db.in_transaction:
            self._app.under_our_lock.append(name)
        self._app.before.get(name, id)(about)
        yield
        self._app.after.get(name, id)(about)

    @property
    def lacks(self):
        with self._call("lacks"):
            return () if self._app.shows_hashes else (CanLockOut,)

    def guess_limit(self):
        with self._call("guess_limit"):
            return self._app.guess_limit

    def walk(self):
        with self._call("walk"):
            return iter([self._app.account(name) for name in sorted(self._app.people)])

    def fetch(self, ids):
        with self._call("fetch", ids):
            return {key: self._app.account(key) for key in ids if key in self._app.people}

    def check_password(self, account, password):
        with self._call("check", account):
            self._app.guesses[account and account.id] += 1
            return account is not None and self._app.password(account.id) == password

    def set_password(self, account, new, reason, keep_session=None):
        with self._call("set", account):
            self._app.last_set = new
            if not account.active:
                return Stale()
            if words := self._app.rule(account.id, new.secret):
                return Refused.in_words_of_the_app(words)
            return self._write(account, new.secret)

    def lock_hash(self):
        return f"hash {secrets.token_hex()}"

    def lock_out(self, accounts, lock_hash):
        with self._call("lock_out", accounts):
            return [self._write(account, lock_hash.removeprefix("hash ")) for account in accounts]

    def restore(self, hashes):
        with self._call("restore"):
            return [self._write(account, old.removeprefix("hash ")) for account, old in hashes.items()]

    def _write(self, account, password):
        self._app.people[account.id]["password"] = password
        return self._app.account(account.id)


@contextmanager
def bench_on(app, folder, **settings):
    """The flows on this app. Leaving fails the test if any of them called it under our lock."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(registry.STORES, "sample://", f"{__name__}:open_store")
        patch.setitem(globals(), "open_store", lambda options: Store(app, options))
        with closing(Bench(folder, accounts_url="sample://", registration="closed", **settings)) as bench:
            yield bench
    assert app.under_our_lock == []
