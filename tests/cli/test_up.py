"""sparekey up: how it starts, keeps going and stops."""

import re
import signal
import socket
import stat
import sys
from contextlib import closing

import psutil
import pytest

from sparekey.core.data_dir import DataDir
from tests.rig.inbox import free_port
from tests.rig.processes import Terminal, family, wait_until_gone
from tests.rig.service import PASSWORD, Service
from tests.rig.waiting import wait_until

pytestmark = pytest.mark.slow

# The command, which at its end writes down the packages that its own process loaded.
TELLING = f"""#!{sys.executable} -P
import atexit, pathlib, sys
from sparekey.cli import main
atexit.register(lambda: pathlib.Path("loaded.txt").write_text(" ".join(sys.modules)))
main()
"""


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    with closing(Service(tmp_path_factory.mktemp("up"))) as service:
        service.data_dir.mkdir(mode=0o755)
        yield service.start()
        assert "Traceback" not in service.output


def refusal(service, *arguments):
    done = service.cli("up", *arguments, check=False)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (1, "", 1), done.stderr
    return done.stderr


def test_the_data_and_the_broker_are_for_their_owner_only(up):
    assert stat.S_IMODE(up.data_dir.stat().st_mode) == 0o700
    assert stat.S_IMODE(DataDir(up.data_dir).broker_socket().stat().st_mode) == 0o600
    assert up.part("broker").net_connections("inet") == []
    listening = {c.laddr for p in family(up.process) for c in p.net_connections() if c.status == "LISTEN"}
    assert listening == {("127.0.0.1", up.port)}


def test_the_first_admins_link_stays_out_of_a_log(up):
    assert "/setup/" not in up.output
    assert up.sql("SELECT key FROM sessions WHERE purpose = 'setup'") == []


def test_a_data_folder_in_use_gets_one_line_and_its_user_is_unharmed(up):
    assert f"already in use by process {up.process.pid}" in refusal(up, "--port", free_port())
    up.wait_until_ready()


def test_a_taken_port_gets_one_line(install):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"Port {port} on 127.0.0.1 is already in use" in refusal(install(), "--port", port)


def test_a_shared_folder_is_not_made_private(install):
    service = install()
    service.data_dir.mkdir()
    service.data_dir.chmod(0o1777)

    assert "is a shared folder" in refusal(service, "--port", service.port)
    assert stat.S_IMODE(service.data_dir.stat().st_mode) == 0o1777


def test_a_fault_that_the_checks_find_gets_one_line(install):
    service = install(accounts_kind="django", accounts_url="sqlite:///missing.db")

    assert "missing.db" in refusal(service, "--port", service.port)


@pytest.mark.parametrize("name", ["broker", "worker", "shim"])
def test_a_part_that_dies_is_started_again(up, name):
    person, old = up.account(), up.part(name)

    old.kill()

    wait_until(lambda: up.part(name).pid != old.pid)
    up.wait_until_ready()
    assert up.sign_in(person.username).status_code == 200


@pytest.mark.parametrize("name", ["broker", "worker"])
def test_with_a_part_frozen_the_shim_is_alive_but_not_ready(up, name):
    (part := up.part(name)).suspend()
    try:
        wait_until(lambda: up.http.get("/readyz").status_code != 200)
        ready, alive = up.http.get("/readyz"), up.http.get("/healthz")
    finally:
        part.resume()

    assert (alive.status_code, ready.status_code) == (200, 503)
    assert name in ready.json()["error"]
    assert "retry-after" in ready.headers
    up.wait_until_ready()


def test_after_kill_9_no_part_is_left_and_it_starts_again(up):
    person, processes = up.account(), family(up.process)

    up.process.kill()

    if sys.platform == "linux":  # elsewhere the broker lives on, until the next start ends it
        wait_until_gone(processes)
    assert up.start().sign_in(person.username).status_code == 200


@pytest.mark.parametrize(
    ("how", "moment"),
    [
        (signal.SIGINT, "checks"),
        (signal.SIGTERM, "checks"),
        (signal.SIGKILL, "checks"),
        (signal.SIGTERM, "parts"),
    ],
)
def test_a_signal_during_start_up_leaves_no_process(install, how, moment):
    service = install()
    service.process = service.spawn("up", "--port", service.port)
    wait_until(lambda: len(psutil.Process(service.process.pid).children()) == 3, 60)
    if moment == "parts":
        service.part("broker")
    processes = family(service.process)

    service.process.send_signal(how)

    wait_until_gone(processes)
    assert service.process.wait() == (-how if how is signal.SIGKILL else 0)
    assert "Traceback" not in service.output


def test_at_a_terminal_in_an_awkward_place_it_makes_the_first_admin_and_stops_on_ctrl_c(install):
    service = install()
    service.data_dir = service.folder / "my données 100% #1?" / ("long" * 50)
    service.set(data_dir=service.data_dir)
    for package in ("workers", "api_shim"):
        (service.folder / package).mkdir()
        (service.folder / package / "__init__.py").write_text("raise SystemExit('the app has its own')")
    service.command = service.folder / "telling"
    service.command.write_text(TELLING)
    service.command.chmod(0o700)

    with Terminal(service, "up", "--port", service.port) as terminal:
        terminal.wait_for("Ctrl-C stops it")
        link = re.search(r"First admin +(\S+)", terminal.screen)[1]
        form = {"password": PASSWORD, "confirm_password": PASSWORD}
        assert service.http.post(link, data=form | {"username": "sample-first"}).status_code == 303
        assert service.http.post(link, data=form | {"username": "sample-second"}).status_code == 400
        processes = family(terminal.process)
        terminal.type("\x03")
        assert terminal.wait_for_exit() == 0
        wait_until_gone(processes)
        assert "Traceback" not in terminal.screen

    assert [admin.username for admin in service.inside.accounts.admins()] == ["sample-first"]
    assert (service.data_dir / "sparekey.db").exists()
    assert not DataDir(service.data_dir).broker_socket().parent.exists()
    loaded = set((service.folder / "loaded.txt").read_text().split())
    assert "typer" in loaded
    assert not loaded & {"sqlalchemy", "celery", "fastapi", "redis"}


@pytest.mark.parametrize("host", ["0.0.0.0", "::", ""])
def test_the_demo_refuses_any_address_but_loopback(install, host):
    assert "only on loopback" in refusal(install(), "--demo", "--host", host)


def test_the_demo_is_marked_and_touches_nothing_real(install, own_inbox):
    real = {"smtp_url": own_inbox.url, "database_url": "sqlite:///real.db", "base_url": "https://example.com"}
    service = install(**real, broker_url="not even a URL").start("--demo")

    assert "DEMO" in service.output
    assert "Demo" in service.http.get("/forgot-password").text
    assert service.admin.get("/api/admin/users").status_code == 401  # the real key
    service.request_reset("sample@example.com")
    link = wait_until(lambda: re.search(rf"{service.url}/reset/[\w-]+", service.http.get("/demo/inbox").text))
    assert service.choose_password(link[0]).status_code == 200
    assert not own_inbox.mails
    assert {path.name for path in service.folder.iterdir()} == {"data-demo", "output.log"}
