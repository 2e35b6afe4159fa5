"""Runs the operator's program with one of its three arguments, and reads its exit status."""

import json
import threading
from typing import Literal, NamedTuple

from sparekey.core import programs
from sparekey.core.errors import Unavailable

SECONDS = 15  # For one run. A reset takes several, and its caller waits for a minute at most.
MAX_RUNNING = 6  # In each process of ours.
MAX_ANSWER = 2**20  # The bytes that `check` or `set` may print.


class Answer(NamedTuple):
    """What the program said to `check` or `set`."""

    is_yes: bool
    reason: str


class Program:
    """A program that takes `list`, `check` or `set`. An exit status but 0 or 1 raises Unavailable."""

    def __init__(self, path: str) -> None:
        self.path, self._places = path, threading.Semaphore(MAX_RUNNING)

    def list(self) -> bytes:
        if (finished := self._run("list", b"", programs.MAX_OUTPUT)).status:
            raise Unavailable(f"`{self.path} list` {finished.complaint.rstrip('.')}.")
        return finished.stdout

    def ask(
        self, verb: Literal["check", "set"], account_id: str | int, username: str, password: str
    ) -> Answer:
        question = json.dumps({"id": account_id, "username": username, "password": password}) + "\n"
        finished = self._run(verb, question.encode(), MAX_ANSWER)
        if finished.status not in (0, 1):
            # What it printed stays out of the log: a trace may hold the password, in any encoding.
            how = finished._replace(stderr=b"").complaint
            raise Unavailable(f"`{self.path} {verb}` {how}. Run it by hand to see its errors.")
        reason = finished.stdout.decode("utf-8-sig", errors="replace")
        return Answer(finished.status == 0, reason.replace(password, "***") if password else reason)

    def _run(self, verb: str, stdin: bytes, max_output: int) -> programs.Finished:
        if not self._places.acquire(timeout=SECONDS):
            raise Unavailable(f"{self.path} is running {MAX_RUNNING} times already.")
        try:
            return programs.run([self.path, verb], seconds=SECONDS, stdin=stdin, max_output=max_output)
        finally:
            self._places.release()
