"""The apps of tests/apps, each in a process of its own."""

import fcntl
import hashlib
import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from tests.rig.programs import program

SCRIPTS = Path(__file__).parents[1] / "apps"


@cache
def python():
    """Of an environment that is made once for each set of pinned versions."""
    uv, requirements = program("uv", "uv"), SCRIPTS / "requirements.txt"
    mark = hashlib.sha256(requirements.read_bytes() + sys.version.encode()).hexdigest()[:12]
    folder = Path(tempfile.gettempdir(), f"sparekey-apps-{os.getuid()}-{mark}")
    folder.mkdir(mode=0o700, exist_ok=True)
    assert folder.stat().st_uid == os.getuid(), f"{folder} belongs to another user"
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        subprocess.run(
            [uv, "venv", "-q", "--allow-existing", "-p", sys.executable, folder / "env"], check=True
        )
        subprocess.run(
            [uv, "pip", "install", "-q", "-p", folder / "env", "-r", requirements], check=True, cwd=folder
        )
    return folder / "env/bin/python"


class RealApp:
    """`add` takes a name, an address, a password and whether it is an admin. `sign_in` returns sessions."""

    def __init__(self, name, path):
        command = [python(), SCRIPTS / "judge.py", f"on_{name}", path]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, cwd=path.parent)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()

    def __getattr__(self, function):
        def call(*arguments):
            print(json.dumps([function, *arguments]), file=self._process.stdin, flush=True)
            return json.loads(self._process.stdout.readline())

        return call
