"""What an operator leans on: doctor, metrics, alerts, logs, backups and a graceful stop."""

import json
import re
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest
import yaml

from sparekey import __version__, settings
from sparekey.broker.address import Broker
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.values import Origin
from sparekey.operations.doctor import examine
from sparekey.operations.startup import open_services
from sparekey.storage.deliveries import NewDelivery
from tests.rig.checks import reading, samples
from tests.rig.inbox import free_port
from tests.rig.processes import family, wait_until_gone
from tests.rig.service import NEW_PASSWORD, SAMPLES
from tests.rig.waiting import wait_until

ALERTS = Path(__file__).parents[2] / "deploy" / "alerts.yaml"


def findings(service, **changes):
    service.set(**changes)
    found = examine(settings.load(environ=service.env))
    return {finding.check: f"{finding.status}: {finding.detail}" for finding in found}


def test_doctor_finds_a_healthy_service_healthy(service):
    told = json.loads(service.cli("doctor", "--json").stdout)

    assert told["ok"]
    statuses = {check["check"]: check["status"] for check in told["checks"]}
    assert [statuses[name] for name in ("settings", "database", "broker", "workers", "smtp")] == ["ok"] * 5


def test_doctor_fails_with_the_name_of_a_wrong_setting(install):
    done = install(smtp_connections=0).cli("doctor", check=False)

    assert (done.returncode, done.stderr) == (1, "sparekey: Failed: settings.\n")
    assert "SPAREKEY_SMTP_CONNECTIONS" in done.stdout


@pytest.mark.parametrize(
    ("changes", "check", "expected"),
    [
        ({}, "broker", "failed: .*`sparekey up`"),
        ({}, "smtp", "warning: SMTP_URL is not set"),
        ({"base_url": "http://example.com"}, "settings", "warning: .*not https"),
        ({"smtp_url": "smtp://me:hush-hush@127.0.0.1:{port}"}, "smtp", "failed: .*SMTP_URL"),
        ({"broker_url": "redis://:hush-hush@127.0.0.1:{port}"}, "broker", "failed: .*BROKER_URL"),
        (
            {"database_url": "postgresql://me:hush-hush@127.0.0.1:{port}/x"},
            "database",
            "failed: .*DATABASE_URL",
        ),
        (
            {"accounts_kind": "django", "accounts_url": "sqlite:///{folder}/none.db"},
            "accounts",
            "failed: .*no file",
        ),
        ({"on_after_password_changed": "no_such_module:run"}, "hooks", "failed: .*no_such_module"),
    ],
)
def test_doctor_says_what_is_broken_and_how_to_mend_it(install, changes, check, expected):
    service = install()
    filled = {name: text.format(port=free_port(), folder=service.folder) for name, text in changes.items()}

    found = findings(service, **filled)

    assert re.match(expected, found[check]), found
    assert "hush-hush" not in str(found)


def test_doctor_neither_makes_nor_migrates_a_database_and_still_checks_the_apps(install, tmp_path):
    service, app = install(), shutil.copy(SAMPLES / "django.db", tmp_path)

    found = findings(service, accounts_kind="django", accounts_url=f"sqlite:///{app}")
    assert found["database"].startswith("warning: There is none")
    assert "CREATE INDEX" in found["accounts"]
    assert not list(service.data_dir.glob("*"))

    found = findings(service, database_url=f"sqlite:///{tmp_path}/empty.db")
    assert "Run `sparekey migrate`" in found["database"]
    with closing(sqlite3.connect(tmp_path / "empty.db")) as empty:
        assert empty.execute("SELECT * FROM sqlite_master").fetchall() == []


def test_a_ruined_database_is_told_by_doctor_and_by_backup(install):
    service = install()
    service.data_dir.mkdir()
    (service.data_dir / "sparekey.db").write_bytes(b"not a database" * 100)

    assert re.match("failed: .*restore a backup", findings(service)["database"])
    assert "No backup was made" in service.cli("backup", "copy", check=False).stderr
    assert [path.name for path in service.folder.iterdir()] == ["data"]


def test_doctor_sees_a_forgetful_broker_no_worker_and_late_mail(install, redis_server):
    service = install(broker_url=redis_server.url)
    account = service.inside.accounts.by_name(service.account().username)
    with closing(open_services(service.inside.settings, lambda: time.time() - 3600)) as an_hour_ago:
        an_hour_ago.outbox.queue(
            [NewDelivery(DeliveryKind.RESET, account, Origin("sample-request", "sample"))]
        )
    with closing(Broker(service.inside.settings).connect()) as redis:
        redis.config_set("appendonly", "no")

    found = findings(service)

    assert re.match("warning: .*appendonly yes", found["broker"])
    assert re.match("failed: .*`sparekey worker`", found["workers"])
    assert found["outbox"].startswith("warning: 1 waiting, the oldest for 60 minutes")


