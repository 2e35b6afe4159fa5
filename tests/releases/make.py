"""Saves a data folder as today's code writes it: python -m tests.releases.make

Run it on each release's commit. The file is named for that commit, and is never made again.
"""

import json
import subprocess
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import msgspec

from sparekey.broker import embedded
from sparekey.broker.address import Broker
from sparekey.broker.requests import ADMIN_STREAM, FIELD, STREAM, AdminReset, Request, RequestType
from sparekey.core.data_dir import DataDir
from sparekey.core.links import Purpose
from sparekey.core.times import DAY
from sparekey.core.values import Origin
from sparekey.flows import relay_rate
from sparekey.flows.admin_resets import mail_link
from sparekey.flows.bulk import drafts, job_actions
from sparekey.operations import identity
from tests.rig.service import Service

CENTURY = 36500 * DAY  # so that nothing in the folder expires
ORIGIN = Origin("sample-request", ip="127.0.0.1")


def fill(service):
    data = DataDir(service.data_dir)
    data.file("secret_key").write_text("sample-key-that-guards-nothing\n")
    services, names = (
        service.inside,
        ("queued", "waiting", "linked", "signed-in", "bulk-1", "bulk-2", "by-task"),
    )
    for name in names:
        service.account(f"sample-{name}", email=f"sample-{name}@example.com")

    with embedded.start(data) as broker, closing(Broker(services.settings).connect()) as redis:
        request = Request(
            RequestType.RESET, "sample-queued@example.com", "/welcome", services.clock() + CENTURY, ORIGIN
        )
        redis.xadd(STREAM, {FIELD: request.encode()})
        task = AdminReset("sample-task", "sample-by-task", force=False)
        redis.xadd(ADMIN_STREAM, {FIELD: msgspec.json.encode(task)})
        identity.check(services.settings)
        broker.terminate()
    services.audit.share_listeners(services.shared)
    relay_rate.slow_down(services, "451 A sample reply", 0)
    mail_link(services, ORIGIN, "sample-waiting")
    options = drafts.Options(force=True, rate_per_minute=30, message="A sample message.")
    job = drafts.draft_list(services, ORIGIN, options, ["sample-bulk-1", "sample-bulk-2"])
    job_actions.start_job(services, ORIGIN, job.id)
    job_actions.steer_job(services, ORIGIN, job.id, "pause")
    held = {
        "job": job.id,
        "link": services.sessions.mint(Purpose.RESET, services.accounts.by_name("sample-linked"), CENTURY),
        "session": services.sessions.open(
            Purpose.LOGIN, services.accounts.by_name("sample-signed-in"), CENTURY
        ),
    }
    (service.folder / "held-by-users.json").write_text(json.dumps(held))
    data.file(embedded.LOG).unlink()
    return service.sql("SELECT version_num FROM sparekey_version")[0][0]


def main():
    with tempfile.TemporaryDirectory() as folder:
        with closing(Service(folder, smtp_url="smtp://127.0.0.1")) as service:
            version = fill(service)
        commit = subprocess.check_output(["git", "rev-parse", "--short=7", "HEAD"], text=True).strip()
        name = f"{version}-{FIELD.decode()}-{commit}.tar.gz"
        with tarfile.open(Path(__file__).with_name(name), "x:gz") as kept:
            for path in Path(folder).iterdir():
                kept.add(path, path.name)


if __name__ == "__main__":
    main()
