"""Finds accounts behind an API, without reading a long list for each question.

A short list is read whole, as in any ListedStore. Of a long one, the end is read, which shows new accounts.
Each name then costs one search, and one reading of a single account: a random one if the name is unknown.
In a flood there is no search, and only the accounts that may get a mail are read.
"""

import secrets
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from math import inf

from sparekey.core import logs
from sparekey.core.account import Account
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.times import HOUR, MINUTE
from sparekey.stores.api.client import FAN_OUT, ApiClient, for_each
from sparekey.stores.api.pages import Page, Record
from sparekey.stores.api.records import Records, can_be_a_key
from sparekey.stores.kept_list import keys_for, keys_of
from sparekey.stores.listed_store import ListedStore
from sparekey.stores.pacing import Pace
from sparekey.stores.protocol import StoreOptions

CALLS_PER_NAME = 2  # So a list that takes no more is short.
RECENT_SECONDS = MINUTE  # How old a long list may be for an admin, or when it stands in for a search.
REFRESH_SECONDS = 10 * MINUTE  # How often a worker reads a long list unasked.
REFRESHED_ALONE = 200  # How many accounts of a partial list it then reads, in turn.
MAX_ABSENT_CHECKED = 10  # If a list has lost no more accounts than this, each is asked for by its id.

_read_in_round: ContextVar[set[str] | None] = ContextVar("read_in_round", default=None)


