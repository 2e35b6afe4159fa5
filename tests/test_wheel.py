"""The product as a user gets it: a wheel, installed away from the checkout."""

import subprocess
import sys
from pathlib import Path

from tests.rig.celery_client import send
from tests.rig.programs import program
from tests.rig.service import NEW_PASSWORD

ROOT = Path(__file__).parents[1]


def test_from_a_wheel_a_reset_runs_from_a_route_and_from_a_stock_celery_client(install, own_inbox, tmp_path):
    def uv(*arguments):
        command = [program("uv", "pipx, and with it uv"), *arguments]
        return subprocess.run(command, cwd=tmp_path, check=True, text=True, stdout=subprocess.PIPE).stdout

    uv("build", "--quiet", "--wheel", "--out-dir", tmp_path, ROOT)
    uv("venv", "--quiet", "--python", sys.executable, "venv")
    uv("pip", "install", "--quiet", "-p", "venv", "-c", ROOT / "constraints.txt", *tmp_path.glob("*.whl"))
    assert not {"pytest", "playwright", "psycopg"} & set(uv("pip", "list", "-p", "venv").split())
    service = install(command=tmp_path / "venv/bin/sparekey", smtp_url=own_inbox.url)
    service.env.pop("PYTHONPATH", None)
    by_route, by_task = service.start().account(), service.account()

    service.request_reset(by_route.email)
    send(service, "request_reset", email=by_task.email)

    for person in (by_route, by_task):
        assert service.choose_password(own_inbox.wait_for(person.email).link).status_code == 200
        assert service.sign_in(person.username, NEW_PASSWORD).status_code == 200
    ping = [tmp_path / "venv/bin/celery", "-A", "workers", "inspect", "ping"]
    assert b"pong" in subprocess.check_output(ping, cwd=tmp_path, env=service.env)
