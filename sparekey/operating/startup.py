"""What is checked and made ready before a part starts, so that a mistake is told once and clearly."""

from contextlib import closing

from sparekey.accounts.store import Ability, NewAccount
from sparekey.core import logs
from sparekey.core.account import SSO_ONLY
from sparekey.delivery.hooks import Hooks
from sparekey.flows.admin_accounts import first_admin_link
from sparekey.mail.rendering import Renderer
from sparekey.services import Services
from sparekey.settings import Settings


def prepare(
    settings: Settings, *, works: bool, demo_password: str | None = None, wants_link: bool = False
) -> str | None:
    """Migrates and checks. Returns the first admin's link, if that is wanted and there is no admin."""
    with closing(Services(settings, may_hash=works)) as s:
        s.admin_api_key  # noqa: B018 (reading it is what generates it)
        Renderer(settings).check()
        if works:
            Hooks(s)
        if demo_password and not s.accounts.count():
            _add_samples(s, s.hasher.make(demo_password))
        for warning in s.warnings():
            logs.warning(warning)
        if wants_link:
            return first_admin_link(s)
        if Ability.PROMOTE in s.accounts.abilities and not s.accounts.admins():
            logs.info(
                "There is no admin yet. Make one with `sparekey users add NAME --admin`, or `promote NAME`."
            )
        return None


def _add_samples(s: Services, password_hash: str) -> None:
    samples = [
        NewAccount("sample", "sample@example.com", password_hash),
        NewAccount("sample-admin", "sample-admin@example.com", password_hash, admin=True),
        NewAccount("sample-deactivated", "sample-deactivated@example.com", password_hash, active=False),
        NewAccount("sample-no-address", None, password_hash),
        NewAccount("sample-sso", "sample-sso@example.com", SSO_ONLY),
        *(
            NewAccount(f"sample-{number:02}", f"sample-{number:02}@example.com", password_hash)
            for number in range(1, 21)
        ),
    ]
    with s.db.write():
        for sample in samples:
            s.accounts.add(sample)
