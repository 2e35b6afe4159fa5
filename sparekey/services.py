"""Everything that a flow works with, built in one place."""

import time
from functools import cached_property

from sparekey.accounts.opening import open_store
from sparekey.accounts.store import Ability
from sparekey.bulk.jobs import BulkJobs
from sparekey.data_dir import DataDir
from sparekey.database import migrate
from sparekey.keys import Keyring
from sparekey.passwords.hasher import Hasher
from sparekey.passwords.policy import Policy
from sparekey.records.audit import Audit
from sparekey.records.guesses import Guesses
from sparekey.records.help_requests import HelpRequests
from sparekey.records.history import History
from sparekey.records.outbox import Outbox
from sparekey.records.registrations import Registrations
from sparekey.records.sessions import Sessions
from sparekey.settings import Settings
from sparekey.tally import Tally
from sparekey.times import Clock

_REGISTRATION_NEEDS: dict[str, set[Ability]] = {
    "closed": set(),
    "open": {Ability.REGISTER},
    "invite": {Ability.REGISTER, Ability.ACTIVATE},
}


class Services:
    def __init__(self, settings: Settings, clock: Clock = time.time, *, may_hash: bool = True) -> None:
        self.settings, self.clock = settings, clock
        self.can_mail = settings.relay is not None
        self.db = db = migrate.connect(settings)
        migrate.migrate(db)
        secret = settings.secret_key or DataDir(settings.data_dir).key("secret_key")
        self.keys = Keyring([secret, *settings.old_secret_keys])
        self.tally = Tally()

        self.accounts = accounts = open_store(settings, db, clock, may_hash=may_hash)
        self.hasher = Hasher(accounts.scheme, settings.hash_slots, accounts.hash_kinds, self.tally.time_hash)
        self.policy = Policy(settings, accounts.scheme.max_bytes)

        self.sessions = Sessions(db, accounts, clock)
        self.outbox = Outbox(db, self.sessions, self.keys, clock, settings.retry_seconds)
        self.audit = Audit(db, self.outbox, settings, clock)
        self.guesses = Guesses(db, self.keys, clock, settings.sign_in_attempts)
        self.registrations = Registrations(db, accounts, clock)
        self.help_requests = HelpRequests(db, clock)
        self.bulk_jobs = BulkJobs(db, clock)
        self.history = History(db, clock)

    @cached_property
    def admin_api_key(self) -> str:
        return self.settings.admin_api_key or DataDir(self.settings.data_dir).key("admin_api_key")

    def warnings(self) -> list[str]:
        """What works, but not as its operator may think."""
        warnings, mode = self.accounts.warnings(), self.settings.registration
        for ability in sorted(_REGISTRATION_NEEDS[mode] - self.accounts.abilities):
            warnings.append(
                f"REGISTRATION={mode} has no effect: the {self.accounts.name} store cannot {ability} "
                "accounts."
            )
        return warnings

    def close(self) -> None:
        self.accounts.close()
        self.db.close()
