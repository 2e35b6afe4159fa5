"""A refusal of our account holds all mail. A refusal of one recipient ends that mail alone."""

import re
from contextlib import closing

import pytest

from tests.rig.provider import Provider
from tests.rig.service import Service
from tests.rig.waiting import wait_until

pytestmark = pytest.mark.slow

ABOUT_OUR_ACCOUNT = [
    ("content", "554 5.2.0 STOREDRV.Submission.Exception:SubmissionQuotaExceededException"),
    ("content", "554 5.2.2 mailbox full; STOREDRV.Submission.Exception:QuotaExceededException"),
    ("content", "550 5.2.255 Sender throttled due to continuous invalid recipients errors"),
    ("content", "554 Message rejected: Email address is not verified."),
    ("content", "554 Access denied: User is not allowed"),
    ("content", "550 5.7.1 Daily SMTP relay limit exceeded for user"),
    ("content", "552 Over the allowance"),
    ("content", "502 5.7.0 Not activated"),
    ("content", "554 5.7.1"),
    ("RCPT", "550 5.7.0 Konto {id} gesperrt, Empfaenger <{to}> nicht angenommen"),
    ("MAIL", "550 Compte suspendu"),
]


@pytest.fixture(scope="module")
def provider():
    with Provider() as running:
        yield running


@pytest.fixture(scope="module")
def service(tmp_path_factory, provider):
    with closing(
        Service(tmp_path_factory.mktemp("refusals"), smtp_url=provider.url, retry_seconds=0.2)
    ) as own:
        yield own.start()
        assert "Traceback" not in own.output


def pauses(service):
    return service.output.count("mail is waiting for the relay")


@pytest.mark.parametrize(("step", "reply"), ABOUT_OUR_ACCOUNT)
def test_a_refusal_of_our_account_holds_a_job_and_a_persons_own_request(service, provider, step, reply):
    asker, *people = service.accounts(61)
    cut_off, paused = len(provider.mails) + 20, pauses(service)
    provider.refuse = lambda at, to: (
        at == step and len(provider.mails) >= cut_off and reply.format(to=to, id=len(provider.refused))
    )

    job = service.start_job(people)
    wait_until(lambda: pauses(service) > paused)
    service.request_reset(asker.email)
    wait_until(lambda: service.delivery(asker)["reply"])

    held = service.admin.get(job).json()
    assert (held["state"], held["failed"]) == ("running", 0)
    assert reply[:14] in held["waiting_because"]
    provider.refuse = lambda at, to: None
    assert service.finished(job)["sent"] == 60
    wait_until(lambda: service.delivery(asker)["state"] == "sent")
    assert [len(provider.to(person.email)) for person in (asker, *people)] == [1] * 61
    assert {service.delivery(person)["attempts"] for person in (asker, *people)} == {1}


def test_the_first_who_meet_it_are_held_and_everything_says_why(service, provider):
    people, paused = service.accounts(2), pauses(service)
    provider.refuse = lambda at, to: at == "content" and f"554 Tili on suljettu <{to}>"

    for person in people:
        service.request_reset(person.email)
    wait_until(lambda: pauses(service) >= paused + 4)  # long after a lone mail would have ended

    assert [service.delivery(person)["state"] for person in people] == ["queued"] * 2
    metrics = service.admin.get("/metrics").text
    assert 'sparekey_mail_waiting{reason="554 Tili on suljettu"} 1.0' in metrics
    assert "Tili on suljettu" in " ".join(service.cli("doctor", check=False).stdout.split())
    assert "Tili on suljettu" in service.session(service.account(admin=True).username).get("/admin").text
    provider.refuse = lambda at, to: None
    service.settle(40)
    assert [len(provider.to(person.email)) for person in people] == [1, 1]
    assert re.search(r'sparekey_mail_waiting{reason=""} 0', service.admin.get("/metrics").text)


@pytest.mark.parametrize(
    "reply",
    ["550 5.1.1 <{to}>: Recipient address rejected", "550 Unrouteable address", "550 Empfaenger unbekannt"],
)
def test_a_run_of_dead_addresses_pauses_nothing(service, provider, reply):
    people, paused = service.accounts(120), pauses(service)
    dead = {person.email for person in people[30:80]}
    provider.refuse = lambda at, to: at == "RCPT" and to in dead and reply.format(to=to)

    ended = service.finished(service.start_job(people))

    assert (ended["sent"], ended["failed"], pauses(service)) == (70, 50, paused)


@pytest.mark.parametrize("count", [1, 12])
def test_mail_that_the_relay_will_never_take_ends_and_the_rest_go(service, provider, count):
    people = service.accounts(50)
    never = {person.email for person in people[10 : 10 + count]}
    provider.refuse = lambda at, to: (
        at == "content" and to in never and f"554 5.7.1 Sample policy {'x' * count}"
    )

    ended = service.finished(service.start_job(people))

    assert (ended["sent"], ended["failed"]) == (50 - count, count)
    assert service.delivery(people[10])["reply"].startswith("554 5.7.1 Sample policy")


def test_a_lone_mail_that_is_always_refused_ends(service, provider):
    person = service.account()
    provider.refuse = lambda at, to: at == "content" and "554 5.7.1 Not this one"

    service.request_reset(person.email)

    wait_until(lambda: service.delivery(person)["state"] == "failed", 30)
