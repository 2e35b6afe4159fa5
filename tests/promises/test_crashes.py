"""kill -9 of any part, at any moment, loses no accepted request."""

import signal

import pytest

from benchmarks import faults
from sparekey.delivery.recorder import MAX_UNRECORDED
from tests.rig.waiting import wait_until

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_no_accepted_request_is_lost_while_everything_fails(database):
    figures = faults.run(database, requests=400, rounds=1, seed=7)

    assert (figures["accepted"], figures["delivered"], figures["lost"]) == (400, 400, 0)
    assert figures["repeated"] <= 3 * MAX_UNRECORDED  # three of the faults end the worker or its database
    assert (figures["repeated_differently"], figures["tracebacks"]) == (0, 0)


def test_only_a_mail_in_flight_comes_twice_and_with_the_same_link(install, own_inbox):
    service = install(smtp_url=own_inbox.url).start()
    settled, in_flight = service.account(), service.account()
    service.request_reset(settled.email)
    service.settle()
    own_inbox.delay = 60  # it has the mail, and has not said so
    service.request_reset(in_flight.email)
    first = own_inbox.wait_for(in_flight.email)

    own_inbox.delay = 0
    service.part("worker").kill()
    second = own_inbox.wait_for(in_flight.email)

    assert (second.link, second.message["Message-ID"]) == (first.link, first.message["Message-ID"])
    assert len(own_inbox.to(settled.email)) == 1
    assert service.confirm(first.token).status_code == 200

    service.settle()
    last = service.account()
    own_inbox.delay = 1
    service.request_reset(last.email)
    own_inbox.wait_for(last.email)
    service.stop()  # gracefully, with that mail in flight
    assert service.sql("SELECT state FROM outbox WHERE address = :to", to=last.email) == [("sent",)]


def test_a_broker_that_hangs_means_503_for_everyone_and_then_all_is_well(install, own_inbox):
    service = install(smtp_url=own_inbox.url).start()
    person, broker = service.account(), service.part("broker")

    broker.send_signal(signal.SIGSTOP)
    try:
        answers = [service.request_reset(person.email), service.request_reset("nobody@example.com")]
        answers.append(service.sign_in(person.username))
    finally:
        broker.send_signal(signal.SIGCONT)

    assert {(answer.status_code, answer.headers["Retry-After"], answer.text) for answer in answers} == {
        (503, "5", '{"detail":"The service is busy or unavailable. Try again shortly."}')
    }
    broker.kill()
    wait_until(lambda: service.sign_in(person.username).status_code == 200, 60)
    assert service.request_reset(person.email).status_code == 200
    assert own_inbox.wait_for(person.email).link
