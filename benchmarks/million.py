"""Measures the same work on a small store, and on 1,000,000 accounts with a month of deliveries."""

import argparse
import asyncio
import json
import random
import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks.stage import idle, staged, username
from benchmarks.traffic import Client, flood, reset, stranger
from benchmarks.work import ACCOUNTS, Target, medians, sign_in
from sparekey.core.times import DAY
from tests.rig.service import Service

SMALL = 6 * ACCOUNTS
SATURATING = 128  # clients that sign in at once


def add_history(service: Service) -> None:
    """Inserts one delivery and one audit event for each account, spread over 30 days."""
    when, span = "(:start + :span * id / (SELECT max(id) FROM accounts))", 29 * DAY
    parameters = {"start": time.time() - 30 * DAY, "span": float(span)}
    service.sql(
        "INSERT INTO outbox (lane, kind, account_id, username, address, message_id, request_id, link_key, "
        "state, attempts, reply, created_at, expires_at, ended_at) "
        "SELECT 'people', 'reset', id, username, email, hex(randomblob(16)), hex(randomblob(8)), "
        f"hex(randomblob(35)), 'sent', 1, '250 ok', {when}, {when}, {when} FROM accounts",
        **parameters,
    )
    service.sql(
        "INSERT INTO audit_events (time, type, account_id, username, actor, ip, request_id) "
        f"SELECT {when}, 'reset_requested', id, username, 'anonymous', '127.0.0.1', "
        "hex(randomblob(8)) FROM accounts",
        **parameters,
    )


async def p99_while_hashing(target: Target) -> float:
    """Returns the 99th percentile of a reset request's time, in ms, while sign-ins saturate hashing."""
    signing_in = asyncio.create_task(
        flood([target.port], 200, [sign_in(username(n)) for n in range(400)], SATURATING)
    )
    client, times = Client(target.port, 200), []
    while not signing_in.done():
        times.append(await client.time(reset(stranger())))
        await asyncio.sleep(0.01)
    await signing_in
    return 1000 * statistics.quantiles(times, n=100)[98]


async def bulk_mails_per_s(service: Service, target: Target) -> float:
    emails, start = target.fresh(ACCOUNTS), time.monotonic()
    service.admin.post("/api/admin/bulk-resets", json={"accounts": emails}).raise_for_status()
    return len(emails) / (await target.arrivals.wait(emails) - start)


async def rates(service: Service, target: Target) -> dict[str, float]:
    await target.warm_up()
    return {
        "mails_per_s": await target.mails_per_s(),
        "bulk_mails_per_s": await bulk_mails_per_s(service, target),
        "sign_ins_per_s": await target.sign_ins_per_s(100),
    }


async def the_rest(service: Service, target: Target) -> dict[str, float]:
    """Returns the figures that are taken only once: latencies, timing leaks, database size and idle cost."""
    figures = {"to_inbox_ms": statistics.median(await target.to_inbox_ms())}
    figures["auc"], figures["auc_next"] = await target.leak()
    figures["p99_while_hashing_ms"] = await p99_while_hashing(target)
    return figures | {"database_mb": (service.data_dir / "sparekey.db").stat().st_size / 1e6} | idle(service)


@contextmanager
def store(size: int) -> Iterator[tuple[Service, Target]]:
    """Runs a service with `size` accounts, and with a month of history if it is larger than SMALL."""
    with staged(size) as (service, arrivals):
        if size > SMALL:
            add_history(service)
        yield (
            service,
            Target(service.start().port, arrivals, iter(random.Random(1).sample(range(size), size))),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=1_000_000)
    parser.add_argument("--stores", type=int, default=4, help="small ones, each good for three turns")
    given = parser.parse_args()
    turns: dict[int, list[dict[str, float]]] = {SMALL: [], given.accounts: []}
    with store(given.accounts) as large:
        for stores_left in reversed(range(given.stores)):
            with store(SMALL) as small:
                for size, stage in 3 * [(SMALL, small), (given.accounts, large)]:
                    turns[size].append(asyncio.run(rates(*stage)))
                for size, stage in [] if stores_left else [(SMALL, small), (given.accounts, large)]:
                    rest = medians([asyncio.run(the_rest(*stage))])
                    print(json.dumps({"accounts": size} | medians(turns[size]) | rest))


if __name__ == "__main__":
    main()
