"""Accounts behind an app's own API. The app does the writing, so its rules and its sign-out apply."""

import secrets
from typing import Any

from sparekey.core import logs
from sparekey.core.account import Account
from sparekey.core.caveats import Caveat
from sparekey.core.errors import Problem, Unavailable, WriteFailed
from sparekey.core.findings import Finding
from sparekey.core.values import Refused
from sparekey.stores import presets
from sparekey.stores.api import diagnosis, passwords
from sparekey.stores.api.client import ApiClient, BadAnswer
from sparekey.stores.api.reader import ApiReader
from sparekey.stores.presets.api_model import Meaning
from sparekey.stores.presets.model import Preset
from sparekey.stores.protocol import Depth, GuessLimit, NewPassword, Reason, Stale, StoreOptions, finding


def open_store(options: StoreOptions) -> "ApiStore":
    """Returns the store for ACCOUNTS_URL. It sends nothing yet, so Sparekey starts while the app is down."""
    settings = options.settings
    if not (settings.accounts_kind or settings.accounts_preset):
        raise Problem("SPAREKEY_ACCOUNTS_URL needs SPAREKEY_ACCOUNTS_KIND too. `sparekey attach` finds it.")
    preset = with_an_api(presets.load(settings.accounts_kind, settings.accounts_preset))
    client = ApiClient(settings.accounts_url or "", preset, settings)
    client.require_credentials()
    return ApiStore(client, preset.name, options)


def with_an_api(preset: Preset) -> Preset:
    """Returns the preset, or raises Problem if it lacks what a store needs."""
    if (api := preset.api) is None:
        raise Problem(
            f"The {preset.name} preset describes no API. Attach the app's database, or give --preset FILE "
            "with an `api` key."
        )
    for key, given in (("list", api.listing), ("fields", api.fields), ("set", api.set_password)):
        if not given:
            raise Problem(f"The preset needs `api.{key}`.")
    return preset


class ApiStore(ApiReader):
    """Checks and sets passwords by the requests of a preset."""

    def __init__(self, client: ApiClient, name: str, options: StoreOptions) -> None:
        super().__init__(client, options)
        api, self.name = client.api, name
        self.has_admins = bool(api.fields and api.fields.admin and api.check)
        self.caseless_names, self.trims_passwords = api.caseless_names, api.trims_passwords
        self.max_password_bytes = api.max_password_bytes

    def caveats(self) -> list[Caveat]:
        return [caveat for caveat in Caveat if caveat in self.api.remains]

    def guess_limit(self) -> GuessLimit | None:
        return GuessLimit(limit.failures, limit.seconds) if (limit := self.api.locks_at) else None

    def diagnose(self, depth: Depth) -> list[Finding]:
        found = super().diagnose(depth)
        if depth is Depth.EVERY_ACCOUNT and not any(each.status == "failed" for each in found):
            found += diagnosis.findings(self)
        warning = self.client.address.warning
        return [*found, finding("warning", warning)] if warning and depth > Depth.OUTAGE else found

    def check_password(self, account: Account | None, password: str) -> bool:
        """Signs in at the app. An admin with a second factor stays out, since the panel would bypass it."""
        try:
            verdict = self.sign_in(account, password)
        except BadAnswer as bad:
            if not bad.answer.is_rejection:
                raise
            # An outage for some names only would tell which exist.
            logs.trouble("the app answered a sign-in in a way that its preset does not know", bad)
            return False
        if account and account.admin and verdict is Meaning.SECOND_FACTOR:
            logs.warning(
                "an admin with a second factor must open the panel by an API key", account=account.id
            )
            return False
        return account is not None and verdict in passwords.IS_RIGHT

    def sign_in(self, account: Account | None, password: str) -> Meaning:
        """Returns what the app says to a sign-in. For None, it makes the same calls with a made-up name."""
        record, others = None, self.kept.all()
        if passwords.reads_record(self.api.check) and (account or others):
            record = self.read_with_record((account or secrets.choice(others)).id)[1]
        if account is None:
            name = secrets.token_hex(8) + "@example.com" * any("@" in each.username for each in others[:1])
            account, password = Account(name, name, (), "", ""), secrets.token_urlsafe()
            record = _with_texts_replaced(record, name)
        return passwords.sign_in(self.client, passwords.names_for(account, record, password))

    def set_password(
        self, account: Account, new: NewPassword, reason: Reason, keep_session: str | None = None
    ) -> Account | Stale | Refused:
        now, record = self.read_with_record(account.id)
        if now is None or now.stamp != account.stamp:
            return Stale()
        if now.privileged:
            raise WriteFailed(
                f"{now.username!r} is {now.privileged}. Change its password in the app, and then give "
                "Sparekey the new credentials."
            )
        names = passwords.names_for(now, record, new.secret, sign_out=reason is not Reason.FIRST)
        requests = self.api.set_password + (self.api.sign_out if names["sign_out"] else ())
        if refused := passwords.write(self.client, requests, names):
            return refused
        if now.active:
            self._confirm(names, reason)
        return self.read_with_record(account.id)[0] or Stale()

    def _confirm(self, names: dict[str, Any], reason: Reason) -> None:
        if reason is Reason.FORCED and self.api.limits_sign_ins:
            return  # The few sign-ins that the app allows are better spent on people's own resets.
        try:
            passwords.require_sign_in(self.client, names)
        except Unavailable as outage:
            if reason is not Reason.FORCED:  # There the old password has stopped working, which is the aim.
                raise
            logs.trouble("cannot check a forced reset by signing in", outage)


def _with_texts_replaced(record: Any, text: str) -> Any:
    """Returns a record of the same shape that names no real account."""
    if isinstance(record, dict):
        return {key: _with_texts_replaced(item, text) for key, item in record.items()}
    if isinstance(record, list):
        return [_with_texts_replaced(item, text) for item in record]
    return text if isinstance(record, str) else type(record)()
