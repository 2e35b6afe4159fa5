"""One run of `sparekey bulk-reset`: preview, confirm, start, watch and report."""

import json
import sys
import time
from pathlib import Path
from typing import Literal

import typer

from sparekey.broker.address import Broker
from sparekey.bulk import drafting, running, steering
from sparekey.bulk.jobs import SKIPPED, JobState, Summary
from sparekey.bulk.report import report
from sparekey.cli import options
from sparekey.cli.progress import progress
from sparekey.errors import Problem
from sparekey.services import Services
from sparekey.values import Origin

LOOK_SECONDS = 0.5
SHOWN = 5  # entries for each reason to skip


class BulkSession:
    def __init__(self, s: Services, origin: Origin, as_json: bool) -> None:
        self._s, self._origin, self._as_json = s, origin, as_json
        self._job_id = ""

    def draft(self, path: Path | None, chosen: drafting.Options, encoding: str | None) -> None:
        with progress("Matching", None if path else self._s.accounts.count()) as seen:
            if path is None:
                job = drafting.draft_all(self._s, self._origin, chosen, seen)
            else:
                with path.open("rb") as file:
                    try:
                        job = drafting.draft_file(
                            self._s, self._origin, chosen, file, path.name, encoding, seen
                        )
                    except Problem as problem:
                        raise Problem(f"{path}: {problem}") from None
        self._job_id = job.id
        self._preview(self._summary())

    def start(self, *, confirmed: bool, idempotency_key: str | None = None) -> None:
        if not confirmed:
            if not sys.stdin.isatty():
                raise Problem("Nothing was started. Without a terminal to ask at, add --yes.")
            typer.confirm("Start?", abort=True, err=True)
        started = steering.start_job(self._s, self._origin, self._job_id, idempotency_key)
        self._job_id = options.expect(steering.Steered, started).job_id
        self._say(f"Job {self._job_id} has started.")
        with progress("Locking", (summary := self._summary()).locked + summary.to_lock) as seen:
            locked = summary.locked
            while count := running.lock_some(self._s, self._job_id):
                seen(locked := locked + count)

    def steer(self, job_id: str, action: Literal["start", steering.Action] | None) -> None:
        self._job_id = job_id
        self._summary()
        if action == "start":
            self.start(confirmed=True)
        elif action:
            options.expect(steering.Steered, steering.steer_job(self._s, self._origin, job_id, action))

    def watch(self) -> None:
        summary, broker = self._summary(), Broker(self._s.settings)
        if summary.job.state is JobState.RUNNING and not broker.listeners(broker.senders):
            self._say("No worker with SMTP is running. The mail goes out once one is.")
            return
        with progress("Sending", summary.total - summary.skipped) as seen:
            while summary.job.state is JobState.RUNNING:
                seen(summary.sent + summary.failed)
                time.sleep(LOOK_SECONDS)
                summary = self._summary()

    def conclude(self, report_path: Path | None) -> None:
        summary = self._summary()
        if report_path:
            with report_path.open("wb") as file:
                file.writelines(report(self._s.bulk_jobs, self._job_id))
        if self._as_json:
            print(json.dumps(summary.as_json()))
        elif summary.job.state is JobState.DRAFT:
            print("That was a dry run: nobody was locked or mailed.")
        else:
            print(
                f"Job {self._job_id} is {summary.job.state}: {summary.sent:,} sent, "
                f"{summary.failed:,} failed, "
                f"{summary.skipped:,} skipped, {summary.pending:,} pending; {summary.chosen:,} have a new "
                "password."
            )

    def _preview(self, summary: Summary) -> None:
        for note in summary.job.notes or []:
            self._say(f"note: {note}")
        self._say(f"{summary.pending:,} of {summary.total:,} will be mailed a link.")
        for reason in SKIPPED:
            if count := summary.counts[reason]:
                entries = [
                    repr(item.entry) for item in self._s.bulk_jobs.items(self._job_id, SHOWN, state=reason)
                ]
                self._say(
                    f"  {count:,} {SKIPPED[reason]}: {', '.join(entries)}{', ...' if count > SHOWN else ''}"
                )
        if summary.job.force:
            self._say(
                f"{summary.to_lock:,} will be locked out first, "
                f"of whom {summary.locked_unmailable:,} cannot be mailed."
            )

    def _summary(self) -> Summary:
        if (job := self._s.bulk_jobs.get(self._job_id)) is None:
            raise Problem(f"There is no job {self._job_id!r}.")
        return self._s.bulk_jobs.summary(job)

    def _say(self, line: str) -> None:
        typer.echo(line, err=self._as_json)
