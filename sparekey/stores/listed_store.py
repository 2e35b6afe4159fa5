"""The base of the stores whose app hands out a list of its accounts: by its API, or through a program.

Each process keeps the list in memory, and looks names up there. Before it does, it reads the list again,
unless a reading began after the question was asked. So the answer is fresh, the app's load is the same for
any name, and any number of waiting questions share one reading.
"""

import threading
import time
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from math import inf

from sparekey.core import logs
from sparekey.core.account import Account, username_key
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.findings import Finding
from sparekey.stores.kept_list import KeptList
from sparekey.stores.pacing import Pace
from sparekey.stores.protocol import Depth, StoreOptions, finding
from sparekey.stores.remote_store import RemoteStore

# The calls in a second, beyond a burst, that each process makes for requests for a link, and for all other
# look-ups by name. Someone is waiting for each of the second kind, which includes a sign-in.
REQUEST_CALLS_PER_SECOND, OTHER_CALLS_PER_SECOND = 1, 5
QUIET_SECONDS = 30  # A worker's health check asks the app only if it has not answered for this long.

_is_caught_up = ContextVar("is_caught_up", default=False)


class ListedStore(RemoteStore):
    """A subclass implements `read_list`, `check_password` and `set_password`."""

    caseless_names = False  # Whether the app takes a username in any letter case.
    list_calls = 1  # How many calls the last `read_list` made.

    def __init__(self, options: StoreOptions) -> None:
        self.kept, self._clock = KeptList(), options.clock
        self.listed_at = -inf  # When the last good reading of the whole list began.
        self._answered_at = -inf  # When the app last answered, unless it has failed since.
        self._failure: tuple[float, str] = -inf, ""  # When a reading of the list last failed, and why.
        self._listing = threading.RLock()
        self._requests_pace, self.others_pace = Pace(REQUEST_CALLS_PER_SECOND), Pace(OTHER_CALLS_PER_SECOND)

    @abstractmethod
    def read_list(self) -> list[Account]:
        """Returns every account, in the app's order. Raises Unavailable if it may not have them all."""

    def reload(self, since: float) -> None:
        """Reads the whole list, unless a reading began after `since`, by `time.monotonic`."""
        with self.listing():
            if self.listed_at <= since:
                began = time.monotonic()
                with self.asking():
                    if not (listed := self.read_list()):
                        raise Unavailable(f"The {self.name} store listed no account at all.")
                self.kept.replace(listed, began)
                self.listed_at = began

    @contextmanager
    def listing(self) -> Iterator[None]:
        """Lets one thread at a time read the list. Those who wait share its outage, and try no more."""
        arrived = time.monotonic()
        with self._listing:
            if self._failure[0] > arrived:
                raise Unavailable(self._failure[1])
            try:
                yield
            except Unavailable as outage:
                self._failure = time.monotonic(), str(outage)
                raise

    @contextmanager
    def asking(self) -> Iterator[None]:
        """Notes whether the calls within were answered, which spares the health check a call of its own."""
        try:
            yield
        except Unavailable:
            self._answered_at = -inf
            raise
        self._answered_at = time.monotonic()

    @property
    def is_caught_up(self) -> bool:
        """Whether this thread is within `caught_up`, so that `kept` answers for the app."""
        return _is_caught_up.get()

    # A store that can ask for less than the whole list overrides these four.

    def caught_up(self, typed: Collection[str], since: float, pace: Pace) -> AbstractContextManager[None]:
        """Makes `kept` true, as of `since`, for these names and addresses, whether or not they exist."""
        with pace.turn:
            self._reload_at_a_pace(since, pace, len(typed))
        return nullcontext()

    def fetch(self, ids: Collection[str]) -> dict[str, Account]:
        if not self.is_caught_up:
            self.reload(time.monotonic())
        return self.kept.by_ids(ids)

    def every_account(self) -> list[Account]:
        self.reload(time.monotonic())
        return self.kept.all()

    def probe(self) -> None:
        """Makes the cheapest call that shows whether the app answers. Raises Unavailable if it does not."""
        self.reload(time.monotonic())

    def as_asked(self, typed: Collection[str], asked_at: float | None = None) -> AbstractContextManager[None]:
        if asked_at is None:  # Someone is waiting for the answer.
            return self._looking_up(typed, time.monotonic(), self.others_pace)
        since = time.monotonic() - max(0, self._clock() - asked_at)
        return self._looking_up(typed, since, self._requests_pace)

    def walk(self) -> Iterator[Account]:
        return iter(sorted(self.every_account(), key=lambda account: (account.username, account.id)))

    def by_names(self, names: Collection[str]) -> dict[str, Account]:
        near = self._near(names)
        exact = {account.username: account for account in near}
        alike = {username_key(account.username): account for account in near if self.caseless_names}
        return {name: found for name in names if (found := exact.get(name) or alike.get(username_key(name)))}

    def named_alike(self, names: Collection[str]) -> list[Account]:
        return self._near(names)

    def _near_addresses(self, wanted: Collection[str]) -> Iterable[Account]:
        return self._near(wanted)

    def by_names_or_addresses(self, typed: Collection[str]) -> dict[str, list[Account]]:
        with self.as_asked(typed):
            return super().by_names_or_addresses(typed)

    def by_loose_names_or_addresses(self, typed: Collection[str]) -> dict[str, list[Account]]:
        with self.as_asked(typed):
            return super().by_loose_names_or_addresses(typed)

    def warm_up(self) -> None:
        try:
            self.reload(-inf)
        except (Unavailable, Problem) as error:
            logs.trouble("cannot list the app's accounts", error)

    def diagnose(self, depth: Depth) -> list[Finding]:
        try:
            if depth is Depth.OUTAGE:
                self._probe_if_quiet()
            elif depth is Depth.SETUP:
                self.probe()
            else:
                self.every_account()
        except Unavailable as outage:
            return [finding("failed", str(outage))]
        return [finding("warning", doubt)] if depth > Depth.OUTAGE and (doubt := self.left_out()) else []

    def left_out(self) -> str | None:
        if not (count := self.kept.doubted):
            return None
        return f"The app's list may be cut off: it has lost {count:,} accounts. They are kept for an hour."

    def _reload_at_a_pace(self, since: float, pace: Pace, requests: int) -> None:
        if self.listed_at <= since:
            pace.spend(self.list_calls, requests)
            self.reload(since)

    def _probe_if_quiet(self) -> None:
        if time.monotonic() - self._answered_at > QUIET_SECONDS:
            self.probe()

    def _near(self, typed: Collection[str]) -> list[Account]:
        with self.as_asked(typed):
            return self.kept.near(typed)

    @contextmanager
    def _looking_up(self, typed: Collection[str], since: float, pace: Pace) -> Iterator[None]:
        """Catches up with the app once, for all the look-ups within."""
        if self.is_caught_up or not typed:
            yield
        elif not any(typed):  # No account has the empty name, which the health check asks for.
            self._probe_if_quiet()
            yield
        else:
            with self.caught_up(typed, since, pace):
                outer = _is_caught_up.set(True)
                try:
                    yield
                finally:
                    _is_caught_up.reset(outer)
