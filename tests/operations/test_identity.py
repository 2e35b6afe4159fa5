"""Parts that share a broker: which of them may, and what doctor and the panel tell of them."""

import psutil

from sparekey import __version__
from tests.rig.checks import SECRET_KEY, failed, reading, report
from tests.rig.panel import Panel
from tests.rig.waiting import wait_until


def test_a_part_with_another_database_refuses_to_start_until_the_change_is_made_on_purpose(
    install, inbox, postgres, redis_server
):
    shared = {"broker_url": redis_server.url, "secret_key": SECRET_KEY, "smtp_url": inbox.url}
    service, forgetful = install(database_url=postgres.database(), **shared).start(), install(**shared)

    for command in (["worker"], ["api", "--port", 0], ["up", "--port", 0]):
        done = forgetful.cli(*command, check=False)
        assert (done.returncode, "DATABASE_URL is not set" in done.stderr) == (1, True)
    assert failed(forgetful) == {"identity"}
    assert "Stop every shim and worker" in forgetful.cli("claim-broker", check=False).stderr

    with redis_server.client() as client:
        client.flushall()  # as a new broker is
        wait_until(lambda: client.exists("sparekey:installation"))
    assert service.recovers(service.account(), inbox)

    service.stop()
    forgetful.cli("claim-broker")
    assert forgetful.start().recovers(forgetful.account(), inbox)
    assert "Check DATABASE_URL" in service.cli("worker", check=False).stderr


def test_a_worker_that_started_while_the_broker_was_down_takes_nothing_of_another_database(
    install, redis_server
):
    shared = {"broker_url": redis_server.url, "secret_key": SECRET_KEY}
    install(**shared).start().stop()
    redis_server.kill()
    stray = install(**shared)
    stray.spawn("worker")
    wait_until(lambda: "unreachable" in stray.output)

    redis_server.start()

    wait_until(lambda: "serves another database" in stray.output)


def test_a_worker_with_other_settings_is_named_with_them(install):
    service = install()
    admin = service.account(admin=True)
    panel = Panel.of(service.start(), admin.username)
    wait_until(lambda: sum(f"is version {__version__}" in line for line in report(service)) == 2)
    assert not [line for line in report(service) if "differs" in line]

    service.set(base_url="https://other.example.com", secret_key=SECRET_KEY)
    odd = service.spawn("worker")
    wait_until(lambda: reading(service, "sparekey_parts_differing") == 1)

    (line,) = (line for line in report(service) if "differs" in line)
    (process,) = psutil.Process(odd.pid).children()
    assert line.startswith(f"failed parts: The worker {process.pid} on ")
    assert line.endswith("in SECRET_KEY, BASE_URL.")
    assert "Differs in SECRET_KEY, BASE_URL" in panel.get("/admin").text
    odd.terminate()
    wait_until(lambda: reading(service, "sparekey_parts_differing") == 0)
