"""Counts lost and repeated mails while parts die or freeze, servers fail, and the relay drops and defers."""

import argparse
import asyncio
import binascii
import json
import random
import re
import signal
import sqlite3
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

import psutil

from benchmarks.smtp_sink import Sink
from benchmarks.stage import address, write_accounts
from benchmarks.traffic import Client, reset
from tests.rig.checks import SECRET_KEY
from tests.rig.inbox import free_port
from tests.rig.production import Pair
from tests.rig.servers import Postgres
from tests.rig.service import Service

DEFER, DROP = 0.02, 0.01  # the shares of mails that the relay defers, and hangs up on
CLIENTS = 8
LAST_MAIL_SECONDS = 90  # how long to wait for mail after the last fault


class FlakyRelay(Sink):
    """An SMTP sink that now and then defers a mail, or hangs up just before or just after keeping it."""

    def __init__(self, mails: dict[str, list[bytes]], dice: random.Random) -> None:
        super().__init__(lambda to, body: mails[to[0]].append(body), refuse=self._defer)
        self._dice = dice

    def _defer(self, _: str) -> bytes | None:
        return b"451 4.2.0 try later\r\n" if self._dice.random() < DEFER else None

    def message(self, body: bytes) -> bytes:
        roll = self._dice.random()
        reply = super().message(body) if roll > DROP / 2 else b""
        if roll < DROP:
            self.transport.abort()
        return reply


def identity(mail: bytes) -> tuple[bytes, bytes]:
    """Returns a mail's Message-ID and reset token, which a repeat of that mail must share."""
    return re.search(rb"Message-ID: (\S+)", mail)[1], re.search(rb"/reset/([\w-]+)", binascii.a2b_qp(mail))[1]


def strike(fault: str, service: Service, postgres: Postgres | None, pair: Pair | None) -> None:
    """Injects the named fault into the running service."""
    if fault == "failover":
        pair.fail_over()
    elif fault == "frozen":  # For so long that the other worker takes its work over.
        (worker := service.part("worker")).suspend()
        time.sleep(service.inside.settings.lease_seconds + 5)
        worker.resume()
    elif fault == "everything":
        service.stop(signal.SIGKILL)
        service.start()
    elif fault != "database":
        with suppress(psutil.NoSuchProcess):
            service.part(fault).kill()
    elif postgres:
        postgres.crash()
    else:  # SQLite has no server to restart, so another process holds its lock
        with closing(sqlite3.connect(service.data_dir / "sparekey.db", timeout=30)) as intruder:
            intruder.execute("BEGIN EXCLUSIVE")
            time.sleep(2)


async def storm(
    service: Service,
    postgres: Postgres | None,
    pair: Pair | None,
    port: int,
    requests: int,
    rounds: int,
    seed: int,
) -> dict[str, object]:
    """Sends reset requests while faults strike, and returns counts of delivered, repeated and lost mail."""
    dice, mails = random.Random(seed), defaultdict[str, list[bytes]](list)
    faults = ["worker", "shim", "failover" if pair else "broker", "database", "everything"] * rounds
    faults += ["frozen"] * bool(pair)
    dice.shuffle(faults)
    numbers, accepted, turned_away = iter(range(requests)), set[str](), 0

    async def ask(count: int) -> None:
        """Asks until it is answered 200, as a person would."""
        nonlocal turned_away
        client = Client(service.port, 200)
        while count and (number := next(numbers, None)) is not None:
            while address(number) not in accepted:
                try:
                    await client.time(reset(address(number)))
                    accepted.add(address(number))
                except (OSError, EOFError, RuntimeError):
                    turned_away += 1
                    client.close()
                    await asyncio.sleep(0.2)
            count -= 1
            await asyncio.sleep(0.01)
        client.close()

    async with await asyncio.get_running_loop().create_server(
        partial(FlakyRelay, mails, dice), "127.0.0.1", port
    ) as relay:
        share = -(-requests // len(faults) // CLIENTS)
        for fault in faults:
            asking, before = asyncio.gather(*(ask(share) for _ in range(CLIENTS))), len(accepted)
            moment = before + dice.uniform(0.3, 0.9) * share * CLIENTS  # so that work is under way
            while len(accepted) < moment and not asking.done():
                await asyncio.sleep(0.005)
            await asyncio.to_thread(strike, fault, service, postgres, pair)
            await asking
            await asyncio.to_thread(service.wait_until_ready)
        calm = time.monotonic()
        while not accepted <= mails.keys() and time.monotonic() < calm + LAST_MAIL_SECONDS:
            await asyncio.sleep(0.1)
        waited = time.monotonic() - calm
        with suppress(AssertionError):
            await asyncio.to_thread(service.settle, LAST_MAIL_SECONDS)  # so that late repeats are counted
        await asyncio.to_thread(service.stop)
        relay.close()
    print(*(line for line in service.output.splitlines() if "Traceback" in line), sep="\n", file=sys.stderr)
    return {
        "faults": dict(Counter(faults)),
        "accepted": len(accepted),
        "turned_away": turned_away,
        "delivered": len(mails),
        "repeated": sum(len(copies) - 1 for copies in mails.values()),
        "repeated_differently": sum(len(set(map(identity, copies))) > 1 for copies in mails.values()),
        "lost": len(accepted - mails.keys()),
        "last_mail_after_s": round(waited),
        "tracebacks": service.output.count("Traceback"),
    }


def run(database: str, requests: int, rounds: int, seed: int, **settings: object) -> dict[str, object]:
    """Sets up a service on "sqlite", "postgresql" or "replicated", and returns the figures of one storm."""
    with ExitStack() as held:
        folder, port = Path(held.enter_context(tempfile.TemporaryDirectory())), free_port()
        postgres = held.enter_context(Postgres()) if database != "sqlite" else None
        pair = held.enter_context(Pair(folder)) if database == "replicated" else None
        if pair:
            settings |= {"broker_url": pair.url, "secret_key": SECRET_KEY, "base_url": "http://127.0.0.1"}
        settings |= {"smtp_url": f"smtp://127.0.0.1:{port}", "database_url": postgres and postgres.database()}
        service = held.enter_context(closing(Service(folder, **settings)))
        service.cli("import", write_accounts(folder, requests))
        if pair:
            service.spawn("worker")
        return asyncio.run(storm(service.start(), postgres, pair, port, requests, rounds, seed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("databases", nargs="*", default=["sqlite", "postgresql", "replicated"])
    parser.add_argument("--requests", type=int, default=5000)
    parser.add_argument("--rounds", type=int, default=4, help="how often each fault strikes")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    for database in given.databases:
        figures = run(
            database, given.requests, given.rounds, given.seed, retry_seconds=None, lease_seconds=None
        )
        print(json.dumps({"database": database, **figures}), flush=True)


if __name__ == "__main__":
    main()
