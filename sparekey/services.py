"""Everything that a flow works with, built in one place."""

import time
from dataclasses import dataclass, fields

from sparekey.core.data_dir import DataDir
from sparekey.core.errors import Problem
from sparekey.core.keys import Keyring
from sparekey.core.metrics import Metrics
from sparekey.core.times import Clock
from sparekey.passwords.policy import Policy
from sparekey.settings import Settings
from sparekey.storage import migrate
from sparekey.storage.api_keys import ApiKeys
from sparekey.storage.audit import Audit
from sparekey.storage.bulk_counts import BulkCounts
from sparekey.storage.bulk_jobs import BulkJobs
from sparekey.storage.decoys import Decoys
from sparekey.storage.engine import Database
from sparekey.storage.help_requests import HelpRequests
from sparekey.storage.history import History
from sparekey.storage.leases import Leases
from sparekey.storage.lockouts import Lockouts
from sparekey.storage.old_passwords import OldPasswords
from sparekey.storage.outbox import Outbox
from sparekey.storage.recovery_addresses import RecoveryAddresses
from sparekey.storage.recovery_codes import RecoveryCodes
from sparekey.storage.registrations import Registrations
from sparekey.storage.sealer import Sealer
from sparekey.storage.sessions import SessionReader, Sessions
from sparekey.storage.shared_state import SharedState
from sparekey.storage.standings import Standings
from sparekey.storage.throttle import SignInThrottle
from sparekey.storage.unreached import Unreached
from sparekey.stores.abilities import CanActivate
from sparekey.stores.protocol import AccountReader, AccountStore, StoreOptions
from sparekey.stores.registry import open_store


@dataclass(frozen=True)
class ShimServices:
    """What the shim may use. With these it cannot hash, change an account, mint a link or queue mail."""

    settings: Settings
    clock: Clock
    keys: Keyring
    can_mail: bool
    accounts: AccountReader
    sessions: SessionReader
    registrations: Registrations
    help_requests: HelpRequests
    bulk_jobs: BulkJobs
    bulk_counts: BulkCounts
    history: History
    lockouts: Lockouts
    standings: Standings
    unreached: Unreached
    recovery_addresses: RecoveryAddresses
    recovery_codes: RecoveryCodes
    api_keys: ApiKeys
    shared: SharedState


@dataclass(frozen=True)
class Services(ShimServices):
    """What a flow may use in a worker or a command."""

    accounts: AccountStore
    sessions: Sessions
    db: Database
    leases: Leases
    metrics: Metrics
    policy: Policy
    outbox: Outbox
    decoys: Decoys
    audit: Audit
    throttle: SignInThrottle
    old_passwords: OldPasswords
    sealer: Sealer

    def close(self) -> None:
        self.accounts.close()
        self.db.close()


def build_services(
    settings: Settings, clock: Clock = time.time, *, may_hash: bool = True, remote_relay: bool = False
) -> Services:
    """Opens the database and the store. It writes nothing: `operations.startup` has made what it needs.

    `remote_relay` says that a worker can send mail, although these settings name no relay.
    """
    if not migrate.is_current(db := migrate.connect(settings)):
        raise Problem(f"{db} is not up to date. Run `sparekey migrate`.")
    secret = settings.secret_key or DataDir(settings.data_dir).key("secret_key")
    keys, metrics = Keyring([secret, *settings.old_secret_keys]), Metrics()
    accounts = open_store(StoreOptions(settings, clock, db, may_hash=may_hash, time_hash=metrics.time_hash))
    standings = Standings(
        db,
        clock,
        None if accounts.is_remote else accounts.by_ids,
        RecoveryAddresses(db) if settings.recovery_addresses else None,
    )
    unreached = Unreached(db, standings.unreached)
    sessions = Sessions(db, accounts.by_ids, clock, unreached)
    outbox = Outbox(db, sessions, keys, clock, settings.retry_seconds)
    return Services(
        settings=settings,
        clock=clock,
        keys=keys,
        can_mail=settings.relay is not None or remote_relay,
        accounts=accounts,
        sessions=sessions,
        registrations=Registrations(db, clock, store_can_activate=bool(accounts.ability(CanActivate))),
        help_requests=HelpRequests(db, clock),
        bulk_jobs=BulkJobs(db, clock),
        bulk_counts=BulkCounts(db, clock),
        history=History(db, clock),
        lockouts=Lockouts(db, unreached),
        standings=standings,
        unreached=unreached,
        recovery_addresses=RecoveryAddresses(db),
        recovery_codes=RecoveryCodes(db),
        api_keys=ApiKeys(db, clock),
        shared=SharedState(db),
        db=db,
        leases=Leases(db, clock),
        metrics=metrics,
        policy=Policy(
            settings.min_password_length,
            accounts.max_password_bytes,
            settings.block_common_passwords,
            settings.breach_check_url,
            settings.breach_check_required,
            accounts.trims_passwords,
            settings.password_strength,
            settings.site_name,
            lambda: metrics.add("breach_checks_failed"),
        ),
        outbox=outbox,
        decoys=Decoys(db),
        audit=Audit(db, outbox, settings, clock),
        throttle=SignInThrottle(db, keys, clock, settings.sign_in_attempts),
        old_passwords=OldPasswords(db, settings.password_history),
        sealer=Sealer(keys),
    )


def build_shim_services(settings: Settings) -> ShimServices:
    """Builds the narrower set of services that the shim gets."""
    every = build_services(settings, may_hash=False)
    return ShimServices(*(getattr(every, field.name) for field in fields(ShimServices)))
