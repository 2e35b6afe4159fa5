"""A store that is unlike SQL: it shows no hashes, has a password rule of its own, and several contacts."""

import json
import threading
from pathlib import Path

from sparekey.core.account import HIDDEN, Account, Contact, stamp
from sparekey.core.values import Refused
from sparekey.stores.protocol import AccountStore, Stale

URL_START, OPENER = "plain://", "tests.rig.plain_store:PlainStore"
TOO_PLAIN = Refused("app_rule", "The app wants a hyphen in each password.")


class PlainStore(AccountStore):
    name = "plain"

    def __init__(self, options):
        self._path = Path(options.settings.accounts_url.removeprefix(URL_START))
        self._lock = threading.RLock()

    def walk(self):
        for name, person in sorted(self._people().items()):
            contacts = tuple(Contact(*each) for each in person["contacts"])
            yield Account(name, name, contacts, HIDDEN, stamp(name, contacts, person["version"]))

    def check_password(self, account, password):
        return account is not None and self._people()[account.id]["password"] == password

    def set_password(self, account, new, reason, keep_session=None):
        if "-" not in new.secret:
            return TOO_PLAIN
        with self._lock:
            if (now := self.by_id(account.id)) is None or now.stamp != account.stamp:
                return Stale()
            person = self._people()[account.id]
            self._save(account.id, person | {"password": new.secret, "version": person["version"] + 1})
            return self.by_id(account.id)

    def make_in_app(self, name, *contacts):
        """Adds an account as the app itself would, since Sparekey cannot register any here."""
        self._save(name, {"password": "", "version": 0, "contacts": contacts})
        return self.by_id(name)

    def _people(self):
        with self._lock:
            return json.loads(self._path.read_text()) if self._path.exists() else {}

    def _save(self, name, person):
        with self._lock:
            self._path.write_text(json.dumps(self._people() | {name: person}))
