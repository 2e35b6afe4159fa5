"""The same work on a small store, and on 1,000,000 accounts with a month of deliveries behind them."""

import argparse
import asyncio
import json
import random
import statistics
import time
from contextlib import ExitStack

from benchmarks.stage import idle, staged, username
from benchmarks.traffic import Client, flood, reset, stranger
from benchmarks.work import ACCOUNTS, Target, medians, sign_in
from sparekey.core.times import DAY
from tests.rig.service import Service

SATURATING = 128  # clients that sign in at once


def add_history(service: Service) -> None:
    """One delivery and one audit event for each account, spread over 30 days."""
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
    """Of a reset request, in milliseconds."""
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


async def one_round(service: Service, target: Target) -> dict[str, float]:
    figures = await target.measure()
    figures["p99_while_hashing_ms"] = await p99_while_hashing(target)
    figures["bulk_mails_per_s"] = await bulk_mails_per_s(service, target)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3, help="the two take turns, and medians are shown")
    given = parser.parse_args()
    with ExitStack() as held:
        stages = {}
        for size in (2 * ACCOUNTS * given.rounds, given.accounts):
            service, arrivals = held.enter_context(staged(size))
            if size == given.accounts:
                add_history(service)
            numbers = iter(random.Random(1).sample(range(size), 2 * ACCOUNTS * given.rounds))
            stages[size] = service, Target(service.start().port, arrivals, numbers), []
        for _ in range(given.rounds):
            for service, target, rounds in stages.values():
                rounds.append(asyncio.run(one_round(service, target)))
        for size, (service, _, rounds) in stages.items():
            on_disk = {"database_mb": (service.data_dir / "sparekey.db").stat().st_size / 1e6}
            print(json.dumps({"accounts": size} | medians(rounds) | medians([idle(service) | on_disk])))


if __name__ == "__main__":
    main()
