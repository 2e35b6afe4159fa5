"""Each outage turns every check red with the right name, and then green again."""

import sqlite3
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import psycopg
import pytest

from tests.rig.checks import SECRET_KEY, failed, reading, report
from tests.rig.panel import Panel
from tests.rig.production import listens
from tests.rig.service import SPAREKEY
from tests.rig.waiting import wait_until


@contextmanager
def outage_of(service, inbox, part, words, check=None):
    """The block starts the outage, and calls what this yields before it ends it."""
    person = service.account()
    panel = Panel.of(service, service.account(admin=True).username)

    def is_red():
        wait_until(lambda: words in service.http.get("/readyz").json().get("error", ""), what=words)
        wait_until(lambda: reading(service, "sparekey_outage", part=part) == 1)
        assert words in panel.get("/admin").text
        wait_until(lambda: (check or part) in failed(service))
        return failed(service)

    yield is_red
    service.wait_until_ready()
    wait_until(lambda: not failed(service))
    wait_until(lambda: reading(service, "sparekey_outage", part=part) == 0)  # Each part clears its own.
    assert service.recovers(person, inbox)


@pytest.fixture
def on_servers(install, inbox, postgres, redis_server):
    urls = {"database_url": postgres.database(), "broker_url": redis_server.url, "smtp_url": inbox.url}
    return install(secret_key=SECRET_KEY, **urls).start()


def test_a_read_only_database(on_servers, inbox, postgres):
    url = on_servers.env["SPAREKEY_DATABASE_URL"]
    with outage_of(on_servers, inbox, "database", "The database cannot be written") as is_red:
        postgres.set_read_only(url, True)
        assert is_red() == {"database"}
        postgres.set_read_only(url, False)


def test_a_full_broker(on_servers, inbox, redis_server):
    with (
        outage_of(on_servers, inbox, "broker", "The broker is down or full") as is_red,
        redis_server.client() as client,
    ):
        client.config_set("maxmemory", 1)
        assert is_red() == {"broker"}
        assert any("Raise its `maxmemory`" in line for line in report(on_servers))
        client.config_set("maxmemory", 0)


def test_a_frozen_worker(on_servers, inbox):
    worker = on_servers.part("worker")
    with outage_of(on_servers, inbox, "worker", "No worker answers", "workers") as is_red:
        worker.suspend()
        try:
            assert is_red() == {"workers"}
            assert any(f"worker {worker.pid} on" in line and "frozen" in line for line in report(on_servers))
        finally:
            worker.resume()


@pytest.fixture
def small_disk(tmp_path):
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=16m,mode=700", "tmpfs", tmp_path], capture_output=True
    ).returncode:
        pytest.skip("Mounting a small disk needs root.")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_full_disk(small_disk, install, inbox, redis_server):
    service = install(data_dir=small_disk / "data", smtp_url=inbox.url, broker_url=redis_server.url).start()
    with outage_of(service, inbox, "disk", "The disk is full") as is_red:
        with suppress(OSError):
            (small_disk / "ballast").write_bytes(bytes(16 * 1024 * 1024))
        assert is_red() <= {"disk", "database"}
        (small_disk / "ballast").unlink()


def test_a_read_only_database_of_the_app(install, postgres):
    url = postgres.database()
    with psycopg.connect(url) as app:
        app.execute(
            "CREATE TABLE users (id serial PRIMARY KEY, username text UNIQUE, email text, password_hash text)"
        )
    attached = {"accounts_kind": "custom", "accounts_url": url, "accounts_table": "users"}
    columns = "id=id,username=username,email=email,password_hash=password_hash"
    service = install(**attached, accounts_columns=columns, accounts_hash_scheme="argon2id").start()

    postgres.set_read_only(url, True)
    wait_until(lambda: "The app's accounts" in service.http.get("/readyz").text)
    assert failed(service) == {"accounts"}

    postgres.set_read_only(url, False)
    service.wait_until_ready()


def test_a_column_that_the_app_renames_is_named(install, inbox, tmp_path):
    with closing(sqlite3.connect(tmp_path / "app.db", isolation_level=None)) as app:
        app.execute("CREATE TABLE users (id integer PRIMARY KEY, name text UNIQUE, email text, secret text)")
        service = install(
            accounts_kind="custom",
            accounts_url=f"sqlite:///{tmp_path}/app.db",
            accounts_table="users",
            accounts_columns="id=id,username=name,email=email,password_hash=secret",
            accounts_hash_scheme="argon2id",
        ).start()

        app.execute("ALTER TABLE users RENAME COLUMN email TO address")
        assert "The app's accounts" in wait_until(lambda: service.http.get("/readyz").json().get("error"))
        assert reading(service, "sparekey_outage", part="accounts") == 1
        wait_until(lambda: any("no longer has `users`.`email`" in line for line in report(service)))

        app.execute("ALTER TABLE users RENAME COLUMN address TO email")
        service.wait_until_ready()
        assert reading(service, "sparekey_outage", part="accounts") == 0


def test_a_worker_that_beats_but_takes_no_call(install, redis_server):
    service = install(broker_url=redis_server.url, secret_key=SECRET_KEY)
    service.command = SPAREKEY.with_name("celery")
    service.spawn("-A", "workers", "worker", "--queues", "sparekey.bulk")
    service.command = SPAREKEY
    wait_until(lambda: any("1 listening" in line for line in report(service)), 60)
    service.spawn("api", "--port", service.port)
    wait_until(lambda: listens(service.port), 60)

    assert "No worker answers" in service.http.get("/readyz").text
    assert reading(service, "sparekey_workers") == reading(service, "sparekey_outage", part="worker") == 1


def test_a_broker_that_may_lose_a_write_gets_a_warning(install, redis_server):
    with redis_server.client() as client:
        client.config_set("appendfsync", "no")

    assert any(
        line.startswith("warning broker: With `appendfsync no`")
        for line in report(install(broker_url=redis_server.url))
    )


def test_a_flood_of_probes_is_few_tasks(on_servers, redis_server):
    with redis_server.client() as client, ThreadPoolExecutor(8) as pool:
        client.config_resetstat()
        started = time.monotonic()
        statuses = set(pool.map(lambda _: on_servers.http.get("/readyz").status_code, range(400)))
        tasks = client.info("commandstats").get("cmdstat_lpush", {"calls": 0})["calls"]

    assert statuses == {200}
    assert tasks <= time.monotonic() - started + 2
