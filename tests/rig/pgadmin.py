"""A real pgAdmin of the tests' own, in server mode on SQLite, whose login judges a reset.

Its pinned versions come from:

    echo pgadmin4 | uv pip compile - --universal --python-version 3.11 --no-header --no-annotate
"""

import os
import re
import secrets
import socket
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx

from tests.rig.inbox import free_port
from tests.rig.programs import environment
from tests.rig.waiting import wait_until

REQUIREMENTS = Path(__file__).parents[1] / "apps/pgadmin-requirements.txt"
INSTALLER = "installer@example.org"
CONFIG = """
SERVER_MODE = True
DATA_DIR = {folder!r}
DEFAULT_SERVER = "127.0.0.1"
DEFAULT_SERVER_PORT = {port}
UPGRADE_CHECK_ENABLED = False
SHOW_GRAVATAR_IMAGE = False
MAIL_SUPPRESS_SEND = True
"""


class PgAdmin:
    """Installs and runs pgAdmin in a folder. Its setup makes the admin INSTALLER, whom `add` signs in as."""

    def __init__(self, folder):
        self._folder = Path(folder).absolute() / "pgadmin"
        self.path = self._folder / "pgadmin4.db"

    def __enter__(self):
        command, self._port, self._password = (
            environment("pgadmin", REQUIREMENTS) / "pgadmin4",
            free_port(),
            secrets.token_hex(),
        )
        self.url = f"http://127.0.0.1:{self._port}"
        with ExitStack() as stack:
            self._folder.mkdir(parents=True)
            config = self._folder / "config_distro.py"
            config.write_text(CONFIG.format(folder=str(self._folder), port=self._port))
            env = {"PATH": os.defpath, "HOME": self._folder, "CONFIG_DISTRO_FILE_PATH": config}
            env |= {"PGADMIN_SETUP_EMAIL": INSTALLER, "PGADMIN_SETUP_PASSWORD": self._password}
            with (self._folder / "output").open("w") as output:
                self._process = stack.enter_context(
                    subprocess.Popen([command], cwd=self._folder, env=env, stdout=output, stderr=output)
                )
            stack.callback(self._process.kill)
            wait_until(self._listens, 150, "pgAdmin")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def add(self, name, address, password, admin=False):
        """Makes an account through pgAdmin's own API. Returns the address, which is its name there."""
        session = self.sign_in(INSTALLER, self._password)
        account = {"email": address, "newPassword": password, "confirmPassword": password}
        account |= {"role": 1 if admin else 2, "active": True}
        answer = session.post("/user_management/save", json=account)
        assert answer.is_success, answer.text
        return address

    def sign_in(self, name, password, remember=False):
        """Signs in at the login form. Returns a client with the cookies, or None if it is not let in.

        pgAdmin has no remember-me, so `remember` changes nothing.
        """
        session = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        token = re.search(r'"csrfToken": "([^"]+)', session.get("/login").text)[1]
        session.headers["X-pgA-CSRFToken"] = token
        form = {"email": name, "password": password, "csrf_token": token, "internal_button": "Login"}
        answer = session.post("/authenticate/login", data=form)
        assert answer.status_code in (200, 302), answer.text
        return session if self.is_signed_in(session) else None

    def is_signed_in(self, session):
        """Says whether it gets the script that describes its account."""
        answer = session.get("/user_management/current_user.js")
        assert answer.status_code in (200, 302, 401), answer.text
        return answer.is_success

    def try_wrong_passwords(self, name):
        """Locks the account. Three wrong tries do that, but only the fourth sets the column `locked`."""
        for number in range(4):
            assert not self.sign_in(name, f"wrong-password-{number}")

    def _listens(self):
        assert self._process.poll() is None, (self._folder / "output").read_text()
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._port)):
            return True
