"""Measures mails a second from one worker to several, on PostgreSQL and Redis.

Each worker gets the default 8 connections to a relay 20 ms away. As in a real set-up, the
relay's distance then limits a worker, and this machine's cores limit only their sum.
"""

import argparse
import asyncio
import json
import secrets
import tempfile
from contextlib import ExitStack

from benchmarks.stage import staged
from benchmarks.work import MAILS, Target
from sparekey.broker.address import Broker
from tests.rig.servers import Postgres, Redis
from tests.rig.waiting import wait_until


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=4)
    most = parser.parse_args().workers
    size = most * (MAILS + 100)
    with ExitStack() as held:
        shared = {
            "database_url": held.enter_context(Postgres()).database(),
            "broker_url": held.enter_context(Redis(held.enter_context(tempfile.TemporaryDirectory()))).url,
            "secret_key": secrets.token_hex(32),
        }
        service, arrivals = held.enter_context(staged(size, 20, smtp_connections=None, **shared))
        target, broker = Target(service.port, arrivals, iter(range(size))), Broker(service.inside.settings)

        def start(*command: object) -> None:
            process = held.enter_context(service.spawn(*command))
            held.callback(process.terminate)

        start("api", "--port", service.port)
        for workers in range(1, most + 1):
            start("worker")
            wait_until(lambda wanted=workers: broker.listeners(broker.senders) == wanted, 60)
            figures = asyncio.run(target.measure(only_mail=True))
            print(
                json.dumps({"workers": workers} | {name: round(n) for name, n in figures.items()}), flush=True
            )


if __name__ == "__main__":
    main()
