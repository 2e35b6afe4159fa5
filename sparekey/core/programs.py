"""Runs a program that the operator has named: with no shell, a time limit, and none of our secrets."""

import os
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from sparekey.core.errors import Unavailable

MAX_OUTPUT = 64 * 2**20  # bytes; a list of 100,000 accounts is a quarter of it
MAX_COMPLAINT = 200  # characters of a program's own words in one of our messages
POLL_SECONDS = 0.05

# Any other variable may hold a secret, whatever its name is.
_PASSED_ON = {"PATH", "HOME", "LANG", "TZ", "TMPDIR", "USER", "LOGNAME", "XDG_RUNTIME_DIR"}


class NotStarted(Unavailable):
    """The program could not be started, so it has done nothing."""


class TimedOut(Unavailable):
    """The program was stopped at its time limit. It may have acted before that."""


class TooMuchOutput(Unavailable):
    """The program printed more than its limit. It may have acted before that."""


class Finished(NamedTuple):
    """What a program left when it ended by itself."""

    status: int  # It is negative if a signal ended the program.
    stdout: bytes
    stderr: bytes

    @property
    def complaint(self) -> str:
        """How the program ended and its last line of errors, as one printable line."""
        how = f"exited with {self.status}" if self.status >= 0 else f"was ended by signal {-self.status}"
        last = self.stderr.strip().rpartition(b"\n")[2].decode(errors="replace")[:MAX_COMPLAINT]
        return f"{how}: {last if last.isprintable() else ascii(last)}" if last else how


def lacking(name: str) -> str | None:
    """Returns why a program of this name or path cannot be started, or None if it seems that it can."""
    if "\0" not in name and shutil.which(name):
        return None
    if os.sep not in name:
        return f"there is no program {name!r} on the PATH"
    return f"{name!r} is not a file that this user may run"


def run(
    argv: Sequence[str],
    *,
    seconds: float,
    stdin: bytes = b"",
    env: Mapping[str, str] | None = None,
    folder: Path | None = None,
    max_output: int = MAX_OUTPUT,
) -> Finished:
    """Runs the program and waits for its end. At a limit it is killed, with all that it has started.

    A server that it leaves running is neither waited for nor stopped.
    """
    kept = {name: text for name, text in os.environ.items() if name in _PASSED_ON or name.startswith("LC_")}
    try:
        # Not pipes: a server that inherited one would hold us up, or die once we had closed it.
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
            process = subprocess.Popen(
                argv,
                stdin=subprocess.PIPE,
                stdout=out,
                stderr=errors,
                env=kept | dict(env or {}),
                cwd=folder,
                start_new_session=True,
            )
            try:
                threading.Thread(target=_feed, args=[process.stdin, stdin], daemon=True).start()
                _wait(process, argv[0], seconds, [out, errors], max_output)
            except BaseException:
                with suppress(ProcessLookupError, PermissionError):  # as one that runs as another user
                    os.killpg(process.pid, signal.SIGKILL)
                    process.wait()
                raise
            return Finished(process.returncode, _written(out), _written(errors))
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise NotStarted(f"Cannot start {argv[0]!r}: {reason}.") from None


def _feed(pipe: IO[bytes], data: bytes) -> None:
    with suppress(OSError), pipe:  # The program need not read it.
        pipe.write(data)


def _wait(
    process: subprocess.Popen[bytes], name: str, seconds: float, outputs: list[IO[bytes]], max_output: int
) -> None:
    deadline = time.monotonic() + seconds
    while process.returncode is None:
        if time.monotonic() > deadline:
            raise TimedOut(f"{name!r} did not end within {seconds:g} s, and was stopped.")
        with suppress(subprocess.TimeoutExpired):
            process.wait(POLL_SECONDS)
        if sum(os.fstat(each.fileno()).st_size for each in outputs) > max_output:
            raise TooMuchOutput(f"{name!r} printed more than {max_output:,} bytes.")


def _written(output: IO[bytes]) -> bytes:
    return os.pread(output.fileno(), os.fstat(output.fileno()).st_size, 0)
