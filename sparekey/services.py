"""Everything that a flow works with, built in one place."""

import time
from functools import cached_property

from sparekey.accounts.opening import open_store
from sparekey.accounts.store import Ability
from sparekey.core.data_dir import DataDir
from sparekey.core.keys import Keyring
from sparekey.core.metrics import Metrics
from sparekey.core.times import Clock
from sparekey.passwords.hasher import Hasher
from sparekey.passwords.policy import Policy
from sparekey.settings import Settings
from sparekey.storage import migrate
from sparekey.storage.audit import Audit
from sparekey.storage.bulk_jobs import BulkJobs
from sparekey.storage.help_requests import HelpRequests
from sparekey.storage.history import History
from sparekey.storage.outbox import Outbox
from sparekey.storage.registrations import Registrations
from sparekey.storage.sessions import Sessions
from sparekey.storage.throttle import SignInThrottle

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
        self.metrics = Metrics()

        self.accounts = accounts = open_store(settings, db, clock, may_hash=may_hash)
        self.hasher = Hasher(
            accounts.scheme, settings.hash_slots, accounts.hash_kinds, self.metrics.time_hash
        )
        self.policy = Policy(
            settings.min_password_length,
            accounts.scheme.max_bytes,
            settings.block_common_passwords,
            settings.breach_check_url,
            settings.breach_check_required,
        )

        self.sessions = Sessions(db, accounts.by_ids, clock)
        self.outbox = Outbox(db, self.sessions, self.keys, clock, settings.retry_seconds)
        self.audit = Audit(db, self.outbox, settings, clock)
        self.throttle = SignInThrottle(db, self.keys, clock, settings.sign_in_attempts)
        self.registrations = Registrations(
            db, clock, store_can_activate=Ability.ACTIVATE in accounts.abilities
        )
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
