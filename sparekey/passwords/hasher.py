"""Makes and checks hashes, a limited number at a time, with every failed check equally slow."""

import statistics
import threading
import time
import unicodedata
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable
from enum import Enum, auto

from sparekey.passwords.codec import Row, StoredHash
from sparekey.passwords.schemes import Scheme

MARGIN = 1.25  # A failure takes this many times the slowest hash's usual time, to cover its spread.


class PasswordMatch(Enum):
    """The result of checking a password. RIGHT_BUT_OLD means that its hash should be made anew."""

    WRONG = auto()
    RIGHT = auto()
    RIGHT_BUT_OLD = auto()


class Hasher:
    """Hashes and checks passwords for one store, at most `slots` at once.

    `stored_kinds` gives a sample of each kind of hash in the store. `observe` is told how long each hash
    took. A `row` holds the other columns that a formula reads.
    """

    def __init__(
        self,
        scheme: Scheme,
        slots: int,
        stored_kinds: Callable[[], Iterable[str]],
        observe: Callable[[float], None],
    ) -> None:
        self._scheme, self._stored_kinds, self._observe = scheme, stored_kinds, observe
        self._slots = threading.BoundedSemaphore(slots)  # They cap the memory too.
        self._timings: defaultdict[Hashable, deque[float]] = defaultdict(lambda: deque(maxlen=9))

    def make(self, password: str, row: Row | None = None) -> str:
        with self._slots:
            start = time.perf_counter()
            made = self._scheme.make(password, row)
            self._observe(time.perf_counter() - start)
        return made

    def verify(self, password: str, stored: str | None, row: Row | None = None) -> PasswordMatch:
        """Checks a password against a stored hash.

        A missing or unusable hash gives WRONG, and takes as long as any other WRONG.
        """
        parsed = self._scheme.codec.read(stored or "", row)
        with self._slots:
            start = time.perf_counter()
            if parsed and (form := self._matching_form(parsed, password)) is not None:
                current = parsed.kind == self._scheme.kind and unicodedata.is_normalized("NFC", form)
                return (
                    PasswordMatch.RIGHT_BUT_OLD if self._scheme.own and not current else PasswordMatch.RIGHT
                )
            self._wait_out(start, password, parsed)
        return PasswordMatch.WRONG

    def matches_any(self, password: str, hashes: Iterable[str], row: Row | None = None) -> bool:
        """Returns whether the password matches one of the hashes.

        Its time is not evened out, so it is only for someone who has proved who they are.
        """
        for parsed in filter(None, (self._scheme.codec.read(each, row) for each in hashes)):
            with self._slots:
                if self._matching_form(parsed, password) is not None:
                    return True
        return False

    def warm_up(self) -> None:
        """Times each stored kind of hash, so that the first failed sign-in need not."""
        with self._slots:
            self._slowest()

    def _matching_form(self, parsed: StoredHash, password: str) -> str | None:
        return next(
            (form for form in self._scheme.forms(password, parsed) if self._timed(parsed, form)), None
        )

    def _wait_out(self, start: float, password: str, tried: StoredHash | None) -> None:
        slowest = self._slowest()
        if tried is None:
            self._timed(slowest, password)
        tries = self._scheme.most_forms(password)
        floor = statistics.median(self._timings[slowest.kind].copy()) * tries * MARGIN
        time.sleep(max(0, start + floor - time.perf_counter()))

    def _slowest(self) -> StoredHash:
        kinds = filter(None, map(self._scheme.codec.read, {self._scheme.sample, *self._stored_kinds()}))
        return max(kinds, key=self._usual_time)

    def _usual_time(self, parsed: StoredHash) -> float:
        if not self._timings[parsed.kind]:
            self._timed(parsed, "")
        return statistics.median(self._timings[parsed.kind].copy())

    def _timed(self, parsed: StoredHash, password: str) -> bool:
        start = time.perf_counter()
        matches = parsed.matches(password)
        took = time.perf_counter() - start
        self._timings[parsed.kind].append(took)
        self._observe(took)
        return matches
