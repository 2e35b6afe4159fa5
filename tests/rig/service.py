"""The product, run as a user runs it."""

import os
import re
import secrets
import shlex
import signal
import subprocess
import sys
from contextlib import closing, suppress
from functools import cache, cached_property
from http.cookiejar import CookieJar, DefaultCookiePolicy
from pathlib import Path
from typing import NamedTuple

import httpx
import psutil
import sqlalchemy as sa

from sparekey import settings
from sparekey.broker.address import Broker
from sparekey.broker.requests import ADMIN_STREAM, STREAM
from sparekey.operations.startup import open_services
from sparekey.passwords.writers import argon2id
from sparekey.stores.abilities import (
    NewAccount,
)
from tests.rig.inbox import free_port
from tests.rig.waiting import wait_until

SAMPLES = Path(__file__).parents[1] / "samples"
SPAREKEY = Path(sys.executable).with_name("sparekey")
ADMIN_KEY = "sample-admin-key-0123456789"
PASSWORD = "tall-river-lamp-42"
NEW_PASSWORD = "plum-orbit-canvas-71"

# Limits that only their own tests should meet, and short waits.
DEFAULTS = {"admin_api_key": ADMIN_KEY, "ip_limit": "1000000/minute", "retry_seconds": 1, "lease_seconds": 4}


class Person(NamedTuple):
    username: str
    email: str | None


@cache
def usual_hash():
    return argon2id(PASSWORD, 19456, 2)


def client(url, **options):
    return httpx.Client(base_url=url, timeout=60, trust_env=False, verify=False, **options)


