"""Reads single records from the app, and makes accounts of records."""

from functools import cached_property
from typing import Any

from sparekey.core.account import (
    HIDDEN,
    MAX_USERNAME,
    SSO_ONLY,
    Account,
    checked_username,
    contacts_of,
    stamp,
    username_key,
)
from sparekey.core.errors import Unavailable
from sparekey.stores.api.answers import Answer
from sparekey.stores.api.client import ApiClient, BadAnswer, CannotSend
from sparekey.stores.api.pages import Pages, Record
from sparekey.stores.presets.api_model import Fields, Listing, Meaning, Request
from sparekey.stores.presets.expressions import pick
from sparekey.stores.presets.types import as_list

OUR_ADMIN = "the admin as whom Sparekey calls the app"  # A new password for it would lock Sparekey out.


def can_be_a_key(text: str) -> bool:
    """Returns whether an account could have this text as its id, name or address."""
    return 0 < len(text.strip()) <= MAX_USERNAME and text.isprintable()


class Records:
    """The app's records of its accounts."""

    def __init__(self, client: ApiClient, listing: Listing, fields: Fields) -> None:
        self._client, self._fields = client, fields
        self.pages = Pages(client, listing, fields)
        self._last_list: dict[str, Account | None] = {}

    def read(self, account_id: str) -> Record | None:
        """Returns the record with this id as it is now, or None if the app has none."""
        if not can_be_a_key(account_id):
            return None
        if (get := self._client.api.get) is None:
            return next(
                (each for each in self.pages.read_all().records if self._id(each) == account_id), None
            )
        if (record := self._get(get, account_id)) is None:
            self.pages.first()  # A proxy says "not found" too. Only an app that lists accounts is believed.
            record = self._get(get, account_id)
        return record

    def search(self, text: str) -> list[Record]:
        """Returns the records that the app's search finds for a name or an address, and perhaps others."""
        found = []
        for request in self._client.api.find:
            if answer := self._answer(request, {"text": text.strip()}):
                found += as_list(answer.pick(request.pick) or [])
        return found

    def account(self, record: Record) -> Account | None:
        """Returns the account, or None if the record is of no person or cannot be read."""
        fields = self._fields
        if self.is_skipped(record) or not can_be_a_key(key := self._id(record)):
            return None
        try:
            checked_username(username := self._text(fields.username, record))
        except ValueError:
            return None
        emails = as_list(pick(fields.email, record)) if fields.email else []
        emails = [each for each in emails if isinstance(each, str) and each.strip().isprintable()]
        contacts = tuple(dict.fromkeys(contact for each in emails for contact in contacts_of(each)))
        password = f"{HIDDEN} {self._text(fields.changed, record)}".strip()
        password = SSO_ONLY if fields.sso and pick(fields.sso, record) else password
        identity = self._text(fields.identity, record)
        is_ours = key == self._token_owner or self._admin_key in {*map(username_key, [username, *emails])}
        return Account(
            key,
            username,
            contacts,
            password,
            stamp(key, username, [each.address for each in contacts], password, identity, is_ours),
            active=not fields.active or bool(pick(fields.active, record)),
            admin=bool(fields.admin and pick(fields.admin, record)),
            language=self._text(fields.language, record) or None,
            identity=identity,
            privileged=OUR_ADMIN if is_ours else None,
        )

    def accounts_of_the_list(self, records: list[Record]) -> dict[str, Account]:
        """Returns the accounts by id. It picks the fields only of records that the last list did not have."""
        known = self._last_list
        self._last_list = {
            text: known[text] if text in known else self.account(record)
            for text, record in zip(map(repr, records), records, strict=True)
        }
        return {account.id: account for account in self._last_list.values() if account}

    def is_skipped(self, record: Record) -> bool:
        return bool(self._fields.skip and pick(self._fields.skip, record))

    def _get(self, get: Request, account_id: str) -> Record | None:
        if not (answer := self._answer(get, {"id": account_id})):
            return None
        if not (key := self._id(record := answer.pick(get.pick))):
            raise Unavailable(f"{self._client.who} answered `{get.label}` with no record that has an id.")
        return record if key == account_id else None  # An app may take `007` or a name for an id.

    def _answer(self, request: Request, names: dict[str, str]) -> Answer | None:
        """Sends a request for one key. Returns None if the app does not have it, or calls it malformed."""
        try:
            if not self._client.applies(request, names):
                return None
            answer = self._client.call(request, names, Meaning.MISSING)
        except CannotSend:
            self.pages.first()  # This raises too, if the fault is in the credentials and not in the key.
            return None
        except BadAnswer as bad:
            is_about_the_key = bad.answer.status in (400, 422) or (
                bad.answer.status == 404 and not request.missing
            )
            if bad.answer.meaning is None and bad.answer.is_from_the_app and is_about_the_key:
                return None
            raise
        return answer if answer.meaning is Meaning.OK else None

    def _id(self, record: Record) -> str:
        return self._text(self._fields.id, record)

    @staticmethod
    def _text(expression: str | None, record: Record) -> str:
        picked: Any = pick(expression, record) if expression else None
        return str(picked) if type(picked) in (str, int, float) else ""

    @cached_property
    def _admin_key(self) -> str | None:
        return self._client.admin and username_key(self._client.admin)

    @cached_property
    def _token_owner(self) -> str | None:
        token = self._client.api.token
        if self._client.admin or not (token and token.owner):
            return None
        return str(self._client.call(token.owner, {}).pick(token.owner.pick))
