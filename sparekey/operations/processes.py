"""How the shim and the worker are started, and how they come by their settings.

The supervisor writes the settings as one line of JSON to the part's standard input, which keeps
secrets out of its arguments, and holds that pipe open. When it closes, the supervisor is dead.
"""

import os
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from sparekey.core import logs
from sparekey.core.errors import Problem
from sparekey.settings import Settings

SHIM, WORKER = "api_shim", "workers"


def check_part(settings: Settings, *, is_worker: bool = False) -> None:
    """Checks the settings that a part needs when it is started on its own, and not by `sparekey up`."""
    if settings.broker_url and not settings.secret_key:
        advice = "Make one with: openssl rand -hex 32"
        raise Problem(f"With BROKER_URL, every part needs the same SPAREKEY_SECRET_KEY. {advice}")
    if is_worker and "base_url" not in settings.model_fields_set:
        warn_of_links(settings.base_url)


def warn_of_links(url: str) -> None:
    logs.warning(f"BASE_URL is not set, so links lead to {url}.")


class Launcher:
    """Starts a shim or a worker process each time it is called, and hands it its settings.

    The first process is launched at once, so that it loads while the settings are still being checked.
    """

    def __init__(self, part: str, settings: Settings, sockets: Sequence[socket.socket] = ()) -> None:
        self._part, self._settings = part, settings
        self._descriptors = [listener.fileno() for listener in sockets]
        self._waiting: subprocess.Popen[bytes] | None = self._launch()

    def __call__(self) -> subprocess.Popen[bytes]:
        process, self._waiting = self._waiting or self._launch(), None
        assert process.stdin is not None
        with suppress(BrokenPipeError):  # it has died already, which its supervisor will see
            process.stdin.write(self._settings.model_dump_json().encode() + b"\n")
        return process

    def close(self) -> None:
        if self._waiting:
            self._waiting.kill()
            self._waiting.wait()

    def _launch(self) -> subprocess.Popen[bytes]:
        # -P, since the working directory is the app's and may have a `workers` of its own.
        command = [sys.executable, "-P", "-m", self._part, *map(str, self._descriptors)]
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, pass_fds=self._descriptors, start_new_session=True, bufsize=0
        )


def run(name: str, main: Callable[[Settings, list[int]], None]) -> None:
    """Runs a part in the process that a Launcher started: reads its settings from stdin, and calls `main`."""
    if not (line := sys.stdin.buffer.readline()):
        return
    settings = Settings.model_validate_json(line)
    logs.configure(name, settings.log_level, settings.log_format)
    sys.__stdout__ = None  # type: ignore[misc]  # where Celery says goodbye, in a line that is not JSON
    threading.excepthook = _log_crash
    threading.Thread(target=_die_with_supervisor, daemon=True).start()
    try:
        main(settings, [int(argument) for argument in sys.argv[1:]])
    except Exception as error:
        logs.trouble("cannot run", error)
        sys.exit(1)


def _log_crash(crash: threading.ExceptHookArgs) -> None:
    if isinstance(crash.exc_value, Exception):
        logs.trouble("a thread crashed", crash.exc_value)


def _die_with_supervisor() -> None:
    os.read(0, 1)
    os._exit(1)  # at once, to free the port: all work is safe against a crash
