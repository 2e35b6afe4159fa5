"""Measures Sparekey on an OpenLDAP directory: against its own store, in a bulk job, and for timing leaks."""

import argparse
import asyncio
import json
import random
import re
import statistics
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from benchmarks import leaks, watch
from benchmarks.bulk import peak_mb
from benchmarks.stage import address, processes, staged, username
from benchmarks.traffic import Arrivals, stranger
from benchmarks.work import Target, medians
from tests.rig.service import Service
from tests.rig.slapd import Slapd, access
from tests.rig.waiting import wait_until

TURNS, MAILS = 5, 1000


@contextmanager
def on_a_directory(
    size: int, delay_ms: float = 0, **settings: object
) -> Iterator[tuple[Service, Arrivals, Slapd]]:
    """Runs a service on a slapd with `size` people, TLS, a password policy and a group of admins."""
    people = map(Slapd().ldif_of, map(username, range(size)))
    with Slapd(access("write"), entries=people, logs=True) as slapd:
        chosen = slapd.settings(accounts_preset=json.dumps({"admins": slapd.admins_dn}), **settings)
        with staged(0, delay_ms, **chosen) as (service, arrivals):
            yield service.start(), arrivals, slapd


async def one_turn(target: Target) -> dict[str, float]:
    to_inbox = statistics.median(await target.to_inbox_ms())
    return {"to_inbox_ms": to_inbox, "mails_per_s": await target.mails_per_s(MAILS)}


def requests(size: int) -> dict[str, float]:
    """Takes turns between the two stores, and reads from slapd's log what its searches cost."""
    with staged(size) as own, on_a_directory(size) as (*attached, slapd):
        own[0].start()
        targets = [
            Target(service.port, arrivals, iter(random.Random(1).sample(range(size), size)))
            for service, arrivals in (own, attached)
        ]
        for target in targets:
            asyncio.run(target.warm_up())
        since = len(slapd.log)
        turns = [[asyncio.run(one_turn(target)) for target in targets] for _ in range(TURNS)]
        found = map(int, re.findall(r"nentries=(\d+)", slapd.log[since:]))
    ours, theirs = map(medians, map(list, zip(*turns, strict=True)))
    figures = {f"own_{name}": figure for name, figure in ours.items()} | theirs
    return figures | {
        "to_inbox_ratio": theirs["to_inbox_ms"] / ours["to_inbox_ms"],
        "most_entries": max(found),
    }


def bulk(size: int, *, force: bool) -> dict[str, float]:
    """Resets everyone. The memory is the most that any one process of the service held."""
    with on_a_directory(size) as (service, arrivals, _):
        start = time.monotonic()
        made = service.admin.post("/api/admin/bulk-resets", json={"all": True, "force": force}, timeout=600)
        figures, job = {"draft_s": time.monotonic() - start}, made.raise_for_status().json()["id"]
        if force:
            wait_until(lambda: time.sleep(1) or not service.inside.bulk_jobs.items(job, 1, lock="due"), 7200)
            figures["locked_s"] = time.monotonic() - start
        figures["mailed_s"] = asyncio.run(arrivals.wait(list(map(address, range(size))), 3600)) - start
        return figures | {"peak_mb": max(peak_mb(part.pid) for part in processes(service.process.pid))}


def timing(pairs: int) -> None:
    """Runs `benchmarks.leaks` on the routes that reach the directory, and `benchmarks.watch`."""
    routes = ["/password/reset-request", "/forgot-password", "/login"]
    with on_a_directory(pairs * (len(routes) + 1), watch.RELAY_MS) as (service, arrivals, _):
        asyncio.run(leaks.measure(service, routes, pairs))
        real = list(map(address, range(pairs * len(routes), pairs * (len(routes) + 1))))
        with closing(watch.Watcher(service, arrivals, 0.35)) as watcher:
            arrivals.yield_the_cpu()
            print(json.dumps(watcher.compare("healthz", real, [stranger() for _ in real])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["requests", "bulk", "forced", "leaks"])
    parser.add_argument("--accounts", type=int, default=100_000)
    parser.add_argument("--pairs", type=int, default=200, help="for leaks")
    given = parser.parse_args()
    if given.what == "leaks":
        return timing(given.pairs)
    is_bulk = given.what != "requests"
    figures = bulk(given.accounts, force=given.what == "forced") if is_bulk else requests(given.accounts)
    return print(json.dumps({name: round(figure, 2) for name, figure in figures.items()}))


if __name__ == "__main__":
    main()
