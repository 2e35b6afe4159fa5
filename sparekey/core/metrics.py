"""Counts for the metrics. Each worker gathers them in memory and adds them up in the broker."""

import threading
from collections import defaultdict

HASH_BUCKETS = (0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, float("inf"))


class Metrics:
    """One process's counters since they were last taken. It is thread-safe."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts: defaultdict[str, float] = defaultdict(float)

    def add(self, metric: str, *labels: str, amount: float = 1) -> None:
        with self._lock:
            self._counts[" ".join((metric, *labels))] += amount

    def time_hash(self, seconds: float) -> None:
        """Adds the time of one password hash to the histogram."""
        self.add("hash_bucket", str(next(bound for bound in HASH_BUCKETS if seconds <= bound)))
        self.add("hash_seconds", amount=seconds)

    def take(self) -> dict[str, float]:
        """Returns the counts, and starts again from zero."""
        with self._lock:
            counts, self._counts = self._counts, defaultdict(float)
        return counts
