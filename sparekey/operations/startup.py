"""What is checked and made ready before a part starts, so that a mistake is told once and clearly."""

import time
from contextlib import closing

from sparekey.core import logs
from sparekey.core.account import SSO_ONLY
from sparekey.core.data_dir import DataDir
from sparekey.core.errors import Problem
from sparekey.core.findings import Finding
from sparekey.core.times import Clock
from sparekey.delivery.hooks import load_hooks
from sparekey.flows.admin_accounts import first_admin_link
from sparekey.mail.renderer import Renderer
from sparekey.operations import identity
from sparekey.services import Services, build_services
from sparekey.settings import Settings
from sparekey.storage import migrate
from sparekey.stores.abilities import CanActivate, CanPromote, CanRegister, NewAccount
from sparekey.stores.protocol import Ability, AccountStore, Depth, NewPassword, StoreOptions, finding
from sparekey.stores.registry import open_store

_REGISTRATION_NEEDS: dict[str, list[type[Ability]]] = {
    "closed": [],
    "open": [CanRegister],
    "invite": [CanActivate, CanRegister],
}


def open_services(
    settings: Settings, clock: Clock = time.time, *, may_hash: bool = True, remote_relay: bool = False
) -> Services:
    """Makes what is missing of the data folder, the tables and the secret key, and then the services."""
    with closing(migrate.connect(settings, make_folder=True)) as db:
        migrate.migrate(db)
        if not settings.secret_key:
            DataDir(settings.data_dir).generate_key("secret_key")
        if settings.accounts_kind == "potato":
            open_store(StoreOptions(settings, clock, db, create=True)).close()
    return build_services(settings, clock, may_hash=may_hash, remote_relay=remote_relay)


def diagnose_store(settings: Settings, store: AccountStore, depth: Depth) -> list[Finding]:
    """Returns what the store finds wrong with itself, and the settings that ask more than it can do."""
    idle = f"REGISTRATION={settings.registration} has no effect"
    return store.diagnose(depth) + [
        finding(
            "warning",
            f"{idle}: the {store.name} store cannot {need.verb} accounts.",
        )
        for need in _REGISTRATION_NEEDS[settings.registration]
        if not store.ability(need)
    ]


def prepare(
    settings: Settings,
    *,
    is_worker: bool,
    demo_password: str | None = None,
    wants_link: bool = False,
    owns_broker: bool = False,
) -> str | None:
    """Migrates and checks. Returns the first admin's link, if that is wanted and there is no admin."""
    with closing(open_services(settings, may_hash=is_worker)) as services:
        identity.of(services.shared)
        if settings.broker_url or not owns_broker:
            identity.check(settings)
        if not settings.admin_api_key:
            DataDir(settings.data_dir).generate_key("admin_api_key")
        Renderer(settings).check()
        if is_worker:
            load_hooks(settings)
            services.audit.share_listeners(services.shared)
        if demo_password and not services.accounts.count():
            _add_samples(services, demo_password)
        for found in diagnose_store(settings, services.accounts, Depth.SETUP):
            if found.status == "failed" and settings.accounts_strict:
                raise Problem(found.detail)
            logs.warning(found.detail)
        if wants_link:
            return first_admin_link(services)
        if services.accounts.ability(CanPromote) and not services.accounts.admins():
            logs.info(
                "There is no admin yet. Make one with `sparekey users add NAME --admin`, or `promote NAME`."
            )
        return None


def _add_samples(services: Services, password: str) -> None:
    """Fills the empty store of `up --demo`."""
    store = services.accounts.require(CanRegister)
    prepared = services.accounts.prepare_password(None, password)
    assert isinstance(prepared, NewPassword)
    samples = [
        NewAccount("sample", "sample@example.com"),
        NewAccount("sample-admin", "sample-admin@example.com", admin=True),
        NewAccount("sample-deactivated", "sample-deactivated@example.com", active=False),
        NewAccount("sample-no-address", None),
        NewAccount("sample-sso", "sample-sso@example.com", SSO_ONLY),
        *(NewAccount(f"sample-{number:02}", f"sample-{number:02}@example.com") for number in range(1, 21)),
    ]
    with services.db.write():
        for sample in samples:
            store.add(sample, None if sample.password_hash else prepared)
