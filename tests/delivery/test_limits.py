"""A relay's limits are found from its answers, or set beforehand. benchmarks/relays.py has the rates."""

import time

import pytest

from sparekey.broker.address import Broker
from tests.rig.provider import TOO_FAST, Provider
from tests.rig.waiting import wait_until


def attempts(service):
    return {count for (count,) in service.sql("SELECT attempts FROM outbox")}


@pytest.mark.parametrize(("reply", "workers"), [(TOO_FAST, 1), ("451 Demasiado deprisa", 2)])
def test_a_throttled_job_settles_at_the_relays_rate_and_people_go_first(install, reply, workers):
    with Provider(rate=25, too_fast=reply) as provider:
        service = install(smtp_url=provider.url, retry_seconds=20).start()
        service.set(base_url=service.url)
        others, broker = (
            [service.spawn("worker") for _ in range(workers - 1)],
            Broker(service.inside.settings),
        )
        try:
            wait_until(lambda: broker.listeners(broker.senders) == workers, 60)
            asker, *people = service.accounts(401)
            job = service.start_job(people)
            wait_until(lambda: len(provider.mails) >= 200, 60)
            refused_early = len(provider.refused)
            assert reply[4:] in service.admin.get(job).json()["waiting_because"]
            service.request_reset(asker.email)
            ended = service.finished(job)
        finally:
            for worker in others:
                worker.terminate()
                worker.wait()

    assert (ended["sent"], attempts(service)) == (400, {1})
    assert len(provider.refused) - refused_early < 20
    assert provider.taken_at(asker.email) < provider.taken[330]


def test_it_settles_on_the_connections_that_the_relay_allows(install):
    with Provider(at_once=3) as provider:
        provider.delay = 0.03
        service = install(smtp_url=provider.url, retry_seconds=20).start()

        assert service.finished(service.start_job(service.accounts(195)))["sent"] == 195

    assert attempts(service) == {1}
    assert len(provider.refused) < 15
    assert len(provider.connections) < 25
    assert "mail is waiting" not in service.output


def test_a_connection_that_is_used_up_is_replaced_at_no_cost(install):
    with Provider(per_connection=5) as provider:
        service = install(smtp_url=provider.url, retry_seconds=20).start()

        assert service.finished(service.start_job(service.accounts(200)))["sent"] == 200

    assert attempts(service) == {1}
    assert len(provider.refused) < 20


@pytest.mark.parametrize(
    ("accepted", "setting", "most"), [("250 OK id=1vXk2a-0003Zq-1B", None, 10), ("250 Kept", 4, 4)]
)
def test_exim_gets_ten_mails_a_connection_and_others_what_is_set(install, accepted, setting, most):
    with Provider() as provider:
        provider.accepted = accepted
        service = install(
            smtp_url=provider.url, smtp_connections=1, smtp_mails_per_connection=setting
        ).start()

        assert service.finished(service.start_job(service.accounts(15)))["sent"] == 15

    assert max(provider.connections.values()) == most


def test_a_known_rate_is_kept_and_leaves_people_a_share_across_a_restart(install):
    with Provider(rate=20) as provider:
        service = install(smtp_url=provider.url, smtp_rate="20/second, 50/day").start()
        askers, people = service.accounts(6), service.accounts(120)
        body = {"accounts": [person.username for person in people], "force": True, "dry_run": True}
        preview = service.admin.post("/api/admin/bulk-resets", json=body).json()
        assert preview["estimated_seconds"] > 2 * 86400
        assert "stay locked out for 2 days" in preview["warnings"][0]

        job = service.start_job(people)
        wait_until(lambda: service.admin.get(job).json()["sent"] == 45)
        service.stop()
        service.start()
        for person in askers:
            service.request_reset(person.email)
        wait_until(lambda: len(provider.mails) == 50)
        time.sleep(1.5)

        assert (len(provider.mails), provider.refused) == (50, [])
        assert sum(bool(provider.to(person.email)) for person in askers) == 5
        assert "SMTP_RATE allows 50/day" in service.admin.get(job).json()["waiting_because"]
