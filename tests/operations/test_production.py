"""Servers as production has them: pooled, replicated, and named in every way that their clients take."""

import secrets
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from sparekey import settings
from sparekey.broker.requests import FIELD, STREAM, Request
from sparekey.core.errors import Problem
from sparekey.operations.fleet import examine_fleet
from sparekey.settings.broker import BrokerUrl
from sparekey.storage import migrate
from tests.rig.checks import SECRET_KEY, failed, reading, report, samples
from tests.rig.inbox import free_port
from tests.rig.production import Pair, listens, pgbouncer
from tests.rig.servers import name_of
from tests.rig.waiting import wait_until


def test_behind_pgbouncer_in_transaction_mode_no_call_fails(install, inbox, postgres):
    with pgbouncer(postgres) as port:
        url = f"postgresql://postgres@127.0.0.1:{port}/{name_of(postgres.database())}"
        service = install(database_url=url, smtp_url=inbox.url).start()
        people = service.accounts(30)

        with ThreadPoolExecutor(6) as pool:
            assert all(pool.map(lambda person: service.recovers(person, inbox), people))
        assert service.finished(service.start_job(people))["sent"] == 30
        service.stop()
    assert "prepared statement" not in service.output


def test_after_a_failover_that_leaves_the_old_primary_up_every_part_reconnects(install, inbox, tmp_path):
    with Pair(tmp_path) as pair:
        service = install(broker_url=pair.url, secret_key=SECRET_KEY, smtp_url=inbox.url).start()
        parts = {service.part(name).pid for name in ("shim", "worker")}
        assert service.recovers(service.account(), inbox)

        pair.fail_over()

        with pair.primary.client() as client:
            wait_until(lambda: len(client.pubsub_channels("sparekey:0:*:*")) == 2)
        service.wait_until_ready()
        assert service.recovers(service.account(), inbox)
        assert {service.part(name).pid for name in ("shim", "worker")} == parts
        service.stop()


def test_sentinel_leads_every_part_to_the_new_primary(install, inbox, tmp_path):
    with Pair(tmp_path) as pair:
        url = f"sentinel://127.0.0.1:{free_port()},127.0.0.1:{pair.sentinel()}/2?master_name=sample"
        service = install(broker_url=url, secret_key=SECRET_KEY, smtp_url=inbox.url).start()
        assert service.recovers(service.account(), inbox)

        pair.primary.kill()

        with pair.replica.client() as client:
            wait_until(lambda: len(client.pubsub_channels("sparekey:2:*:*")) == 2, 60)
        service.wait_until_ready()
        assert service.recovers(service.account(), inbox)
        wait_until(lambda: not failed(service))
        service.stop()


def test_every_part_leaves_a_primary_that_has_gone_silent(install, inbox, tmp_path):
    with Pair(tmp_path) as pair:
        url = f"sentinel://127.0.0.1:{pair.sentinel()}/0?master_name=sample"
        service = install(broker_url=url, secret_key=SECRET_KEY, smtp_url=inbox.url).start()
        person = service.account()
        with ThreadPoolExecutor(8) as pool:  # This fills the pools with connections to the old primary.
            assert all(answer.is_success for answer in pool.map(service.sign_in, [person.username] * 8))

        with pair.silent(pair.primary):
            wait_until(lambda: "The broker is down" in service.http.get("/readyz").text)
            wait_until(lambda: service.http.get("/readyz").is_success, 30)  # Celery alone takes a minute.
            assert service.recovers(person, inbox)
            service.stop()


def test_a_planned_failover_loses_no_request_that_waited_for_the_replica(install, tmp_path):
    with Pair(tmp_path) as pair:
        port = pair.sentinel()
        service = install(broker_url=f"sentinel://127.0.0.1:{port}/sample", secret_key=SECRET_KEY)
        assert any(line.startswith("warning") and "BROKER_REPLICAS=1" in line for line in fleet(service))
        service.set(broker_replicas=1)
        # On a busy machine, the replica may answer one check too late.
        wait_until(lambda: not any("BROKER_REPLICAS" in line for line in fleet(service)), 60)
        service.spawn("api", "--port", service.port)  # With no worker, the stream keeps what was accepted.
        wait_until(lambda: listens(service.port), 60)
        answers, is_over = {}, threading.Event()

        def ask():
            while not is_over.is_set():
                address = f"{secrets.token_hex(8)}@example.com"
                answers[address] = service.request_reset(address).status_code

        with ThreadPoolExecutor(4) as pool, redis.Redis("127.0.0.1", port) as sentinel:
            asking = [pool.submit(ask) for _ in range(4)]
            try:
                wait_until(lambda: list(answers.values()).count(200) > 50)
                sentinel.execute_command("SENTINEL", "FAILOVER", "sample")
                with pair.replica.client() as new:
                    wait_until(lambda: new.info("replication")["role"] == "master")
                    before = new.xlen(STREAM)
                    wait_until(lambda: new.xlen(STREAM) > before + 50, 60)
            finally:
                is_over.set()
            assert not any(each.exception() for each in asking)

        with pair.replica.client() as new:
            kept = {Request.decode(fields[FIELD]).typed for _, fields in new.xrange(STREAM)}
        assert {address for address, status in answers.items() if status == 200} <= kept
        assert set(answers.values()) <= {200, 503}


