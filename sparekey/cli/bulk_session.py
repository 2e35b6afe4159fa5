"""One run of `sparekey bulk-reset`: preview, confirm, start, watch and report."""

import json
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Literal

import typer

from sparekey.broker.address import Broker
from sparekey.cli import bulk_result, options
from sparekey.cli.progress import progress
from sparekey.core.errors import Problem
from sparekey.core.values import Origin
from sparekey.flows import relay_rate
from sparekey.flows.admin_resets import NO_SMTP
from sparekey.flows.bulk import advice, drafts, job_actions, lockout, undo
from sparekey.flows.bulk.report import report
from sparekey.lists import Reading
from sparekey.services import Services
from sparekey.storage.bulk_counts import Summary
from sparekey.storage.bulk_jobs import SKIPPED, ItemState, JobState, LockoutState

POLL_SECONDS = 0.5
STALL_SECONDS = 3  # After this long without progress, the reason is shown.
SHOWN = 5  # The number of skipped entries shown for each reason.
NO_SENDER = "No worker with SMTP is running. The mail goes out once one is."


class BulkSession:
    """Takes one bulk job through its steps at the command line. `draft` or `steer` chooses the job."""

    def __init__(self, services: Services, origin: Origin, as_json: bool) -> None:
        self._services, self._origin, self._as_json = services, origin, as_json
        self._job_id, self._broker, self._counting_seconds = "", Broker(services.settings), 0.0

    def draft(self, path: Path | None, chosen: drafts.Options, reading: Reading) -> None:
        """Creates a draft from a list, or for all accounts if `path` is None, and prints its preview."""
        with progress("Matching", None if path else self._services.accounts.count()) as seen:
            if path is None:
                job = drafts.draft_all(self._services, self._origin, chosen, seen)
            else:
                with _opened(path) as file:
                    try:
                        job = drafts.draft_file(
                            self._services, self._origin, chosen, file, path.name, reading, seen
                        )
                    except Problem as problem:
                        raise Problem(f"{path}: {problem}") from None
        self._job_id = job.id
        self._preview(self._summary())

    def start(self, *, confirmed: bool, idempotency_key: str | None = None) -> None:
        """Starts the draft after asking, and waits until a forced reset has locked its accounts out.

        If the idempotency key was used before, it goes on with that earlier job instead.
        """
        if not self._services.can_mail:
            raise Problem(NO_SMTP.message)
        _confirm("Start?", "Nothing was started.", confirmed)
        draft_id = self._job_id
        started = job_actions.start_job(self._services, self._origin, draft_id, idempotency_key, head_start=0)
        if started != job_actions.Steered(draft_id):
            self._services.bulk_jobs.delete(draft_id)
        self._job_id = options.expect(job_actions.Steered, started).job_id
        again = "" if self._job_id == draft_id else " before, with this key"
        self._say(f"Job {self._job_id} was started{again}.")
        with self._left_running():
            self._see_locked()

    def steer(
        self, job_id: str, action: Literal["start", job_actions.Action] | None, *, confirmed: bool
    ) -> None:
        """Chooses an existing job, and applies the action to it, if one is given."""
        self._job_id = job_id
        while self._services.sessions.drop_expired_of_locked():  # No worker may be running to do it.
            pass
        summary = self._summary()
        if action == "start":
            if summary.job.state is JobState.DRAFT:
                self._preview(summary)
                self.start(confirmed=confirmed)
            else:
                self._say(f"Nothing was started: job {job_id} is no draft, and is {summary.job.state}.")
        elif action == "undo":
            if not undo.can_be_undone(self._services, summary.job):
                raise Problem(advice.no_undo(self._services))
            self._say(advice.UNDO)
            _confirm("Undo?", "Nothing was undone.", confirmed)
            options.expect(
                job_actions.Steered,
                job_actions.steer_job(self._services, self._origin, job_id, action, head_start=0),
            )
            with self._left_running():
                self._see_undone()
        elif action:
            told = advice.about_retry(self._services, summary)
            options.expect(
                job_actions.Steered, job_actions.steer_job(self._services, self._origin, job_id, action)
            )
            if action == "retry":
                self._say(told)

    def watch(self) -> None:
        """Shows the progress of sending, and the reason for any stall, while the job runs.

        It returns early if no worker can send mail, or if all the mail that is left has been put off.
        """
        summary, told, moved_at = self._summary(), None, time.monotonic()
        if summary.job.state is JobState.RUNNING and not self._broker.listeners(self._broker.senders):
            self._say(NO_SENDER)
            return
        with self._left_running(), progress("Sending", summary.total - summary.skipped) as seen:
            while summary.job.state is JobState.RUNNING and not _only_waiting(summary):
                seen(summary.sent + summary.failed)
                pending, summary = summary.pending, self._next_summary()
                if summary.pending != pending:
                    moved_at = time.monotonic()
                waiting_reason = time.monotonic() - moved_at > STALL_SECONDS and self._waiting_reason()
                # Print each reason once, even if it comes again with other ids and addresses.
                if waiting_reason and (gist := re.sub(r"(?<!\S)\S*[\d@]\S*", "", waiting_reason)) != told:
                    self._say(waiting_reason)
                    told = gist

    def conclude(self, report_path: Path | None) -> None:
        """Prints the job's result, and writes its CSV report if a path is given."""
        summary = self._summary()
        if report_path:
            with report_path.open("wb") as file:
                file.writelines(report(self._services, summary.job))
        if self._as_json:
            print(json.dumps(advice.described(self._services, summary)))
        else:
            print(*bulk_result.lines(self._services, summary), sep="\n")

    def _see_undone(self) -> None:
        """Shows progress until the job is undone, and does the work itself unless a worker is doing it."""
        cursor, total = None, self._summary().total
        first = self._services.bulk_jobs.items(self._job_id, 1)[0].id
        with progress("Undoing", total) as seen:
            while (job := self._services.bulk_jobs.get(self._job_id)) and job.state is JobState.UNDOING:
                if job.undo_cursor != cursor and self._broker.listeners(self._broker.workers):
                    time.sleep(POLL_SECONDS)
                else:
                    undo.undo_next_chunk(self._services, job.id)
                seen(min(total, ((cursor := job.undo_cursor) or first) - first))

    def _see_locked(self) -> None:
        """Shows progress until the job's accounts are locked out, doing the work itself if need be.

        It leaves the work to a running worker: if the two took turns at SQLite's write lock, the people whom
        that worker serves would wait.
        """
        summary = self._summary()
        with progress("Locking", summary.locked + summary.to_lock) as seen:
            locked = summary.locked
            while self._services.bulk_jobs.items(self._job_id, 1, lock=LockoutState.DUE):
                if self._broker.listeners(self._broker.workers):
                    before, locked = locked, self._next_summary().locked
                    if locked != before:
                        seen(locked)
                        continue
                # This also runs if a worker makes no progress, so that the error is shown here.
                seen(locked := locked + lockout.lock_out_next_chunk(self._services, self._job_id))
        if summary.job.force:
            self._say(f"{self._summary().locked:,} are locked out.")

    @contextmanager
    def _left_running(self) -> Iterator[None]:
        """On Ctrl-C, says that the job goes on, and how to watch or cancel it."""
        try:
            yield
        except KeyboardInterrupt:
            command = f"sparekey bulk-reset --job {self._job_id}"
            self._say(f"The job goes on. `{command}` watches it, and with `--do cancel` ends it.")
            raise

    def _waiting_reason(self) -> str | None:
        if not self._broker.listeners(self._broker.senders):
            return NO_SENDER
        reply = relay_rate.why_mail_waits(self._services, self._job_id)
        held = [wait.username for wait in self._services.history.held_up(self._job_id, SHOWN + 1)]
        whose = f" (for {', '.join(map(repr, held))})" if 0 < len(held) <= SHOWN else ""
        return reply and f"Waiting for the relay: {reply!r}{whose}"

    def _next_summary(self) -> Summary:
        """Waits for the poll interval, and returns a fresh summary of the job.

        Counting reads all of a job's items, so a big job is polled less often.
        """
        time.sleep(max(POLL_SECONDS, 10 * self._counting_seconds))
        began = time.process_time()
        summary = self._summary()
        self._counting_seconds = time.process_time() - began
        return summary

    def _preview(self, summary: Summary) -> None:
        for header, field in (summary.job.headers or {}).items():
            if field:
                self._say(f"Column {header!r} is the {field}.")
        for note in summary.job.notes or []:
            self._say(f"note: {note}")
        self._say(f"{summary.pending:,} of {summary.total:,} will be mailed a link.")
        for reason in SKIPPED:
            if count := summary.counts[reason]:
                entries = [
                    repr(item.entry)
                    for item in self._services.bulk_jobs.items(self._job_id, SHOWN, state=reason)
                ]
                self._say(
                    f"  {count:,} {SKIPPED[reason]}: {', '.join(entries)}{', ...' if count > SHOWN else ''}"
                )
        if summary.job.force:
            self._say(
                f"{summary.to_lock:,} will be locked out first, "
                f"of whom {summary.locked_unmailable:,} cannot be mailed."
            )
        if summary.pending:
            self._say(advice.duration(self._services, summary))
        if admins := advice.admins(self._services, summary):
            self._say(f"Admins among them: {', '.join(map(repr, admins))}")
        for warning in advice.warnings(self._services, summary):
            self._say(f"warning: {warning}")

    def _summary(self) -> Summary:
        if (job := self._services.bulk_jobs.get(self._job_id)) is None:
            raise Problem(f"There is no job {self._job_id!r}.")
        return self._services.bulk_counts.summary(job)

    def _say(self, line: str) -> None:
        """Prints a line for the person, on stderr if stdout is kept for JSON."""
        # Not typer.echo, which would write past the progress bar and tear it.
        print(line, file=sys.stderr if self._as_json else sys.stdout, flush=True)


def _confirm(question: str, otherwise: str, confirmed: bool) -> None:
    """Asks the question unless `confirmed`. Without a terminal, it fails with the message `otherwise`."""
    if not confirmed:
        if not sys.stdin.isatty():
            raise Problem(f"{otherwise} Without a terminal to ask at, add --yes.")
        typer.confirm(question, abort=True, err=True)


def _only_waiting(summary: Summary) -> bool:
    """Whether all the pending mail is put off, because its recipients have other links."""
    return 0 < summary.counts[ItemState.WAITING] == summary.pending


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """Opens a list for reading. A pipe, such as /dev/stdin, is copied first, since the reader seeks."""
    with path.open("rb") as file:
        if file.seekable():
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy)
            yield copy