class ApiReader(ListedStore):
    """The half of the API store that changes nothing."""

    def __init__(self, client: ApiClient, options: StoreOptions) -> None:
        super().__init__(options)
        assert client.api.listing
        assert client.api.fields
        self.client, self.api, self._settings = client, client.api, options.settings
        self.records = Records(client, client.api.listing, client.api.fields)
        self._is_partial = client.api.listing.partial
        self._listed: dict[str, Account] = {}  # As a partial list last had them.
        self._unreadable = 0
        self._end: Page | None = None  # The last page of the list, as far as `kept` has it.
        self._end_read_at = -inf
        self._closed = threading.Event()
        self._read_in_floods: dict[str, list[float]] = {}

    def read_list(self) -> list[Account]:
        records, end, calls = self.records.pages.read_all()
        listed = self.records.accounts_of_the_list(records)
        self._unreadable = len(records) - len(listed) - sum(map(self.records.is_skipped, records))
        if self._unreadable and not listed:
            raise Unavailable(
                f"No record of {self.client.who} has the `id` and `username` of the preset's `fields`."
            )
        absent = [account.id for account in self.kept.all() if account.id not in listed]
        found = self._read_each(absent) if self.api.get and len(absent) <= MAX_ABSENT_CHECKED else {}
        if self._is_partial:
            self._read_each([key for key, account in listed.items() if self._listed.get(key) != account])
            self._listed, listed = listed, self.kept.by_ids(listed)
        self._end, self.list_calls = end, calls
        return list((listed | found).values())

    def fetch(self, ids: Collection[str]) -> dict[str, Account]:
        if (read := _read_in_round.get()) is not None:
            known = self.kept.by_ids(ids) if self._has_listed else ids  # The list's end was just read.
            read.update(unread := set(known) - read)
            self._read_each(unread)
            return self.kept.by_ids(ids)
        if not self.api.get or self.is_caught_up or self._is_list_cheaper(len(ids)):
            return super().fetch(ids)
        return self._read_each(ids)

    def every_account(self) -> list[Account]:
        now = time.monotonic()
        if self._is_long and self.listed_at > now - RECENT_SECONDS:
            self._read_end(now)
        else:
            self.reload(now)
        return self.kept.all()

    def probe(self) -> None:
        with self.asking():
            self.records.pages.first()

    def left_out(self) -> str | None:
        unreadable = f"{self._unreadable:,} of the app's records have no id or username that can be used."
        return super().left_out() or (unreadable if self._unreadable else None)

    def warm_up(self) -> None:
        super().warm_up()
        threading.Thread(target=self._keep_fresh, name="refresh accounts", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self.client.close()

    def caught_up(self, typed: Collection[str], since: float, pace: Pace) -> AbstractContextManager[None]:
        # The first reading of a partial list may take minutes, and its search answers meanwhile.
        if not (self._has_listed or (self._is_partial and self.api.find)):
            self.reload(-inf)
        texts = set(filter(can_be_a_key, typed))
        with pace.turn:
            calls = 1 + CALLS_PER_NAME * len(texts)
            is_calm = len(typed) == 1 or pace.allows(calls)
            is_list_at_hand = self.listed_at > since or (not is_calm and pace.allows(self.list_calls))
            if not self._is_long or (is_list_at_hand and not self._is_partial):
                self._reload_at_a_pace(since, pace, len(typed))
                return nullcontext()
            if is_calm or self._end_read_at <= since:
                pace.spend(calls if is_calm else CALLS_PER_NAME, len(typed))
            if self._has_listed or not is_calm:
                self._read_end(since)
        if is_calm:
            return self._asking_for_each(texts, is_awaited=pace is self.others_pace)
        self._read_for_a_flood({account.id for account in self.kept.near(texts)}, since)
        return nullcontext()

    @contextmanager
    def _asking_for_each(self, texts: set[str], *, is_awaited: bool) -> Iterator[None]:
        """Searches for each text, and reads as many accounts: those that are found, and random ones.

        A search that finds something takes longer. So if someone waits for it, its time is rounded up.
        """
        began = time.monotonic()
        ids = {key for found in for_each(self._search_if_it_can, texts) for key in found}
        self._read_each(ids := ids | {account.id for account in self.kept.near(texts)})
        outer = _read_in_round.set(ids)  # The look-ups within may find more, by a recovery address.
        try:
            yield
        finally:
            _read_in_round.reset(outer)
        others = self.kept.all()
        with suppress(Unavailable):
            self._read_each([secrets.choice(others).id for _ in range(len(texts) - len(ids)) if others])
        if is_awaited:
            time.sleep(-(time.monotonic() - began) % self.check_step_seconds)

    @property
    def _has_listed(self) -> bool:
        return self.listed_at > -inf

    @property
    def _is_long(self) -> bool:
        return self._is_partial or (self.list_calls > CALLS_PER_NAME and self.api.get is not None)

    def _is_list_cheaper(self, count: int) -> bool:
        return not self._is_partial and self._has_listed and count > max(self.list_calls, FAN_OUT)

    def _read_for_a_flood(self, ids: set[str], since: float) -> None:
        """Reads those of the accounts that may get a mail now, which costs at most one call for each mail."""
        now, settings, due = time.monotonic(), self._settings, []
        for key in ids:
            earlier = [each for each in self._read_in_floods.get(key, ()) if each > now - HOUR]
            has_cooled = not earlier or now - earlier[-1] > settings.reset_cooldown_seconds
            if has_cooled and len(earlier) < settings.resets_per_hour:
                due.append((key, earlier))
        if self._is_list_cheaper(len(due)):
            self.reload(since)
        else:
            self._read_each([key for key, _ in due])
        self._read_in_floods |= {key: [*earlier, now] for key, earlier in due}

    def search(self, text: str) -> list[str]:
        """Returns the ids of the accounts that the app's own search finds under this name or address."""
        with self.asking():
            found, keys = self._accounts(self.records.search(text)), keys_for([text])
        matching = [key for key, account in found.items() if keys & keys_of(account)]
        return matching or list(found)[: self._is_partial]  # A partial record may not show why it was found.

    def _search_if_it_can(self, text: str) -> list[str]:
        """Falls back on the list if only the search fails. Or one odd text would hold up every request."""
        try:
            return self.search(text)
        except Unavailable as outage:
            self.probe()
            logs.trouble("the app's search has failed", outage)
            self.reload(time.monotonic() - RECENT_SECONDS)
            return []

    def _read_end(self, since: float) -> None:
        """Learns of the accounts that were made before `since`, by one or two calls if they stand last."""
        with self.listing():
            if max(self._end_read_at, self.listed_at) > since:
                return
            began = time.monotonic()
            with self.asking():
                added = self._end and self.records.pages.read_after(self._end)
            if added is None:
                self.reload(began)
                return
            if self._is_partial:
                self._read_each(self._accounts(added.records))
            else:
                for key, account in self._accounts(added.records).items():
                    self.kept.put(key, account, began)
            self._end, self._end_read_at = added.end, began

    def _read_each(self, ids: Collection[str]) -> dict[str, Account]:
        return {account.id: account for account in for_each(self._read_one, ids) if account}

    def _read_one(self, account_id: str) -> Account | None:
        return self.read_with_record(account_id)[0]

    def read_with_record(self, account_id: str) -> tuple[Account | None, Record]:
        """Returns the account as the app has it now, and the app's own record of it."""
        began = time.monotonic()
        with self.asking():
            record = self.records.read(account_id)
            account = None if record is None else self.records.account(record)
        self.kept.put(account_id, account, began)
        return account, record

    def _accounts(self, records: list[Record]) -> dict[str, Account]:
        return {account.id: account for account in map(self.records.account, records) if account}

    def _keep_fresh(self) -> None:
        """Reads a long list now and then, for the changes that a flood's short looks do not show."""
        due: list[str] = []
        while not self._closed.wait(REFRESH_SECONDS):
            try:
                if self._is_long:
                    self.reload(time.monotonic() - REFRESH_SECONDS / 2)
                due = due[REFRESHED_ALONE:] or list(self._listed)
                self._read_each(due[:REFRESHED_ALONE])
            except (Unavailable, Problem) as error:
                logs.trouble("cannot list the app's accounts", error)
