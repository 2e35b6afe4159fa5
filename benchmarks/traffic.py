"""Lightweight HTTP clients, and the SMTP sink that records when mail arrives. All stays on loopback."""

import asyncio
import bisect
import json
import os
import random
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

from tests.rig.inbox import free_port

CLIENTS = 32


def post(path: str, kind: str, body: str, headers: str = "") -> bytes:
    """Returns the bytes of an HTTP POST request. `kind` is its Content-Type."""
    head = f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: {kind}\r\n{headers}"
    return f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode()


def post_json(path: str, **fields: str) -> bytes:
    return post(path, "application/json", json.dumps(fields))


def post_form(path: str, headers: str = "", **fields: str) -> bytes:
    return post(path, "application/x-www-form-urlencoded", urlencode(fields), headers)


def reset(email: str) -> bytes:
    """Returns the bytes of an HTTP request for a reset link."""
    return post_json("/password/reset-request", email=email)


def stranger() -> str:
    """Returns a random address that no account has."""
    return f"none{random.randrange(10**7):07}@example.com"


class Client:
    """An HTTP client on one keep-alive connection. A status not in `statuses` raises RuntimeError."""

    def __init__(self, port: int, *statuses: int) -> None:
        self._port, self._statuses = port, statuses
        self._writer: asyncio.StreamWriter | None = None

    async def time(self, request: bytes) -> float:
        """Sends a request, and returns the seconds until its whole response was read."""
        if self._writer is None:
            self._reader, self._writer = await asyncio.open_connection("127.0.0.1", self._port)
        start = time.perf_counter()
        self._writer.write(request)
        head = (await self._reader.readuntil(b"\r\n\r\n")).lower()
        if b"content-length:" in head:
            await self._reader.readexactly(int(head.split(b"content-length:")[1].split()[0]))
        elif b"chunked" in head:
            await self._reader.readuntil(b"0\r\n\r\n")
        took = time.perf_counter() - start
        if b"connection: close" in head:
            self.close()
        if int(head.split()[1]) not in self._statuses:
            raise RuntimeError(f"unexpected answer: {head.splitlines()[0]!r}")
        return took

    def close(self) -> None:
        if self._writer:
            self._writer.close()
        self._writer = None


async def flood(ports: Sequence[int], status: int, requests: Iterable[bytes], clients: int = CLIENTS) -> None:
    """Sends the requests as fast as `clients` connections can. Every response must have this status."""
    pending = iter(requests)

    async def drain(port: int) -> None:
        client = Client(port, status)
        for request in pending:
            await client.time(request)
        client.close()

    await asyncio.gather(*(drain(ports[number % len(ports)]) for number in range(clients)))


def auc(first: list[float], second: list[float]) -> float:
    """Returns how well one timing tells the two groups apart (ROC AUC): 0.5 is chance, 1.0 is always."""
    ranked = sorted(second)
    share = sum(bisect.bisect(ranked, timing) for timing in first) / len(first) / len(second)
    return max(share, 1 - share)


async def leak(
    client: Client, real: list[bytes], unreal: list[bytes], probe: Callable[[], bytes]
) -> tuple[float, float]:
    """Times requests for real and unknown accounts in random order, and returns two AUCs.

    The first is for the request's own time, and the second for the three probes that follow it.
    """
    trials = [(True, request) for request in real] + [(False, request) for request in unreal]
    random.shuffle(trials)
    own: dict[bool, list[float]] = {True: [], False: []}
    after: dict[bool, list[float]] = {True: [], False: []}
    for exists, request in trials:
        own[exists].append(await client.time(request))
        after[exists].append(sum([await client.time(probe()) for _ in range(3)]))
        await asyncio.sleep(0.01)
    return auc(own[True], own[False]), auc(after[True], after[False])


class Arrivals:
    """Reads the sink's log, to tell when it first accepted a mail for each recipient."""

    def __init__(self, port: int, log: Path, pid: int) -> None:
        self.port, self.url, self.repeats = port, f"smtp://127.0.0.1:{port}", 0
        self._log, self._read, self._pid = log, 0, pid
        self._arrived: dict[str, float] = {}

    def yield_the_cpu(self) -> None:
        """Lets the sink run only when the CPU is otherwise idle, since it stands for another machine."""
        os.sched_setscheduler(self._pid, os.SCHED_IDLE, os.sched_param(0))

    def of(self, email: str) -> float | None:
        """Returns the monotonic time at which this address first got a mail, or None."""
        self._catch_up()
        return self._arrived.get(email)

    async def wait(self, emails: Sequence[str], seconds: float = 300) -> float:
        """Waits until every address has a mail, and returns the monotonic time of the last arrival."""
        deadline, missing = time.monotonic() + seconds, list(emails)
        while True:
            self._catch_up()
            while missing and missing[-1] in self._arrived:
                missing.pop()
            if not missing:
                return max(self._arrived[email] for email in emails)
            if time.monotonic() > deadline:
                raise RuntimeError(f"{len(set(emails) - set(self._arrived))} mails never arrived")
            await asyncio.sleep(0.03)

    def _catch_up(self) -> None:
        with self._log.open() as file:
            file.seek(self._read)
            *lines, _unfinished = file.read().split("\n")
        for line in lines:
            when, email = line.split()
            self._read += len(line) + 1
            self.repeats += email in self._arrived
            self._arrived.setdefault(email, float(when))


@contextmanager
def running(command: Sequence[str], **options: object) -> Iterator[int]:
    """Runs a command for the length of the block, and yields its process id."""
    with subprocess.Popen(command, **options) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


@contextmanager
def sink(folder: Path, delay_ms: float = 0, certificate: Path | None = None) -> Iterator[Arrivals]:
    """Runs smtp_sink.py on a free port for the length of the block."""
    port, log = free_port(), folder / "sink.log"
    log.write_text("")
    arguments = [Path(__file__).with_name("smtp_sink.py"), port, log, delay_ms, *filter(None, [certificate])]
    with running([sys.executable, *map(str, arguments)]) as pid:
        yield Arrivals(port, log, pid)
