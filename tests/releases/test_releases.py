"""What a release stored opens whole today."""

import json
import tarfile
from pathlib import Path

import pytest

from sparekey.flows.relay_rate import RelayRate
from tests.rig.service import NEW_PASSWORD
from tests.rig.waiting import wait_until


@pytest.mark.parametrize("kept", ["0001-v1.tar.gz", "0004-v1.tar.gz", "0004-v1-d7bb0e2.tar.gz"])
def test_a_released_data_folder_opens_with_its_jobs_links_and_sessions(kept, install, own_inbox):
    service = install(smtp_url=own_inbox.url)
    with tarfile.open(Path(__file__).with_name(kept)) as archive:
        archive.extractall(service.folder, filter="data")
    held = json.loads((service.folder / "held-by-users.json").read_text())

    service.start()

    me = service.http.get("/me", headers={"Cookie": f"session_id={held['session']}"})
    assert me.json()["username"] == "sample-signed-in"
    assert service.sign_in("sample-signed-in").status_code == 200
    assert service.confirm(held["link"]).status_code == 200
    assert service.sign_in("sample-linked", NEW_PASSWORD).status_code == 200
    assert (
        service.confirm(own_inbox.wait_for("sample-queued@example.com").token).json()["redirect_to"]
        == "/welcome"
    )
    assert service.confirm(own_inbox.wait_for("sample-waiting@example.com").token).status_code == 200

    if "d7bb0e2" in kept:  # The earlier folders hold no admin's task, and no rate.
        assert service.confirm(own_inbox.wait_for("sample-by-task@example.com").token).status_code == 200
        assert service.inside.shared.get(RelayRate).reply == "451 A sample reply"

    job = f"/api/admin/bulk-resets/{held['job']}"
    assert service.sign_in("sample-bulk-2").status_code == 401
    assert service.admin.get(job).json()["state"] == "paused"
    locked = service.admin.get("/api/admin/users?locked=true").json()
    assert [user["username"] for user in locked] == ["sample-bulk-1", "sample-bulk-2"]
    if kept.startswith("0001"):  # That release kept no old hashes.
        assert service.admin.post(f"{job}/undo").status_code == 409
    service.admin.post(f"{job}/resume")
    wait_until(lambda: service.admin.get(job).json()["sent"] == 2)
    assert "A sample message." in own_inbox.wait_for("sample-bulk-2@example.com").text
