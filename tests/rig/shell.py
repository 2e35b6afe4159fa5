"""Commands run inside the test's process, which saves a second each."""

import io
import json
import os
import shutil
from contextlib import closing, redirect_stdout

from sparekey import settings
from sparekey.cli import app
from sparekey.core.values import Origin
from sparekey.flows.outcomes import SignedIn
from sparekey.flows.sign_in import sign_in
from sparekey.operations.startup import open_services
from tests.rig.service import SAMPLES

SAMPLE_USERS = json.loads((SAMPLES / "passwords.json").read_text())


class Shell:
    """Stands in a folder with a copy of the samples. A command that fails raises its Problem."""

    def __init__(self, folder, monkeypatch):
        self._patch = monkeypatch
        shutil.copytree(SAMPLES, folder, dirs_exist_ok=True)
        monkeypatch.chdir(folder)
        for name in [name for name in os.environ if name.startswith(("SPAREKEY_", "POTATO_"))]:
            monkeypatch.delenv(name)
        self.set(argon2_memory_kib=1024)

    def set(self, **chosen):
        for name, given in chosen.items():
            self._patch.setenv(f"SPAREKEY_{name.upper()}", str(given))

    def __call__(self, *arguments, input=""):
        self._patch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(input.encode(errors="surrogateescape"))))
        with redirect_stdout(io.StringIO()) as output:
            app(list(map(str, arguments)), standalone_mode=False)
        return output.getvalue()

    def accounts(self):
        rows = map(json.loads, self("export", "--with-hashes").splitlines())
        return {row["username"]: row for row in rows}

    def who_signs_in(self, passwords, config=None):
        """The names, of these names with their passwords."""
        with closing(open_services(settings.load(config))) as services:
            outcomes = {
                name: sign_in(services, Origin("test"), name, typed) for name, typed in passwords.items()
            }
        return {name for name, outcome in outcomes.items() if isinstance(outcome, SignedIn)}
