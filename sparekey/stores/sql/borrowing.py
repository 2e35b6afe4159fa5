"""An app's database, with single requests borrowed from its API: a sign-out, or a check after a reset."""

import secrets
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sparekey.core.account import Account
from sparekey.core.caveats import Caveat
from sparekey.core.errors import Unavailable, WriteFailed
from sparekey.core.findings import Finding
from sparekey.core.values import Refused
from sparekey.stores.api import passwords
from sparekey.stores.api.client import ApiClient
from sparekey.stores.api.records import Records
from sparekey.stores.presets.api_model import Request
from sparekey.stores.protocol import Depth, NewPassword, Reason, Stale, finding
from sparekey.stores.sql.store import AttachedStore

_OF_SESSIONS = (Caveat.SESSIONS, Caveat.SESSIONS_LINGER)


@dataclass(frozen=True)
class _HashedPassword(NewPassword):
    """A hash, with the password that the borrowed requests may send."""

    password: str = field(default="", repr=False)


class BorrowingStore(AttachedStore):
    """Signs out before it writes, since an app ends only the sessions whose rows it still finds."""

    is_remote = True  # So flows hold no lock of ours while the app answers.

    @cached_property
    def client(self) -> ApiClient:
        assert self.preset.api
        return ApiClient(self.preset.api.url or "", self.preset, self.settings)

    def require_credentials(self) -> None:
        """Raises Problem if a borrowed request needs an admin's token, and there is none."""
        if self._sign_out_requests or passwords.reads_record(self._check_requests):
            self.client.require_credentials()

    def other_changes(self) -> Iterator[tuple[str, str]]:
        for request in (*self._sign_out_requests, *self._check_requests):
            yield "sends", f"{request.label} to {self.client.address.url}"

    def caveats(self) -> list[Caveat]:
        if not self._sign_out_requests:
            return super().caveats()
        remains = {each for each in super().caveats() if each not in _OF_SESSIONS}
        remains |= {each for each in _OF_SESSIONS if each in self.client.api.remains}
        return [caveat for caveat in Caveat if caveat in remains]

    def diagnose(self, depth: Depth) -> list[Finding]:
        found = super().diagnose(depth)
        if depth > Depth.OUTAGE and (warning := self.client.address.warning):
            found.append(finding("warning", warning))
        if depth is Depth.EVERY_ACCOUNT:  # Not at start-up, when the app may be starting too.
            try:
                self.client.recognise()
                if self._records and self.settings.accounts_token:
                    self._records.pages.first()
            except Unavailable as outage:
                found.append(finding("failed", str(outage)))
        return found

    def prepare_password(self, account: Account | None, password: str) -> NewPassword | Refused:
        new = super().prepare_password(account, password)
        return new if isinstance(new, Refused) else _HashedPassword(new.secret, password=password)

    def set_password(
        self, account: Account, new: NewPassword, reason: Reason, keep_session: str | None = None
    ) -> Account | Stale | Refused:
        password = new.password if isinstance(new, _HashedPassword) else None
        before = account if reason is Reason.FIRST else self._signed_out(account, password)
        if not isinstance(before, Account):
            return before
        changed = super().set_password(before, new, reason, keep_session)
        if isinstance(changed, Account) and changed.active and password and self._check_requests:
            try:
                passwords.require_sign_in(self.client, self._names(changed, password, self._check_requests))
            except (Unavailable, WriteFailed) as failure:
                try:
                    self.restore({changed: account.password_hash})  # The person is told that nothing changed.
                except Unavailable as outage:
                    raise Unavailable(
                        f"{failure} The new hash of {account.username!r} could not be taken back: {outage}"
                    ) from None
                raise
        return changed

    def lock_out(self, accounts: Collection[Account], lock_hash: str) -> list[Account]:
        signed_out = [self._signed_out(account, None) for account in accounts]
        for refusal in (each for each in signed_out if isinstance(each, Refused)):
            raise WriteFailed(f"{self.client.title} would not sign the account out: {refusal.message}")
        return super().lock_out([each for each in signed_out if isinstance(each, Account)], lock_hash)

    def close(self) -> None:
        self.client.close()
        super().close()

    def _signed_out(self, account: Account, password: str | None) -> Account | Stale | Refused:
        """Has the app end the account's sessions, and reads it again: some apps set a password to do that."""
        if not (requests := self._sign_out_requests):
            return account
        if (now := self.by_id(account.id)) is None or now.stamp != account.stamp:
            return Stale()
        names = self._names(account, password or f"{secrets.token_urlsafe(24)}aA1!", requests)
        return passwords.write(self.client, requests, names) or self.by_id(account.id) or Stale()

    def _names(self, account: Account, password: str, requests: Collection[Request]) -> dict[str, Any]:
        record = (
            self._records.read(account.id) if self._records and passwords.reads_record(requests) else None
        )
        return passwords.names_for(account, record, password)

    @cached_property
    def _records(self) -> Records | None:
        api = self.client.api
        return Records(self.client, api.listing, api.fields) if api.listing and api.fields else None

    @property
    def _sign_out_requests(self) -> tuple[Request, ...]:
        api = self.client.api
        return api.sign_out_alone or api.sign_out if "sign_out" in api.borrow else ()

    @property
    def _check_requests(self) -> tuple[Request, ...]:
        return self.client.api.check if "check" in self.client.api.borrow else ()
