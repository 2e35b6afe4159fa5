"""Runs parts as processes, restarts one that dies, and stops them in order."""

import errno
import http.client
import multiprocessing
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import closing
from types import FrameType, TracebackType
from typing import TypeVar

from sparekey.core import logs
from sparekey.core.errors import Problem, Unavailable

READY_SECONDS = 60
STOP_SECONDS = 40  # longer than an SMTP step may take by default
POLL_SECONDS = 0.5
MAX_BACKOFF_SECONDS = 10

T = TypeVar("T")
Start = Callable[[], subprocess.Popen[bytes]]


class _ToldToStop(Exception):
    pass


def listen(host: str, port: int) -> socket.socket:
    """Opens a listening socket. The supervisor holds it, so callers queue there while the shim restarts."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise Problem(f"Port {port} on {host} is already in use. Choose another with --port.") from None
        raise Problem(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None


class _Part:
    def __init__(self, name: str, start: Start) -> None:
        self.name, self._start = name, start
        self.process = start()
        self._started_at, self._backoff = time.monotonic(), 0.0

    def revive(self) -> None:
        """Restarts the process if it has died: at once, or after a backoff if it keeps dying."""
        age = time.monotonic() - self._started_at
        if self.process.poll() is None or age < self._backoff:
            return
        logs.warning("restarting a part that died", name=self.name, status=self.process.returncode)
        self._backoff = 0 if age > MAX_BACKOFF_SECONDS else min(self._backoff + 1, MAX_BACKOFF_SECONDS / 2)
        self._started_at = time.monotonic()
        if self.process.stdin:
            self.process.stdin.close()
        try:
            self.process = self._start()
        except (Problem, OSError) as error:
            logs.warning("cannot restart a part", name=self.name, reason=str(error))


class Supervisor:
    """Starts, restarts and stops the parts' processes.

    Ctrl-C or SIGTERM ends its `with` block quietly, however far that has come.
    """

    def __init__(self) -> None:
        self._parts: list[_Part] = []
        self._signals = 0

    def __enter__(self) -> "Supervisor":
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            # SIGHUP stays ignored under nohup.
            if number is not signal.SIGHUP or signal.getsignal(number) is not signal.SIG_IGN:
                signal.signal(number, self._count_signal)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> bool:
        """Stops the parts, the last one first. A second Ctrl-C does not wait for mail in flight."""
        for part in reversed(self._parts):
            part.process.terminate()
            deadline = time.monotonic() + STOP_SECONDS
            while part.process.poll() is None:
                if self._signals > 1 or time.monotonic() > deadline:
                    part.process.kill()
                time.sleep(0.02)
        return kind is _ToldToStop

    def run_aside(self, work: Callable[[], T]) -> T:
        """Returns the result of `work`, run in a fork so that this process need not keep what it loads."""
        reader, writer = multiprocessing.Pipe(duplex=False)

        def report() -> None:
            try:
                writer.send(work())
            except (Problem, Unavailable, OSError) as error:
                writer.send(error)

        process = multiprocessing.get_context("fork").Process(target=report)
        process.start()
        writer.close()
        try:
            while not reader.poll(0.05):
                self._heed_signals()
            outcome: T | Exception = reader.recv()
        except EOFError:
            raise Problem("The checks before start-up crashed. `sparekey doctor` may say why.") from None
        finally:
            process.kill()  # a migration that is cut short rolls back
            process.join()
            reader.close()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def add(self, name: str, start: Start) -> None:
        """Starts a part, which `keep_running` restarts whenever it dies."""
        self._heed_signals()
        self._parts.append(_Part(name, start))

    def wait_until_ready(self, listener: socket.socket) -> None:
        """Waits until /readyz answers 200. Raises Problem if a part dies first, or it takes too long."""
        deadline = time.monotonic() + READY_SECONDS
        while not _is_ready(listener):
            self._heed_signals()
            if dead := [part for part in self._parts if part.process.poll() is not None]:
                raise Problem(f"The {dead[0].name} stopped during start-up.")
            if time.monotonic() > deadline:
                raise Problem(f"Not ready after {READY_SECONDS} s. `sparekey doctor` can say why.")
            time.sleep(0.05)

    def keep_running(self) -> None:
        """Restarts the parts that die, until a signal says to stop."""
        while not self._signals:
            for part in self._parts:
                part.revive()
            time.sleep(POLL_SECONDS)

    def _heed_signals(self) -> None:
        if self._signals:
            raise _ToldToStop

    def _count_signal(self, number: int, frame: FrameType | None) -> None:
        self._signals += 1


def _is_ready(listener: socket.socket) -> bool:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    try:
        with closing(http.client.HTTPConnection(host, port, timeout=2)) as connection:
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
