"""The command that makes an app read its file again, and the record that it has yet to succeed."""

import shlex
import time
from contextlib import suppress

from sparekey.core import programs
from sparekey.core.data_dir import DataDir
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.findings import Finding, Status
from sparekey.stores.files.preset import FilePreset
from sparekey.stores.protocol import Depth, finding

# A failure counts as an outage for this long. Not for ever: a load balancer would then keep away the
# next reset, whose reload may well succeed.
OUTAGE_SECONDS = 120
RETRY_SECONDS = 30  # A job tries again every second, which would keep a failing app restarting.

_RECORD = (
    "reload_owed"  # In the data folder. It is empty while the command runs, and then says why it failed.
)


class Reload:
    """Runs a preset's `reload`. Its record outlives a crash, and every process can read it."""

    def __init__(self, preset: FilePreset, data: DataDir) -> None:
        self._command, self.seconds, self._data = preset.reload, preset.reload_seconds, data
        self._record = data.path / _RECORD

    def __str__(self) -> str:
        return shlex.join(self._command)

    @property
    def is_owed(self) -> bool:
        """Whether the file may hold hashes that the app has not read."""
        return self._record.exists()

    def owe(self) -> None:
        """Notes that the file is about to change."""
        if not self.is_owed:
            self._write("")

    def run(self) -> None:
        """Runs the command, and raises Unavailable unless it succeeds."""
        if (ended := programs.run(self._command, seconds=self.seconds)).status:
            raise Unavailable(f"{self._command[0]!r} {ended.complaint.rstrip('.')}.")

    def refuse_soon_after_a_failure(self) -> None:
        """Raises Unavailable, with the last failure's reason, if that was only just now."""
        if (record := self._read()) and record[0] and abs(record[1]) < RETRY_SECONDS:
            raise Unavailable(record[0])

    def succeeded(self) -> None:
        with suppress(OSError):
            self._record.unlink()

    def failed(self, why: str) -> None:
        self._write(why)

    def diagnose(self, depth: Depth, *, runs_it: bool) -> list[Finding]:
        """Returns what is wrong. `runs_it` is False in the shim, whose machine may lack the program."""
        if runs_it and (why := programs.lacking(self._command[0])):
            return [
                finding("failed", f"The app cannot be made to reload: {why}. Correct the preset's `reload`.")
            ]
        if (record := self._read()) is None:
            return []
        why, age = record
        if (not why and age < OUTAGE_SECONDS) or (depth is Depth.OUTAGE and age >= OUTAGE_SECONDS):
            return []
        why = why or "Sparekey was stopped before the app had reloaded its file."
        # Start-up must go on, since it tries the command again.
        status: Status = "warning" if depth is Depth.SETUP else "failed"
        return [finding(status, f"{why} The next change, or a worker's start, runs `reload` again.")]

    def _read(self) -> tuple[str, float] | None:
        """Returns the record's text and its age in seconds, if there is one."""
        try:
            return self._record.read_text("utf-8"), time.time() - self._record.stat().st_mtime
        except OSError:
            return None

    def _write(self, text: str) -> None:
        with suppress(OSError, Problem):  # The caller's error reaches the log in any case.
            self._data.file(_RECORD).write_text(text, "utf-8")