class Service:
    """Settings are keywords, and None unsets a default. Nothing runs until `start`."""

    def __init__(self, folder, command=SPAREKEY, **chosen):
        self.folder, self.command, self.port = Path(folder), command, free_port()
        self.folder.mkdir(parents=True, exist_ok=True)
        self.url, self.data_dir = f"http://127.0.0.1:{self.port}", self.folder / "data"
        self.env = {name: text for name, text in os.environ.items() if not name.startswith("SPAREKEY_")}
        self.env.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of many starts compiles every library
        self.set(**{"data_dir": self.data_dir, **DEFAULTS, **chosen})
        self.process, self._clients, self._spawned = None, [], []
        no_cookies = CookieJar(DefaultCookiePolicy(allowed_domains=[]))
        self.http = self.browser(cookies=no_cookies)
        self.admin = self.browser(cookies=no_cookies, headers={"X-API-Key": ADMIN_KEY})

    def set(self, **chosen):
        """Takes effect at the next start or command."""
        for name, given in chosen.items():
            self.env.pop(f"SPAREKEY_{name.upper()}", None)
            if given is not None:
                self.env[f"SPAREKEY_{name.upper()}"] = str(given)

    def take_on(self, printed):
        """The settings that `sparekey move` has printed."""
        assignments = re.findall(r"^  (SPAREKEY_\w+)=(.*)$", printed, re.M)
        self.env |= {name: shlex.split(text)[0] for name, text in assignments}
        vars(self).pop("inside").close()

    def cli(self, *arguments, input="", check=True):
        command = [self.command, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=self.folder, env=self.env, input=input, text=True, capture_output=True
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert not (check and done.returncode), done.stderr
        return done

    def spawn(self, *arguments):
        with (self.folder / "output.log").open("ab") as log:
            command = [self.command, *map(str, arguments)]
            process = subprocess.Popen(
                command, cwd=self.folder, env=self.env, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        self._spawned.append(process)
        return process

    def start(self, *arguments):
        starts = self.output.count("is ready at")
        self.process = self.spawn("up", "--port", self.port, *arguments)
        wait_until(lambda: self.output.count("is ready at") > starts or self.process.poll() is not None, 60)
        assert self.process.poll() is None, self.output
        return self

    def stop(self, how=signal.SIGTERM):
        if self.process and self.process.poll() is None:
            children = psutil.Process(self.process.pid).children(recursive=True)
            self.process.send_signal(how)
            self.process.wait(60)
            wait_until(lambda: not any(map(is_alive, children)), what="the parts to end")

    def close(self):
        self.stop()
        for process in self._spawned:
            process.kill()  # Its part ends with it.
            process.wait()
        for each in self._clients:
            each.close()
        if "inside" in vars(self):
            self.inside.close()

    def part(self, name):
        """The process of the broker, the worker or the shim."""
        mark = {"broker": "-server", "worker": "-m workers", "shim": "-m api_shim"}[name]

        def find():
            for child in psutil.Process(self.process.pid).children():
                with suppress(psutil.Error):
                    if mark in " ".join(child.cmdline()):
                        return child
            return None

        return wait_until(find, what=f"the {name}")

    def wait_until_ready(self):
        def ready():
            with suppress(httpx.TransportError):
                return self.http.get("/readyz").status_code == 200

        wait_until(ready, 60, "readiness")

    @property
    def output(self):
        log = self.folder / "output.log"
        return log.read_text() if log.exists() else ""

    @cached_property
    def inside(self):
        """The service's own database and store, for setting a scene and for looking behind it."""
        return open_services(settings.load(environ=self.env))

    def sql(self, statement, **parameters):
        with self.inside.db.write() as connection:
            result = connection.execute(sa.text(statement), parameters)
            return result.all() if result.returns_rows else result.rowcount

    def account(self, username=None, *, email=..., password_hash=None, **flags):
        """A new account whose password is PASSWORD."""
        name = f"sample-{secrets.token_hex(5)}"
        person = Person(username or name, f"{name}@example.com" if email is ... else email)
        assert self.inside.accounts.add(
            NewAccount(*person, usual_hash() if password_hash is None else password_hash, **flags)
        )
        return person

    def accounts(self, count):
        prefix = f"sample-{secrets.token_hex(3)}"
        people = [Person(f"{prefix}-{n:05}", f"{prefix}-{n:05}@example.com") for n in range(count)]
        self.inside.accounts.add_many([NewAccount(*person, usual_hash()) for person in people])
        return people

    def settle(self, seconds=20):
        """Waits until every accepted request has had its effect and no mail is due."""
        with closing(Broker(self.inside.settings).connect()) as redis:
            wait_until(
                lambda: not redis.xlen(STREAM) + redis.xlen(ADMIN_STREAM), seconds, "the requests to be taken"
            )
        due = "SELECT count(*) FROM outbox WHERE state = 'queued' AND lane = 'people'"
        wait_until(lambda: not self.sql(due)[0][0], seconds, "the outbox to empty")

    def browser(self, **options):
        """A client that keeps cookies."""
        self._clients.append(client(self.url, **options))
        return self._clients[-1]

    def sign_in(self, username, password=PASSWORD):
        return self.http.post("/login", data={"username": username, "password": password})

    def session(self, username, password=PASSWORD):
        """A signed-in client that sends its CSRF token."""
        browser = self.browser()
        answer = browser.post("/login", data={"username": username, "password": password})
        assert answer.status_code == 200, answer.text
        browser.headers["X-CSRF-Token"] = answer.json()["csrf_token"]
        return browser

    def request_reset(self, address, **more):
        return self.http.post("/password/reset-request", json={"email": address, **more})

    def confirm(self, token, password=NEW_PASSWORD):
        return self.http.post("/password/reset-confirm", json={"token": token, "new_password": password})

    def choose_password(self, link, password=NEW_PASSWORD):
        return self.http.post(link, data={"password": password, "confirm_password": password})

    def start_job(self, people, **more):
        """The URL of a new forced job."""
        body = {"accounts": [person.username for person in people], "force": True, **more}
        return f"/api/admin/bulk-resets/{self.admin.post('/api/admin/bulk-resets', json=body).json()['id']}"

    def finished(self, job, seconds=60):
        wait_until(lambda: self.admin.get(job).json()["state"] == "done", seconds, "the job to end")
        return self.admin.get(job).json()

    def delivery(self, person):
        """Their latest mail, as the API shows it."""
        found = self.admin.get("/api/admin/deliveries", params={"username": person.username}).json()
        return found[0] if found else {"state": None, "reply": None}

    def recovers(self, person, inbox):
        """Whether a whole reset works, from the request to the sign-in."""
        assert self.request_reset(person.email).status_code == 200
        assert self.confirm(inbox.wait_for(person.email).token).status_code == 200
        return self.sign_in(person.username, NEW_PASSWORD).status_code == 200

    def make_token(self, username, **more):
        answer = self.admin.post("/admin/create_reset_token", json={"username": username, **more})
        assert answer.status_code == 200, answer.text
        return answer.json()["token"]


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
