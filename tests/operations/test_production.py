"""Servers as production has them: pooled, replicated, and named in every way that their clients take."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest

from sparekey import settings
from sparekey.core.errors import Problem
from sparekey.settings.broker import BrokerUrl
from sparekey.storage import migrate
from tests.rig.checks import SECRET_KEY, failed, report, samples
from tests.rig.inbox import free_port
from tests.rig.production import Pair, pgbouncer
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
