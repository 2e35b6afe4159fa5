"""Shims and workers of each release and of today's code, on one broker and one database."""

import io
import subprocess
import sys
import tarfile
import time
from contextlib import closing
from pathlib import Path

import pytest

from tests.rig.checks import SECRET_KEY, failed, report
from tests.rig.service import NEW_PASSWORD, Service
from tests.rig.waiting import wait_until

# Each release's commit, and whether its workers lack a heartbeat.
RELEASES = {"816f27f": True, "d7bb0e2": False}


@pytest.fixture
def old_command(release, tmp_path):
    """The `sparekey` command of a release, from the git history. It fails without that, and never skips."""
    kept = subprocess.run(["git", "archive", release], cwd=Path(__file__).parents[2], capture_output=True)
    assert not kept.returncode, f"This copy lacks the commit {release}. Run `git fetch --unshallow`."
    with tarfile.open(fileobj=io.BytesIO(kept.stdout)) as archive:
        archive.extractall(tmp_path / "old", filter="data")
    command = tmp_path / "sparekey"
    command.write_text(f'#!/bin/sh\nPYTHONPATH={tmp_path}/old exec {sys.executable} -m sparekey "$@"\n')
    command.chmod(0o700)
    return command


def every_kind_of_outcome_comes_back(shim, recovered, other):
    assert shim.sign_in(recovered.username).status_code == 401
    assert shim.confirm("a" * 32).status_code == 400
    assert shim.confirm(shim.make_token(other.username), "short").status_code in (400, 422)
    assert shim.admin.post("/api/admin/users/nobody/activate").status_code == 404
    assert shim.admin.post("/api/admin/users", json={"username": other.username}).status_code == 409
    assert shim.session(recovered.username, NEW_PASSWORD).post("/logout").status_code == 200
    assert shim.finished(shim.start_job([other]))["sent"] == 1


@pytest.mark.parametrize("release", RELEASES)
def test_no_request_is_lost_at_any_step_of_an_upgrade(
    release, old_command, install, inbox, postgres, redis_server, tmp_path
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
                every_kind_of_outcome_comes_back(shim, people[0], people[5])

        old.cli("migrate")
        old.spawn("api", "--port", old.port)
        old_worker = old.spawn("worker")
        old.wait_until_ready()

        assert "Migrated" in new.cli("migrate").stdout
        all_get_through(old)
        new.spawn("worker")
        new.spawn("api", "--port", new.port)
        workers = wait_until(lambda: [line for line in report(new) if "2 listening" in line], 60)[0]
        if RELEASES[release]:
            wait_until(lambda: any("2 listening" in x and "1 without a heartbeat" in x for x in report(new)))
        assert not failed(new), workers
        all_get_through(old, new)
        old_worker.terminate()
        old_worker.wait(60)
        all_get_through(old, new)
