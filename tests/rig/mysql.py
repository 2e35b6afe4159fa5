"""A real MySQL server of the tests' own, with its default settings, on this machine only."""

import os
import secrets
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import pymysql

from tests.rig.inbox import free_port
from tests.rig.programs import program
from tests.rig.waiting import wait_until


def _server():
    """Finds MySQL's mysqld. Debian's is MariaDB, so it goes by a tool that only MySQL has."""
    tools = program("ibd2sdi", "mysql-server (if your release has it)", "mysql-server").resolve().parent
    return shutil.which("mysqld", path=f"{tools}{os.pathsep}{tools.parent / 'sbin'}")


class MySql:
    """Runs MySQL in a temporary folder. Its root has no password."""

    def __enter__(self):
        server, self._port = _server(), free_port()
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sparekey-mysql-")))
            user = "nobody" if os.geteuid() == 0 else None  # It refuses to run as root.
            if user:
                shutil.chown(folder, user)
            self._log = folder / "log"
            command = [server, "--no-defaults", f"--datadir={folder}/data", f"--log-error={self._log}"]
            installed = subprocess.run([*command, "--initialize-insecure"], user=user, cwd=folder)
            assert installed.returncode == 0, self._log.read_text()
            listening = ["--bind-address=127.0.0.1", f"--port={self._port}", f"--socket={folder}/socket"]
            listening.append("--mysqlx=OFF")  # Its second protocol would listen on every address.
            self._process = stack.enter_context(
                subprocess.Popen([*command, *listening], user=user, cwd=folder)
            )
            stack.callback(self._process.kill)
            wait_until(self._answers, 60, "MySQL")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def database(self):
        """Makes an empty database, and returns its URL."""
        with self._connect() as connection:
            connection.query(f"CREATE DATABASE {(name := f'test_{secrets.token_hex(5)}')}")
        return f"mysql://root@127.0.0.1:{self._port}/{name}"

    def _connect(self):
        return pymysql.connect(host="127.0.0.1", port=self._port, user="root")

    def _answers(self):
        assert self._process.poll() is None, self._log.read_text()
        with suppress(pymysql.Error), self._connect():
            return True
