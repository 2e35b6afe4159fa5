"""The provider takes a job's mail, and then bounces it for a limit of our own account."""

from contextlib import closing

import pytest

from sparekey.core.dsn import Bounce
from sparekey.flows import bounce_hold, relay_rate
from sparekey.flows.bounces import record_bounce
from sparekey.storage.bulk_jobs import ItemState, JobState
from tests.rig.bench import Bench

LIMIT = "550 5.7.233 Your tenant has exceeded its daily limit"
WAIT = 301


@pytest.fixture(params=["sqlite", "postgres"])
def bench(request, tmp_path):
    url = request.getfixturevalue("postgres").database() if request.param == "postgres" else None
    with closing(Bench(tmp_path, database_url=url)) as made:
        yield made


def bounce(bench, *messages, reason=LIMIT):
    for message in messages:
        bench.run(record_bounce, Bounce([message.delivery.message_id], reason))
    bench.advance()


def mail_after(bench, seconds):
    bench.now += seconds
    return bench.mail()


def test_one_mail_tries_and_the_rest_follow_only_if_it_does_not_bounce(bench):
    job = bench.start_job(*(bench.account() for _ in range(4)))
    bounce(bench, *bench.mail())

    assert bench.mail() == []
    assert not any(bench.summary(job).unreached_because.values())
    assert bounce_hold.seconds_left(bench.services) == 600
    assert LIMIT in relay_rate.why_mail_waits(bench.services, job.id)
    assert bench.mailed_token(bench.account())
    for _ in range(10):
        (trial,) = mail_after(bench, WAIT)
        bounce(bench, trial)
    assert [len(mail_after(bench, seconds)) for seconds in (WAIT, 1, WAIT)] == [1, 0, 3]

    bench.advance()
    assert (bench.summary(job).job.state, bench.summary(job).counts[ItemState.SENT]) == (JobState.DONE, 4)


def test_one_recipient_cannot_hold_the_jobs_for_ever(bench):
    job = bench.start_job(bench.account())

    for _ in range(bounce_hold.MAX_BOUNCES_ALONE):
        bounce(bench, *mail_after(bench, WAIT))

    assert bench.summary(job).counts[ItemState.FAILED] == 1
    assert sum(bench.summary(job).unreached_because.values()) == 1
    bench.start_job(bench.account(), bench.account())
    assert len(bench.mail()) == 2


def test_no_other_bounce_holds_a_job_or_revives_one(bench):
    cancelled = bench.start_job(bench.account())
    mailed = bench.mail()
    bench.steer(cancelled, "undo")
    bench.ask(bench.account().email)
    bounce(bench, *mailed, *bench.mail())
    bench.start_job(bench.account())
    bounce(bench, *bench.mail(), reason="554 5.7.1 Relay access denied for 10.5.7.233")

    bench.start_job(bench.account(), bench.account())

    assert len(bench.mail()) == 2
    assert bench.summary(cancelled).job.state is JobState.UNDONE


def test_the_status_alone_may_name_the_limit():
    assert bounce_hold.is_about_us(Bounce([], "Your message was not sent.", "5.7.236"))
