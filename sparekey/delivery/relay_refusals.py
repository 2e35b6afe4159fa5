"""Tells a refusal of one mail from a refusal of our account, by what happens to other mail.

Two recipients in a row with the same 5xx point to our account, and a mail that is taken right after
points back at those two. The same 4xx for different recipients is throttling. Mail that is handed back
in doubt is marked in the outbox, so that no worker fails it meanwhile: see `flows.deliveries`.
"""

import math
import time
from collections import deque
from typing import NamedTuple, TypeVar

from sparekey.core.smtp_text import fingerprint
from sparekey.core.times import HOUR, Clock
from sparekey.storage.deliveries import Delivery

K = TypeVar("K")
V = TypeVar("V")

LONE_DEFERRAL_SECONDS = 0.3  # A first 4xx waits so long for another recipient to meet it too.
SAME_EPISODE_SECONDS = 10
RECENT, THROTTLED_AMONG_RECENT, THROTTLED_IN_A_ROW = 20, 3, 10  # Fewer may be a relay that is only flaky.
MAX_THROTTLINGS = 8  # Of one mail, with other mail taken in between. Then it counts as deferred.
MAX_RUN = 100
MAX_REMEMBERED = 10_000


class _Refusal(NamedTuple):
    fingerprint: str
    address: str | None
    time: float


class RelayRefusals:
    """One sender's memory of recent SMTP replies, by which it judges whose fault a refusal is."""

    def __init__(self, clock: Clock = time.monotonic) -> None:
        self._clock = clock
        self._accepted, self._accepted_at = 0, -math.inf
        self._in_doubt: dict[int, _Refusal] = {}  # By delivery.
        self._faults: dict[int, tuple[int, int]] = {}  # By delivery: `_accepted` at its last, and how many.
        self._deferred: dict[str, _Refusal] = {}  # By fingerprint, the last that met it.
        self._passing: dict[str, float] = {}  # By fingerprint, when it last proved to be about our account.
        self._blamed: dict[str, float] = {}  # By fingerprint, when it last seemed a mail's own fault.
        self._to_blame: dict[int, bool] = {}
        self._recent: deque[int | None] = deque(maxlen=RECENT)  # None for a mail that was taken.
        self._in_a_row = 0

    @property
    def was_flowing(self) -> bool:
        """Whether the relay has taken a mail lately."""
        return self._clock() - self._accepted_at < 2 * SAME_EPISODE_SECONDS

    def accepted(self, delivery: Delivery, started_at: float) -> list[int]:
        """Notes that the relay took a mail.

        Returns the deliveries whose refusal this shows to be their own.
        """
        self._accepted, self._accepted_at, self._in_a_row = self._accepted + 1, self._clock(), 0
        self._recent.append(None)
        self._in_doubt.pop(delivery.id, None)
        if delivery.refusals and delivery.reply:  # It was refused before, so that refusal passes.
            _remember(self._passing, fingerprint(delivery.reply), self._clock())
        earlier = [key for key, refusal in self._in_doubt.items() if refusal.time < started_at]
        marks = {key: self._in_doubt.pop(key).fingerprint for key in earlier}
        blamed = [key for key, mark in marks.items() if not self.is_known(mark)]
        for key in blamed:
            _remember(self._blamed, marks[key], self._clock())
            _remember(self._to_blame, key, True)
        return blamed

    def missed_blame(self, delivery: Delivery) -> bool:
        """Returns whether the mail was found at fault, but claimed again before the outbox could mark it."""
        return self._to_blame.pop(delivery.id, False) and not delivery.is_blamed

    def is_known(self, mark: str) -> bool:
        """Whether the refusal with this fingerprint has lately proved to be about our account."""
        return self._clock() - self._passing.get(mark, -math.inf) < HOUR

    def rejected(self, delivery: Delivery, reply: str) -> bool:
        """Notes a doubtful 5xx. True if another recipient has met it too, with no mail taken since.

        A refusal that has lately been about single mails may go on for a run of them.
        """
        if delivery.is_blamed:
            return False
        mark = fingerprint(reply)
        _remember(self._in_doubt, delivery.id, _Refusal(mark, delivery.address, self._clock()))
        lately_own = self._clock() - self._blamed.get(mark, -math.inf) < HOUR and not self.is_known(mark)
        if lately_own and not delivery.refusals and len(self._in_doubt) < MAX_RUN:
            return False
        return any(
            other.fingerprint == mark and other.address != delivery.address
            for other in self._in_doubt.values()
        )

    def deferred(self, delivery: Delivery, reply: str) -> bool:
        """Notes a doubtful 4xx. True if it is throttling: another recipient has just met it too."""
        mark, now = fingerprint(reply), self._clock()
        other = self._deferred.get(mark)
        if other and other.address != delivery.address and now - other.time < SAME_EPISODE_SECONDS:
            _remember(self._passing, mark, now)
        _remember(self._deferred, mark, _Refusal(mark, delivery.address, now))
        return self.is_known(mark)

    def throttled(self, delivery: Delivery) -> tuple[bool, bool]:
        """Notes that a mail was throttled. Returns whether to slow down, and whether to pause."""
        self._recent.append(delivery.id)
        self._in_a_row += 1
        return len(set(self._recent) - {None}) >= THROTTLED_AMONG_RECENT, self._in_a_row >= THROTTLED_IN_A_ROW

    def own_faults(self, delivery: Delivery) -> int:
        """Notes a failure that looks like the relay's.

        Returns how often this mail has failed with other mail taken in between, or 0 if none was taken since
        its last failure.
        """
        before, count = self._faults.pop(delivery.id, (self._accepted, 0))
        _remember(self._faults, delivery.id, (self._accepted, count := count + (before < self._accepted)))
        return count if before < self._accepted else 0


def _remember(memory: dict[K, V], key: K, value: V) -> None:
    memory[key] = value
    if len(memory) > MAX_REMEMBERED:
        del memory[next(iter(memory))]
