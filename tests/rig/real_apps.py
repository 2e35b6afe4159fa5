"""The apps of tests/apps, each in a process of its own."""

import json
import subprocess
from pathlib import Path

from tests.rig.programs import environment

SCRIPTS = Path(__file__).parents[1] / "apps"


class RealApp:
    """`add` takes a name, an address, a password and whether it is an admin. `sign_in` returns sessions."""

    def __init__(self, name, path):
        command = [
            environment("apps", SCRIPTS / "requirements.txt") / "python",
            SCRIPTS / "judge.py",
            f"on_{name}",
            path,
        ]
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