def test_while_its_replica_is_silent_requests_are_turned_away_and_sign_ins_go_on(install, inbox, tmp_path):
    with Pair(tmp_path) as pair:
        chosen = {"broker_url": pair.url, "broker_replicas": 1, "secret_key": SECRET_KEY}
        service = install(smtp_url=inbox.url, **chosen).start()
        person = service.account()

        with pair.silent(pair.replica):
            assert service.request_reset("nobody@example.com").status_code == 503
            assert service.sign_in(person.username).is_success
            wait_until(lambda: reading(service, "sparekey_outage", part="broker") == 1)
            assert any("0 of 1 replicas" in line for line in fleet(service))

        service.wait_until_ready()
        assert service.recovers(person, inbox)
        service.stop()


def fleet(service):
    return [f"{each.status} {each.detail}" for each in examine_fleet(settings.load(environ=service.env))]


def test_several_hosts_sql_ascii_options_in_the_broker_url_and_a_user_without_info_all_work(
    install, inbox, postgres, redis_server
):
    name = name_of(postgres.database("ENCODING SQL_ASCII TEMPLATE template0"))
    with redis_server.client() as client:
        client.execute_command(
            "ACL", "SETUSER", "sample", "on", ">p@ss/1", "~*", "&*", "+@all", "-@dangerous"
        )
    service = install(
        database_url=f"postgresql://postgres@127.0.0.1:{free_port()},127.0.0.1:{postgres.port}/{name}",
        broker_url=f"redis://sample:p%40ss%2F1@127.0.0.1:{redis_server.port}?db=3&socket_timeout=10",
        secret_key=SECRET_KEY,
        smtp_url=inbox.url,
    ).start()
    person = service.account("sample-zoë-日本")

    assert service.recovers(person, inbox)
    assert service.finished(service.start_job([person], message="Grüße"))["sent"] == 1
    assert service.admin.get("/api/admin/events").status_code == 200
    assert failed(service) == set(), report(service)
    with redis_server.client() as client:
        assert list(client.info("keyspace")) == ["db3"]
    labels = {"job": "sign_in", "kind": "sign_in", "outcome": "SignedIn"}
    wait_until(lambda: any(each.labels == labels for each in samples(service)))


@pytest.mark.parametrize(
    "url",
    [
        "sentinel://:hush@a,b:26380/1?master_name=sample",
        "sentinel://:hush@a:26379,b:26380/sample/1",
        "sentinel://:hush@a:26379/1;sentinel://:hush@b:26380/1?master_name=sample",
        "sentinel://:hush@a;sentinel://:hush@b:26380/1?master_name=sample",
    ],
)
def test_sentinels_may_be_named_in_any_of_the_usual_ways(url):
    found = BrokerUrl.parse(settings.load(environ={"SPAREKEY_BROKER_URL": url}).broker_url)

    assert (found.hosts, found.db) == ([("a", 26379), ("b", 26380)], 1)
    assert (found.master_name, found.password) == ("sample", "hush")


def test_an_old_sqlite_is_refused_at_the_start(install, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 31, 1))

    with pytest.raises(Problem, match=r"needs SQLite 3\.35"):
        migrate.connect(settings.load(environ=install().env))


@pytest.mark.parametrize(
    "text",
    [
        "site_name: Sample\n",
        "sparekey:\nsite_name: Sample\n",
        "Sparekey:\n  site_name: Sample\n",
        "SPAREKEY_SITE_NAME: Sample\n",
    ],
)
def test_doctor_names_settings_that_stand_outside_our_section(install, text):
    (service := install()).folder.joinpath("config.yaml").write_text(text)

    first = service.cli("doctor", "--config", "config.yaml", check=False).stdout.splitlines()[0]

    assert first.startswith("warning")
    assert "site_name" in first.lower()
