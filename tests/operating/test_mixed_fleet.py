"""Parts of the first release and of this one, on one broker and one database."""

import io
import subprocess
import sys
import tarfile
import time
from contextlib import closing
from pathlib import Path

import pytest

from tests.rig.checks import SECRET_KEY, report
from tests.rig.service import NEW_PASSWORD, Service
from tests.rig.waiting import wait_until

FIRST_RELEASE = "816f27f"


@pytest.fixture
def old_command(tmp_path):
    kept = subprocess.run(
        ["git", "archive", FIRST_RELEASE], cwd=Path(__file__).parents[2], capture_output=True
    )
    if kept.returncode:
        pytest.skip("This copy has no git history.")
    with tarfile.open(fileobj=io.BytesIO(kept.stdout)) as archive:
        archive.extractall(tmp_path / "old", filter="data")
    command = tmp_path / "sparekey"
    command.write_text(f'#!/bin/sh\nPYTHONPATH={tmp_path}/old exec {sys.executable} -m sparekey "$@"\n')
    command.chmod(0o700)
    return command


def test_no_request_is_lost_at_any_step_of_an_upgrade(
    old_command, install, inbox, postgres, redis_server, tmp_path
):
    shared = {"database_url": postgres.database(), "broker_url": redis_server.url, "smtp_url": inbox.url}
    shared |= {"secret_key": SECRET_KEY, "base_url": "http://127.0.0.1"}
    new = install(**shared)
    with closing(Service(tmp_path / "site", old_command, **shared)) as old:

        def all_get_through(*shims):
            for shim in shims:
                shim.wait_until_ready()
                people = new.accounts(12)
                for person in people:
                    assert shim.request_reset(person.email).status_code == 200
                    time.sleep(0.03)  # So that they reach both workers.
                tokens = [inbox.wait_for(person.email).token for person in people]
                assert [shim.confirm(token).status_code for token in tokens[:3]] == [200] * 3
                assert shim.sign_in(people[0].username, NEW_PASSWORD).status_code == 200

        old.cli("migrate")
        old.spawn("api", "--port", old.port)
        old_worker = old.spawn("worker")
        old.wait_until_ready()

        assert "Migrated" in new.cli("migrate").stdout
        all_get_through(old)
        new.spawn("worker")
        new.spawn("api", "--port", new.port)
        wait_until(
            lambda: any("2 listening" in line and "1 without a heartbeat" in line for line in report(new)), 60
        )
        all_get_through(old, new)
        old_worker.terminate()
        old_worker.wait(60)
        all_get_through(old, new)
