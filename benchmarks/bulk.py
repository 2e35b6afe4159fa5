"""Measures an import of hashed accounts, a forced bulk reset and its undoing, at two sizes."""

import argparse
import asyncio
import json
import os
import re
import statistics
import time
from itertools import count
from pathlib import Path

from benchmarks.stage import address, processes, staged, username, write_accounts
from benchmarks.work import Target
from tests.rig.service import Service
from tests.rig.waiting import wait_until

BYSTANDERS = 20  # people who ask for their own reset while the job runs


def timed_command(service: Service, *arguments: object) -> tuple[float, float]:
    """Runs a `sparekey` command, and returns the seconds it took and its peak memory in MB."""
    start, process = time.monotonic(), service.spawn(*arguments)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0, service.output
    return time.monotonic() - start, usage.ru_maxrss * 1024 / 1e6


def peak_mb(pid: int) -> float:
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6


def list_ms(service: Service, size: int) -> float:
    """Times the admin API's list of users, and returns the slowest of three queries in milliseconds.

    They are the first page, the last page and a search that reads every row.
    """

    def median_ms(**query: object) -> float:
        answers = [service.admin.get("/api/admin/users", params={"limit": 50, **query}) for _ in range(5)]
        return 1000 * statistics.median(
            answer.raise_for_status().elapsed.total_seconds() for answer in answers
        )

    return max(median_ms(), median_ms(offset=size - 50), median_ms(search=address(size - 1)))


def measure(size: int) -> dict[str, float]:
    with staged(0) as (service, arrivals):
        figures = {"accounts": size}
        figures["import_s"], import_mb = timed_command(
            service, "import", write_accounts(service.folder, size)
        )
        service.start()
        start = time.monotonic()
        job = service.admin.post("/api/admin/bulk-resets", json={"all": True, "force": True}).json()["id"]
        wait_until(lambda: not service.inside.bulk_jobs.items(job, 1, lock="due"), 600)
        figures["lock_s"] = (locked := time.monotonic()) - start

        for number in range(size, size + BYSTANDERS):
            service.account(email=address(number))
        waits = asyncio.run(Target(service.port, arrivals, count(size)).to_inbox_ms())
        figures["own_request_worst_ms"] = max(waits)
        figures["user_list_ms"] = list_ms(service, size)
        last = asyncio.run(arrivals.wait([address(number) for number in range(size)]))
        figures |= {
            "mail_s": last - locked,
            "mails_per_s": size / (last - locked),
            "repeats": arrivals.repeats,
        }
        service.admin.get(f"/api/admin/bulk-resets/{job}/report.csv").raise_for_status()
        start = time.monotonic()
        service.admin.post(f"/api/admin/bulk-resets/{job}/undo").raise_for_status()
        wait_until(lambda: service.inside.bulk_jobs.get(job).state == "undone", 600)
        figures["undo_s"] = time.monotonic() - start
        assert service.sign_in(username(size - 1)).is_success
        figures["peak_mb"] = max(import_mb, *(peak_mb(part.pid) for part in processes(service.process.pid)))
    return {name: round(figure, 1) for name, figure in figures.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[10_000, 100_000])
    for size in parser.parse_args().sizes:
        print(json.dumps(measure(size)), flush=True)


if __name__ == "__main__":
    main()
