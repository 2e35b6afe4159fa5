"""Times each page of the admin panel with a million accounts, also during a forced reset of them all."""

import argparse
import json
import statistics
from contextlib import nullcontext

from benchmarks.million import add_history
from benchmarks.stage import address, staged, username
from tests.rig.panel import Panel
from tests.rig.servers import Postgres
from tests.rig.waiting import wait_until


def pages(size: int, job: str | None = None) -> list[str]:
    """Returns the paths under /admin to time, for a store of `size` accounts."""
    last, name = -(-size // 50), username(size - 1)
    paths = [
        "",
        *(f"/users?{query}" for query in ("", f"page={last}", "locked=true", "locked=false")),
        *(f"/users?search={text}" for text in (name, address(size // 2), "nobody", "example", "99")),
        *(f"/users?search={text}&locked={flag}" for text in (name, "example") for flag in ("true", "false")),
        f"/users?locked=true&page={last}",
        f"/user?name={name}",
        "/requests",
        "/unreached",
        *(f"/deliveries?{query}" for query in ("", "state=sent", "state=failed", "kind=activation")),
        *(f"/deliveries?{query}" for query in (f"username={username(0)}", f"address={address(0)}")),
        *(f"/audit?{query}" for query in ("", "type=signed_out", "actor=nobody", f"username={name}")),
        "/bulk-resets",
    ]
    of_job = [f"/bulk-resets/{job}", f"/bulk-resets/{job}/people/locked", f"/deliveries?job_id={job}"]
    return paths + (of_job if job else [])


def report(stage: str, panel: Panel, paths: list[str]) -> None:
    """Prints the median time of each page in milliseconds, slowest first."""

    def median_ms(path: str) -> int:
        answers = [panel.client.get(f"/admin{path}").raise_for_status() for _ in range(3)]
        return round(1000 * statistics.median(answer.elapsed.total_seconds() for answer in answers))

    slowest = sorted(((median_ms(path), path or "/") for path in paths), reverse=True)
    print(json.dumps({"stage": stage} | {path: took for took, path in slowest}), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=1_000_000)
    parser.add_argument("--postgres", action="store_true")
    size = (given := parser.parse_args()).accounts
    with Postgres() if given.postgres else nullcontext() as postgres, staged(size) as (service, _):
        add_history(service)
        if postgres:
            service.take_on(service.cli("move", postgres.database()).stdout)
        panel = Panel.of(service.start(), service.account(admin=True).username)
        panel.client.timeout = 600
        report("a month of mail", panel, pages(size))
        draft = panel.post("/admin/bulk-resets/new", source="all", force="true")
        job, jobs = draft.answer.url.path.rpartition("/")[2], service.inside.bulk_jobs
        report("a draft for all", panel, [f"/bulk-resets/{job}"])
        panel.post(f"/admin/bulk-resets/{job}/start")
        wait_until(lambda: jobs.items(job, 1, state="sent"), 3600)
        report("all are locked, and mail goes out", panel, pages(size, job))
        wait_until(lambda: jobs.get(job).state == "done", 3600)
        report("all are mailed", panel, pages(size, job))


if __name__ == "__main__":
    main()
