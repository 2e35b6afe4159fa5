"""Times `sparekey move` of a large store with a month of deliveries, from SQLite to PostgreSQL."""

import argparse
import json

from benchmarks.bulk import timed_command
from benchmarks.million import add_history
from benchmarks.stage import staged
from tests.rig.servers import Postgres


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=1_000_000)
    accounts = parser.parse_args().accounts
    with staged(accounts) as (service, _), Postgres() as postgres:
        add_history(service)
        seconds, peak_mb = timed_command(service, "move", postgres.database())
    print(json.dumps({"accounts": accounts, "seconds": round(seconds), "peak_mb": round(peak_mb)}))


if __name__ == "__main__":
    main()