def test_metrics_are_for_admins(service):
    assert service.http.get("/metrics").status_code == 401


def test_the_sample_alerts_name_only_series_that_exist_before_anything_goes_wrong(service):
    known = samples(service)
    rules = [
        rule["expr"] for group in yaml.safe_load(ALERTS.read_text())["groups"] for rule in group["rules"]
    ]
    named = re.findall(r"(sparekey_\w+)(?:\{(.*?)\})?", " ".join(rules))

    assert len(named) >= len(rules)
    for name, selector in named:
        labels = set(re.findall(r'(\w+)="(.*?)"', selector))
        assert any(sample.name == name and labels <= sample.labels.items() for sample in known), (
            name,
            selector,
        )


def test_the_command_tells_its_version_and_its_commands_and_completes_them(install):
    service = install()
    assert service.cli("--version").stdout == f"sparekey {__version__}\n"
    assert {"up", "doctor", "backup", "bulk-reset"} <= set(service.cli("--help").stdout.split())

    service.env |= {"_SPAREKEY_COMPLETE": "complete_bash", "COMP_WORDS": "sparekey do", "COMP_CWORD": "1"}
    assert service.cli().stdout.split() == ["doctor"]


def test_backup_overwrites_nothing_and_leaves_postgresql_to_its_own_tools(install):
    service = install()
    service.account()
    assert "exists already" in service.cli("backup", service.folder, check=False).stderr

    service.set(database_url=f"postgresql://127.0.0.1:{free_port()}/sample")
    assert "own tools" in service.cli("backup", "copy", check=False).stderr


def test_two_workers_count_as_one_service_log_json_and_finish_their_mail(install, own_inbox):
    service = install(smtp_url=own_inbox.url, log_format="json", smpt_url="a misspelling")
    person = service.account()
    service.start()
    second = service.spawn("worker")
    try:
        wait_until(lambda: reading(service, "sparekey_workers") == 2, 60)
        for _ in range(6):
            assert service.sign_in(person.username).status_code == 200
        people = service.accounts(20)
        for each in people:
            service.request_reset(each.email)
        wait_until(lambda: reading(service, "sparekey_deliveries_total", kind="reset", outcome="sent") == 20)
        wait_until(lambda: reading(service, "sparekey_hash_seconds_count") >= 6)
    finally:
        second.terminate()
    assert second.wait(60) == 0
    assert reading(service, "sparekey_deliveries_total", kind="reset", outcome="sent") == 20

    own_inbox.stop()
    service.request_reset(person.email)
    wait_until(lambda: reading(service, "sparekey_outbox_depth", lane="people") == 1)
    assert reading(service, "sparekey_outbox_oldest_seconds", lane="people") > 0
    wait_until(lambda: "mail is waiting for the relay" in service.output)
    own_inbox.delay = 2
    own_inbox.start()
    own_inbox.wait_for(person.email)  # which the relay has not yet answered
    processes = family(service.process)
    service.process.terminate()

    assert service.process.wait(60) == 0
    wait_until_gone(processes)
    assert service.sql("SELECT DISTINCT state FROM outbox") == [("sent",)]
    lines = [json.loads(line) for line in service.output.splitlines()]
    assert all({"time", "level", "part", "event"} <= line.keys() for line in lines)
    assert any("SMPT_URL is no setting" in line["event"] for line in lines)


def test_a_backup_of_a_running_service_restores_its_links_mail_and_requests(
    service, inbox, install, own_inbox
):
    mailed, waiting, accepted = service.accounts(3)
    service.request_reset(mailed.email)
    token = inbox.wait_for(mailed.email).token
    inbox.replies[waiting.email] = ["451 Later"] * 50
    service.request_reset(waiting.email)
    wait_until(lambda: len(inbox.replies[waiting.email]) < 50)
    restored = install(smtp_url=own_inbox.url)

    with service.inside.db.write():  # so that the request stays in the broker
        service.request_reset(accepted.email)
        service.cli("backup", restored.data_dir)
    inbox.replies[waiting.email] = []

    assert restored.data_dir.stat().st_mode & 0o077 == 0
    assert not restored.sql("SELECT id FROM outbox WHERE address = :to", to=accepted.email)
    restored.start()
    assert restored.confirm(token).status_code == 200
    assert restored.sign_in(mailed.username, NEW_PASSWORD).status_code == 200
    for person in (waiting, accepted):
        assert restored.confirm(own_inbox.wait_for(person.email, seconds=60).token).status_code == 200
