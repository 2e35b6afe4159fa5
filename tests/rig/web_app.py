"""The base of the rigs that run a real app as one server process on loopback."""

import os
import secrets
import socket
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx

from tests.rig.inbox import free_port
from tests.rig.processes import family, kill_all
from tests.rig.waiting import wait_until


class WebApp:
    """Installs and runs an app in a folder. A subclass's `_start` prepares it, and calls `_serve`.

    To judge a reset through the app's API, a subclass has:

    - `admin`, `admin_password` and `token`: the admin that its setup made, and a lasting token of theirs.
    - `database`: the URL of its database.
    - `add(name, address, password)`, which makes an account and returns the name to sign in with.
    - `sign_in(name, password)`, which returns a session or None, and `is_signed_in(session)`.
    - `stored(name)`: what the app holds of the account, but for its password and its times.
    - `sessions(name)`: how many sessions the app keeps for the account, if it keeps a list of them.
    """

    admin = "installer"

    def __init__(self, folder):
        self._folder, self._port = Path(folder).absolute() / type(self).__name__.lower(), free_port()
        self._env = {"PATH": os.defpath, "HOME": self._folder, "TMPDIR": self._folder}
        self.url, self.admin_password = f"http://127.0.0.1:{self._port}", secrets.token_hex()

    def __enter__(self):
        self._folder.mkdir(parents=True)
        with ExitStack() as self._stack:
            self._start()
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _serve(self, *command, seconds=120):
        log = self._folder / "output"
        with log.open("w") as output:
            process = subprocess.Popen(command, cwd=self._folder, env=self._env, stdout=output, stderr=output)
        self._stack.callback(process.wait)
        self._stack.callback(lambda: process.poll() is None and kill_all(family(process)))

        def listens():
            assert process.poll() is None, log.read_text()
            with suppress(OSError), socket.create_connection(("127.0.0.1", self._port)):
                return True

        wait_until(listens, seconds, type(self).__name__)

    def _client(self, **headers):
        """Makes a client that keeps no connection open, so nobody has to close it."""
        headers = {"Connection": "close"} | {name.replace("_", "-"): text for name, text in headers.items()}
        return httpx.Client(base_url=self.url, headers=headers, timeout=60, trust_env=False)


def body(answer):
    """Returns the JSON of an answer that must be a success."""
    assert answer.is_success, answer.text
    return answer.json()


def without(record, *names):
    return {name: each for name, each in record.items() if name not in names}
