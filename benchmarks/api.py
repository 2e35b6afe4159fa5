"""Measures what requests for a link cost with accounts behind an app's API: time to the mail, and calls."""

import argparse
import asyncio
import json
import random
import statistics
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from benchmarks import leaks, watch
from benchmarks.stage import address, staged, username
from benchmarks.traffic import Arrivals, Client, flood, reset, stranger
from tests.rig.sample_api import PAGING, SampleApi
from tests.rig.service import Service

LONE_REQUESTS = 10
ROUTES = ["/password/reset-request", "/forgot-password", "/login"]
WATCH_SECONDS = 0.9  # It covers the time to the mail, even once calls are paced.


@contextmanager
def staged_on_an_api(
    app: SampleApi, accounts: int, *more: Any, **settings: Any
) -> Iterator[tuple[Service, Arrivals]]:
    """Does what `staged` does, with the accounts in the sample app."""
    for number in range(accounts):
        app.add(username(number))
    settings |= app.settings() | {"accounts_preset": json.dumps(app.preset())}
    with app, staged(0, *more, **settings) as made:
        yield made


async def to_mail(service: Service, arrivals: Arrivals, emails: list[str]) -> dict[str, int]:
    """Asks for each link once the last has arrived, and returns the milliseconds until their mails."""
    client, waits = Client(service.port, 200), []
    for email in emails:
        start = time.monotonic()
        await client.time(reset(email))
        waits.append(await arrivals.wait([email]) - start)
    client.close()
    return {"median_ms": round(1000 * statistics.median(waits)), "slowest_ms": round(1000 * max(waits))}


async def spread(service: Service, emails: list[str], seconds: float) -> None:
    """Sends the requests evenly over so many seconds."""
    client, start = Client(service.port, 200), time.monotonic()
    for place, email in enumerate(emails):
        await asyncio.sleep(start + seconds * place / len(emails) - time.monotonic())
        await client.time(reset(email))
    client.close()


async def measure(service: Service, arrivals: Arrivals, app: SampleApi, given: argparse.Namespace) -> None:
    unused = map(address, random.sample(range(given.accounts), given.accounts))

    def known(count: int) -> list[str]:
        return [next(unused) for _ in range(count)]

    def report(case: str, figures: dict[str, int]) -> None:
        print(json.dumps({"case": case, **figures}), flush=True)

    report("the first request after a start", await to_mail(service, arrivals, known(1)))
    calls = 0
    while calls < (calls := len(app.calls)):  # A partial list is still being read.
        await asyncio.sleep(1)
    report("the start", {"calls": calls})
    report("a lone request", await to_mail(service, arrivals, known(LONE_REQUESTS)))
    newcomers = [app.add(f"new{number}")["mail"] for number in range(LONE_REQUESTS)]
    report("an account that was just made", await to_mail(service, arrivals, newcomers))
    count = given.requests
    floods = {
        "known": (known(count), 0),
        "unknown": ([stranger() for _ in range(count)], 0),
        "ten known, repeated": (known(10) * (count // 10), 0),
        "half known, over 20 s": ([each for email in known(count // 2) for each in (email, stranger())], 20),
    }
    for case, (emails, seconds) in floods.items():
        mark, mailed = len(app.calls), {email for email in emails if email.startswith("user")}
        await (
            spread(service, emails, seconds) if seconds else flood([service.port], 200, map(reset, emails))
        )
        service.settle(120)
        if mailed:
            await arrivals.wait(list(mailed))
        report(f"{count} requests: {case}", {"mails": len(mailed), "calls": len(app.calls) - mark})
    report("a lone request just after the floods", await to_mail(service, arrivals, known(LONE_REQUESTS)))


def look_for_leaks(service: Service, arrivals: Arrivals, pairs: int) -> None:
    """Runs the watcher of watch.py, and then the timings of leaks.py on the routes that name an account."""
    arrivals.yield_the_cpu()
    first = pairs * len(ROUTES)  # The timings use the accounts before it.
    with closing(watch.Watcher(service, arrivals, WATCH_SECONDS)) as watcher:
        real = [address(number) for number in range(first, first + pairs)]
        print(json.dumps(watcher.compare("healthz", real, [stranger() for _ in real])), flush=True)
    asyncio.run(leaks.measure(service, ROUTES, pairs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=5000)
    parser.add_argument("--requests", type=int, default=1000)
    parser.add_argument("--delay-ms", type=float, default=20)
    parser.add_argument("--paging", choices=list(PAGING), default="page")
    parser.add_argument("--page-size", type=int, default=50, help="the default is Gitea's")
    parser.add_argument("--partial", action="store_true", help="a list without addresses, as Synapse's")
    parser.add_argument(
        "--leaks", type=int, metavar="PAIRS", help="instead, look for what tells accounts apart"
    )
    given = parser.parse_args()
    app = SampleApi(given.paging, given.page_size, given.delay_ms / 1000, partial=given.partial)
    with staged_on_an_api(app, given.accounts, watch.RELAY_MS if given.leaks else 0) as (service, arrivals):
        if given.leaks:
            look_for_leaks(service.start(), arrivals, given.leaks)
        else:
            asyncio.run(measure(service.start(), arrivals, app, given))


if __name__ == "__main__":
    main()
