"""A PostgreSQL, a MariaDB and a Redis-protocol server of the tests' own, on this machine only."""

import os
import secrets
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import pymysql
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from sparekey.broker.embedded import servers
from tests.rig.inbox import free_port
from tests.rig.programs import missing, program
from tests.rig.waiting import wait_until

# Sentinel cuts a server's clients once each time that it gives the server a role, and may repeat that.
RECONNECTS = 3


def name_of(url):
    return urlsplit(url).path.strip("/")


def postgres_programs():
    """Returns the folder of the server and its tools. Some builds of the client have pg_ctl as well."""
    return program("postgres", "postgresql", "postgresql").resolve().parent


def mariadb_programs():
    """Returns the server and the script that makes its data folder."""
    server = program("mariadbd", "mariadb-server")
    program("my_print_defaults", "mariadb-server")  # The script needs it, and mariadb-server-core lacks it.
    # Not through `program`, since the script has no --version, and would set to work.
    return server, shutil.which("mariadb-install-db") or missing("mariadb-install-db", "mariadb-server")


class Postgres:
    def __enter__(self):
        self._bin = postgres_programs()
        self._folder = Path(tempfile.mkdtemp(prefix="sparekey-pg-"))
        self.port = free_port()
        self._user = "nobody" if os.geteuid() == 0 else None  # It refuses to run as root.
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run(
            "initdb", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--no-locale", "--no-sync"
        )
        self.start()
        return self

    def __exit__(self, *_):
        with suppress(subprocess.CalledProcessError):
            self.stop()
        shutil.rmtree(self._folder, ignore_errors=True)

    def start(self):
        self._run("pg_ctl", "--log=log", f"--options=-h 127.0.0.1 -p {self.port} -k {self._folder}", "start")

    def stop(self):
        """With no shutdown, so that it has to recover."""
        self._run("pg_ctl", "--mode=immediate", "stop")

    def crash(self):
        self.stop()
        self.start()

    def database(self, options=""):
        """The URL of a new, empty database."""
        self.run(f"CREATE DATABASE {(name := f'test_{secrets.token_hex(5)}')} {options}")
        return self._url(name)

    def run(self, statement):
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def set_read_only(self, url, is_on):
        """As after a failover, open connections end too."""
        name = name_of(url)
        self.run(f"ALTER DATABASE {name} SET default_transaction_read_only = {is_on}")
        self.run(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'")

    def _url(self, name):
        return f"postgresql://postgres@/{name}?host={self._folder}&port={self.port}"

    def _run(self, name, *arguments):
        command = [self._bin / name, "--pgdata=data", *arguments]
        subprocess.run(command, cwd=self._folder, user=self._user, check=True, stdout=subprocess.DEVNULL)


class Redis:
    def __init__(self, folder, *options):
        self._folder, self.port, self._options = Path(folder), free_port(), options
        self._folder.mkdir(exist_ok=True)
        self.url = f"redis://127.0.0.1:{self.port}/0"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        options = f"--bind 127.0.0.1 --port {self.port} --appendonly yes --appendfsync always".split()
        self.process = subprocess.Popen(
            [servers(self._folder)[0], *options, *self._options], cwd=self._folder, stdout=subprocess.DEVNULL
        )
        wait_until(self._answers, what="the broker")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def client(self):
        """Returns a client that reconnects and repeats its command when the server cuts it off."""
        return redis.Redis.from_url(self.url, retry=Retry(NoBackoff(), RECONNECTS))

    def _answers(self):
        with suppress(redis.RedisError), self.client() as client:
            return client.ping()


class MariaDb:
    def __enter__(self):
        server, script = mariadb_programs()
        self._folder, self._port = Path(tempfile.mkdtemp(prefix="sparekey-maria-")), free_port()
        user = "nobody" if os.geteuid() == 0 else None
        if user:
            shutil.chown(self._folder, user)
        options = ["--no-defaults", f"--datadir={self._folder}/data", "--innodb-log-file-size=4M"]
        quiet = {
            "user": user,
            "cwd": self._folder,
            "stdout": subprocess.DEVNULL,
            "stderr": subprocess.DEVNULL,
        }
        install = [script, *options, "--auth-root-authentication-method=normal"]
        subprocess.run([*install, "--skip-test-db"], check=True, **quiet)
        listening = ["--bind-address=127.0.0.1", f"--port={self._port}", f"--socket={self._folder}/socket"]
        self._process = subprocess.Popen([server, *options, *listening, "--sql-mode="], **quiet)
        wait_until(self._answers, 60, "MariaDB")
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)

    def database(self):
        with self._connect() as connection:
            connection.query(
                f"CREATE DATABASE {(name := f'test_{secrets.token_hex(5)}')} CHARACTER SET utf8mb4"
            )
        return f"mysql://root@127.0.0.1:{self._port}/{name}"

    def _connect(self):
        return pymysql.connect(host="127.0.0.1", port=self._port, user="root")

    def _answers(self):
        with suppress(pymysql.Error), self._connect():
            return True
