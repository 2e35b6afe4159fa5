"""Measures whether probing the service's load after a reset request shows that the account is real."""

import argparse
import http.client
import json
import random
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import count, islice

from benchmarks.stage import RECOVERY, address, give_recovery, staged, username
from benchmarks.traffic import Arrivals, auc, stranger
from tests.rig.service import PASSWORD, Service

Times = list[float]  # The seconds that each probe of one trial took, in order.

PROBES = {
    "healthz": ("GET", "/healthz", None),
    "bad token": (
        "POST",
        "/password/reset-confirm",
        json.dumps({"token": "x" * 32, "new_password": PASSWORD}),
    ),
}
RELAY_MS = 20


def slow_places(times: Times, factor: float) -> list[int]:
    """Returns the indexes of the probes that took more than `factor` times the median."""
    limit = factor * statistics.median(times)
    return [place for place, took in enumerate(times) if took > limit]


def spread(times: Times) -> float:
    """Returns the seconds from the first to the last of the five slowest probes."""
    places = sorted(range(len(times)), key=times.__getitem__)[-5:]
    return sum(times[min(places) : max(places)])


SCORES: dict[str, Callable[[Times], float]] = {
    "slowest three": lambda times: sum(sorted(times)[-3:]) / statistics.median(times),
    "slowest twenty": lambda times: sum(sorted(times)[-20:]) / statistics.median(times),
    "slowest": max,
    "mean": lambda times: statistics.fmean(times) / statistics.median(times),
    "deviation": statistics.pstdev,
    "slow ones": lambda times: len(slow_places(times, 2)) + random.random(),  # It breaks ties.
    "very slow ones": lambda times: len(slow_places(times, 5)) + random.random(),
    "spread": spread,
}


class Watcher:
    """A client that requests a reset, and then times probes for `seconds` to watch the service's load."""

    def __init__(self, service: Service, arrivals: Arrivals, seconds: float) -> None:
        self._http = http.client.HTTPConnection("127.0.0.1", service.port)
        self._arrivals, self._seconds = arrivals, seconds

    def time(self, method: str, path: str, body: str | None) -> float:
        start = time.perf_counter()
        self._http.request(method, path, body, {"Content-Type": "application/json"})
        self._http.getresponse().read()
        return time.perf_counter() - start

    def ask(self, email: str) -> None:
        self.time("POST", "/password/reset-request", json.dumps({"email": email}))

    def compare(self, probe: str, first: list[str], second: list[str]) -> dict[str, object]:
        """Runs a trial for each address, and returns how well each score tells the two groups apart."""
        trials, asked_at = dict[str, Times](), dict[str, float]()
        for email in random.sample(first + second, len(first + second)):
            asked_at[email], trials[email] = time.monotonic(), []
            self.ask(email)
            while time.monotonic() < asked_at[email] + self._seconds:
                trials[email].append(self.time(*PROBES[probe]))
        scores = {
            name: round(auc(*([score(trials[email]) for email in group] for group in (first, second))), 3)
            for name, score in SCORES.items()
        }
        waits = [at - asked_at[email] for email in first if (at := self._arrivals.of(email))]
        to_mail = {"to_mail_ms": round(1000 * statistics.median(waits))} if waits else {}
        return {"probe": probe, "worst": max(scores.values()), **to_mail, "auc": scores}

    def close(self) -> None:
        self._http.close()


def others(kind: str, service: Service, watcher: Watcher, numbers: Iterator[int], pairs: int) -> list[str]:
    """Prepares and returns addresses that will get no mail: unknown, cooled-down or deactivated ones."""
    if kind == "unknown":
        return [stranger() for _ in range(pairs)]
    chosen = list(islice(numbers, pairs))
    for number in chosen:
        if kind == "cooled-down":
            watcher.ask(address(number))
        else:
            service.sql("UPDATE accounts SET active = 0 WHERE username = :name", name=username(number))
    time.sleep(2)
    return list(map(address, chosen))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("probes", nargs="*", default=[*PROBES, "control"])
    parser.add_argument("--against", choices=["unknown", "deactivated", "cooled-down"], default="unknown")
    parser.add_argument("--pairs", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=0.35, help="must cover the time to the mail")
    parser.add_argument("--secure", action="store_true", help="with STARTTLS, AUTH and DKIM")
    parser.add_argument("--recovery", choices=RECOVERY, default="none", help="what the real accounts have")
    given = parser.parse_args()
    accounts, numbers = 2 * given.pairs * len(given.probes), count()
    with (
        staged(
            accounts,
            RELAY_MS,
            tls=given.secure,
            dkim=given.secure,
            reset_cooldown_seconds=3600,
            recovery_addresses=given.recovery != "none",
        ) as (
            service,
            arrivals,
        ),
        closing(Watcher(service.start(), arrivals, given.seconds)) as watcher,
    ):
        give_recovery(service, given.recovery)
        arrivals.yield_the_cpu()
        for probe in given.probes:
            rest = others(given.against, service, watcher, numbers, given.pairs)
            if probe == "control":  # Neither group has accounts, so it shows the noise.
                found = watcher.compare("healthz", [stranger() for _ in rest], rest) | {"probe": probe}
            else:
                found = watcher.compare(probe, list(map(address, islice(numbers, given.pairs))), rest)
            print(json.dumps(found), flush=True)


if __name__ == "__main__":
    main()
