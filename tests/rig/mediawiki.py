"""A real MediaWiki of the tests' own, on SQLite and PHP's built-in server, whose login judges a reset."""

import os
import re
import secrets
import socket
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import pytest

from tests.rig.inbox import free_port
from tests.rig.programs import program
from tests.rig.waiting import wait_until

SOURCE = Path("/usr/share/mediawiki")
# Debian's settings name folders that the whole machine shares.
SETTINGS = """
$wgCacheDirectory = __DIR__ . '/cache';
$wgUploadDirectory = __DIR__ . '/images';
$wgDBerrorLog = __DIR__ . '/log';
$wgDebugLogGroups = array_fill_keys( [ 'exception', 'error', 'fatal' ], __DIR__ . '/log' );
$wgPingback = false;
"""


def _php(cache):
    """Finds PHP, with MediaWiki and the modules that it needs. Without them it does as `program` does."""
    php = program("php", "php-cli")
    modules = subprocess.run([php, "-m"], capture_output=True, text=True).stdout.split()
    installed = {
        "mediawiki": (SOURCE / "index.php").exists(),
        "php-sqlite3": "pdo_sqlite" in modules,
        "php-apcu": "apcu" in modules or cache != "CACHE_ACCEL",
    }
    if missing := [package for package, is_there in installed.items() if not is_there]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            f"No MediaWiki. Install Debian's {' and '.join(missing)}."
        )
    return php


class MediaWiki:
    """Installs and runs MediaWiki in a folder. Its setup makes the admin Installer, with no address.

    `cache` is its $wgMainCacheType, where it counts wrong tries and keeps copies of accounts. The installer
    chooses CACHE_ACCEL if PHP has APCu, or else CACHE_NONE. It is set here, so every machine judges alike.
    """

    def __init__(self, folder, cache="CACHE_NONE"):
        self._folder, self._cache = Path(folder).absolute() / "mediawiki", cache
        self.path = self._folder / "data/my_wiki.sqlite"

    def __enter__(self):
        php, self._port = _php(self._cache), free_port()
        self.url = f"http://127.0.0.1:{self._port}"
        with ExitStack() as stack:
            self._folder.mkdir(parents=True)
            settings = self._folder / "LocalSettings.php"
            # Mail goes to a file. The # drops the options that are meant for sendmail.
            self._php = [php, "-d", f'sendmail_path="cat >> {self._folder}/mail #"']
            self._env = {"PATH": os.defpath, "TMPDIR": self._folder, "MW_CONFIG_FILE": settings}
            options = ["--dbtype=sqlite", f"--dbpath={self.path.parent}", f"--confpath={self._folder}"]
            options += [f"--server={self.url}", "--scriptpath=", f"--pass={secrets.token_hex()}"]
            self._run("install.php", *options, "Wiki", "Installer")
            settings.write_text(f"{settings.read_text()}{SETTINGS}$wgMainCacheType = {self._cache};\n")
            with (self._folder / "output").open("w") as output:
                command = [*self._php, "-S", f"127.0.0.1:{self._port}", "-t", SOURCE]
                self._process = stack.enter_context(
                    subprocess.Popen(command, cwd=self._folder, env=self._env, stdout=output, stderr=output)
                )
            stack.callback(self._process.kill)
            wait_until(self._listens, what="MediaWiki")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def add(self, name, address, password, admin=False):
        """Makes an account with a confirmed address, by MediaWiki's own scripts. Returns Ada for ada."""
        self._run("createAndPromote.php", *(["--sysop", "--bureaucrat"] if admin else []), name, password)
        self._run("resetUserEmail.php", "--no-reset-password", name, address)
        return name[0].upper() + name[1:].replace("_", " ")

    def sign_in(self, name, password, remember=False):
        """Signs in at the login form. Returns a client with the cookies, or None if it is not let in."""
        session = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        page = "/index.php?title=Special:UserLogin"
        token = re.search(r'name="wpLoginToken"[^>]* value="([^"]+)', session.get(page).text)[1]
        form = {"wpName": name, "wpPassword": password, "wpLoginToken": token, "authAction": "login"}
        answer = session.post(page, data=form | ({"wpRemember": "1"} if remember else {}))
        assert answer.status_code in (200, 302), answer.text
        return session if self.is_signed_in(session) else None

    def is_signed_in(self, session):
        """Says whether the wiki knows who it is."""
        answer = session.get("/api.php?action=query&meta=userinfo&format=json")
        return answer.raise_for_status().json()["query"]["userinfo"]["id"] != 0

    def try_wrong_passwords(self, name):
        """Fails to sign in five times. If the wiki has a cache, the name is then refused for five minutes."""
        for number in range(5):
            assert not self.sign_in(name, f"wrong-password-{number}")

    def _run(self, script, *arguments):
        command = [*self._php, SOURCE / "maintenance" / script, *arguments]
        done = subprocess.run(command, cwd=self._folder, env=self._env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    def _listens(self):
        assert self._process.poll() is None, (self._folder / "output").read_text()
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._port)):
            return True
