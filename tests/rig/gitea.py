"""A real Gitea of the tests' own, on SQLite, whose login judges a reset."""

import base64
import os
import re
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
from cryptography.hazmat.primitives.hashes import SHA1
from cryptography.hazmat.primitives.twofactor.totp import TOTP

from tests.rig.inbox import free_port
from tests.rig.programs import program
from tests.rig.waiting import wait_until
from tests.rig.web_app import body, without

PAGE_SIZE = 2  # So that a few accounts make a long list.
CONFIG = """
[server]
HTTP_ADDR = 127.0.0.1
HTTP_PORT = {port}
ROOT_URL = http://127.0.0.1:{port}/
DISABLE_SSH = true
OFFLINE_MODE = true
[database]
DB_TYPE = sqlite3
PATH = {database}
[cron.update_checker]
ENABLED = false
[security]
INSTALL_LOCK = true
"""


@contextmanager
def _lent(folder, user):
    """Swaps an empty folder for a link to one that the user can reach. Afterwards it holds the files."""
    reachable = Path(tempfile.mkdtemp(prefix="sparekey-gitea-"))
    shutil.chown(reachable, user)
    folder.rmdir()
    folder.symlink_to(reachable)
    try:
        yield reachable
    finally:
        folder.unlink()
        shutil.move(reachable, folder)


class Gitea:
    """Installs and runs Gitea in a folder, with no accounts. `algorithm` is its PASSWORD_HASH_ALGO."""

    _more_config = ""  # It begins in the section [security].

    def __init__(self, folder, algorithm=None):
        self.path = Path(folder).absolute() / "gitea/gitea.db"
        self._folder, self._algorithm, self._process = self.path.parent, algorithm, None

    def __enter__(self):
        self._program = program("gitea", "gitea (if your release has it)", "gitea")
        self._git = program("git", "git")
        self._user = "nobody" if os.geteuid() == 0 else None  # It refuses to run as root.
        with ExitStack() as stack:
            self._folder.mkdir(parents=True)
            if self._user:
                self._folder = stack.enter_context(_lent(self._folder, self._user))
            self._config, self._port = self._folder / "app.ini", free_port()
            self.url = f"http://127.0.0.1:{self._port}"
            database = self._folder / self.path.name
            self._config.write_text(CONFIG.format(port=self._port, database=database) + self._more_config)
            if self._user:
                shutil.chown(self._config, self._user)  # It adds its secrets.
            stack.callback(self._stop)
            self._start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def restart(self, algorithm=None):
        """Restarts it with that algorithm, or else its default. Only remembered sessions survive."""
        self._stop()
        self._algorithm = algorithm
        self._start()

    def add(self, name, address, password, admin=False):
        """Makes an account with Gitea's own command, and returns the name to sign in with."""
        options = [f"--username={name}", f"--email={address}", f"--password={password}"]
        options += ["--must-change-password=false", *(["--admin"] if admin else [])]
        process = self._launch("admin", "user", "create", *options, stdout=subprocess.PIPE)
        output = process.communicate()[0]
        assert process.returncode == 0, output
        return name

    def sign_in(self, name, password, remember=False):
        """Signs in at the login form. Returns a client with the cookies, or None if it is not let in."""
        session = self._client()
        form = {"user_name": name, "password": password} | ({"remember": "on"} if remember else {})
        answer = session.post("/user/login", data=form)
        assert answer.status_code in (200, 303), answer.text
        return session if self.is_signed_in(session) else None

    def is_signed_in(self, session):
        """Says whether it gets the settings form. A banned account gets another page, also with a 200."""
        answer = session.get("/user/settings", follow_redirects=True)  # The login page takes remember-me.
        assert answer.status_code == 200, answer.text
        return 'name="full_name"' in answer.text

    def try_wrong_passwords(self, name):
        """Fails to sign in ten times. Gitea locks no account for that."""
        for number in range(10):
            assert not self.sign_in(name, f"wrong-password-{number}")

    def _start(self):
        lines = self._config.read_text().splitlines(keepends=True)
        config = "".join(line for line in lines if not line.startswith("PASSWORD_HASH_ALGO"))
        if self._algorithm:
            config = config.replace("[security]\n", f"[security]\nPASSWORD_HASH_ALGO = {self._algorithm}\n")
        self._config.write_text(config)
        with (self._folder / "output").open("w") as output:
            self._process = self._launch("web", stdout=output)
        wait_until(self._listens, 60, "Gitea")

    def _stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def _launch(self, *arguments, stdout):
        command = [self._program, "--work-path", self._folder, "--config", self._config, *arguments]
        env = {"HOME": self._folder, "PATH": f"{self._git.parent}{os.pathsep}{os.defpath}"}
        return subprocess.Popen(
            command, cwd=self._folder, env=env, user=self._user, stdout=stdout, stderr=subprocess.STDOUT
        )

    def _client(self):
        """Makes a client that keeps no connection open, so nobody has to close it."""
        return httpx.Client(base_url=self.url, headers={"Connection": "close"}, timeout=60, trust_env=False)

    def _listens(self):
        assert self._process.poll() is None, (self._folder / "output").read_text()
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._port)):
            return True


class GiteaWithAdmin(Gitea):
    """Gitea with an admin and their token, which judges a reset through its API as a `WebApp` does."""

    admin = "installer"
    _more_config = f"MIN_PASSWORD_LENGTH = 16\n[api]\nMAX_RESPONSE_ITEMS = {PAGE_SIZE}\n"

    def __enter__(self):
        super().__enter__()
        self.admin_password = secrets.token_hex()
        super().add(self.admin, "installer@example.org", self.admin_password, admin=True)
        self.token = self.make_token("write:admin", "read:user")
        self.api = self._client()
        self.api.headers["Authorization"] = f"token {self.make_token('all')}"
        return self

    def make_token(self, *scopes):
        asked, admin = {"name": secrets.token_hex(), "scopes": scopes}, (self.admin, self.admin_password)
        return body(self._client().post(f"/api/v1/users/{self.admin}/tokens", json=asked, auth=admin))["sha1"]

    def add(self, name, address, password):
        account = {"username": name, "email": address, "password": password, "must_change_password": False}
        body(self.api.post("/api/v1/admin/users", json=account))
        self.change(name, full_name="Sample Person", location="Paris", restricted=True, visibility="private")
        return name

    def change(self, name, **fields):
        body(self.api.patch(f"/api/v1/admin/users/{name}", json={"login_name": f"{name}-login"} | fields))

    def add_second_factor(self, session):
        page = session.get(path := "/user/settings/security/two_factor/enroll").text
        secret = base64.b32decode(re.search(r"\b[A-Z2-7]{64}\b", page)[0])
        form = {"passcode": TOTP(secret, 6, SHA1(), 30).generate(time.time()).decode()}
        assert session.post(path, data=form | {"_csrf": session.cookies.get("_csrf")}).status_code == 303

    def asks_for_second_factor(self, name, password):
        answer = self._client().post("/user/login", data={"user_name": name, "password": password})
        return answer.headers.get("Location") == "/user/two_factor"

    def stored(self, name):
        return without(body(self.api.get(f"/api/v1/users/{name}")), "last_login")
