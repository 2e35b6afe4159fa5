"""`sparekey move`, from the embedded default to real servers and back."""

import hashlib
import os
import signal
import sqlite3
from contextlib import closing, contextmanager

import pytest
from celery import Celery

from sparekey.broker import embedded
from sparekey.broker.address import Broker
from sparekey.core.data_dir import DataDir
from sparekey.core.errors import Problem
from sparekey.operations.move import move_to
from sparekey.storage import schema, table_copy
from sparekey.storage.engine import Database
from tests.rig.processes import family, wait_until_gone
from tests.rig.service import NEW_PASSWORD
from tests.rig.waiting import wait_until


def files(service):
    kept = (path for path in service.data_dir.rglob("*") if path.is_file() and path.name != "lock")
    return {path.name: hashlib.sha256(path.read_bytes()).digest() for path in kept if "db-" not in path.name}


def test_a_link_a_session_a_paused_job_and_waiting_requests_all_work_after_a_move(
    install, own_inbox, postgres, redis_server
):
    service = install(smtp_url=own_inbox.url)
    linked, signed_in, asking, by_celery, *locked = service.accounts(7)
    odd, gone = service.account('sample-\\N"zoë"'), service.account()
    key = service.cli("keys", "add", "sample", "--scope", "read").stdout.split()[-1]
    service.start()
    last_id = service.inside.accounts.by_name(gone.username).id
    assert service.admin.delete(f"/api/admin/users/{gone.username}").is_success
    token, session = service.make_token(linked.username), service.session(signed_in.username)
    job = service.start_job(locked, rate_per_minute=30)
    service.admin.post(f"{job}/pause")
    wait_until(lambda: service.sign_in(locked[-1].username).status_code == 401)
    url = postgres.database()
    assert "already in use" in service.cli("move", url, check=False).stderr
    processes = family(service.process)
    service.part("worker").suspend()
    assert service.request_reset(asking.email).status_code == 200
    frozen = service.part("worker")
    service.process.kill()
    frozen.kill()
    wait_until_gone(processes)
    with (
        embedded.running(DataDir(service.data_dir)),
        Celery(broker=Broker(service.inside.settings).celery_url) as app,
    ):
        app.send_task("sparekey.request_reset", kwargs={"email": by_celery.email}, queue="sparekey")
    service.inside.db.scrub()
    before, events = files(service), service.sql("SELECT * FROM audit_events")

    service.take_on(service.cli("move", url).stdout)

    assert files(service) == before
    assert len(service.sql("SELECT * FROM audit_events")) == len(events)
    service.set(broker_url=redis_server.url)
    service.start()
    assert session.get("/me").json()["username"] == signed_in.username
    assert service.confirm(token).status_code == 200
    assert service.sign_in(linked.username, NEW_PASSWORD).status_code == 200
    assert service.sign_in(odd.username).status_code == 200
    assert service.http.get("/metrics", headers={"X-API-Key": key}).status_code == 200
    for person in (asking, by_celery):
        assert service.confirm(own_inbox.wait_for(person.email).token).status_code == 200
    assert service.admin.get(job).json()["state"] == "paused"
    service.admin.post(f"{job}/resume")
    assert service.finished(job)["sent"] == 3
    service.admin.post(f"{job}/undo")
    wait_until(lambda: service.sign_in(locked[0].username).status_code == 200)
    assert int(service.inside.accounts.by_name(service.account().username).id) > int(last_id)

    service.set(database_url=None)
    assert "DATABASE_URL is not set" in service.cli("worker", check=False).stderr


def test_it_moves_back_to_sqlite_and_the_leftover_is_turned_away_until_it_is_claimed(
    install, postgres, tmp_path
):
    first = postgres.database()
    service = install(database_url=first)
    person = service.account()
    service.start().stop()

    service.take_on(service.cli("move", f"sqlite:///{tmp_path}/new.db").stdout)

    assert (tmp_path / "new.db").stat().st_mode & 0o077 == 0
    assert service.start().sign_in(person.username).status_code == 200
    service.stop()
    service.set(database_url=first)
    assert "Check DATABASE_URL" in service.cli("up", "--port", 0, check=False).stderr
    service.cli("claim-broker")
    assert service.start().sign_in(person.username).status_code == 200


def test_a_move_that_is_killed_can_be_run_again(install, postgres):
    service, url = install(), postgres.database()
    service.accounts(30_000)
    with closing(Database(url)) as target, target.read() as connection:

        def is_copying():
            connection.rollback()
            asked = "SELECT count(*) FROM pg_stat_activity WHERE starts_with(query, 'COPY accounts')"
            return connection.exec_driver_sql(asked).scalar()

        mover = service.spawn("move", url)
        wait_until(is_copying)
        os.kill(mover.pid, signal.SIGKILL)
        mover.wait()

    service.take_on(service.cli("move", url).stdout)

    assert service.inside.accounts.count() == 30_000


def test_a_copy_that_differs_is_not_kept(install, tmp_path):
    service = install()
    service.account()

    @contextmanager
    def meddling(stage, total):
        if stage == "Checking":
            service.sql("UPDATE accounts SET language = 'de'")
        yield lambda count: None

    with pytest.raises(Problem, match="`accounts` differs"):
        move_to(service.inside.settings, f"sqlite:///{tmp_path}/new.db", meddling)
    with closing(Database(f"sqlite:///{tmp_path}/new.db")) as target:
        assert table_copy.count(target, schema.accounts) == 0


def test_a_target_that_will_not_do_is_refused_with_the_reason(install, tmp_path):
    service, other = install(), install()
    service.account()
    other.account()
    with closing(sqlite3.connect(tmp_path / "app.db")) as app:
        app.execute("CREATE TABLE orders (id)")
    reasons = {
        f"sqlite:///{other.data_dir}/sparekey.db": "`accounts` has rows",
        f"sqlite:///{service.data_dir}/sparekey.db": "is the source",
        f"sqlite:///{tmp_path}/app.db": "a table `orders`",
        "mysql://sample@127.0.0.1/sample": "looks like postgresql://",
    }

    for url, reason in reasons.items():
        assert reason in service.cli("move", url, check=False).stderr
