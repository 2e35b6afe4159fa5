"""Two workers and a clock that jumps, on the test's own time."""

from contextlib import closing

import pytest

from sparekey.core.times import HOUR
from sparekey.delivery.leases import claim
from sparekey.flows.deliveries import Verdict, record_results
from sparekey.mail.renderer import Renderer
from sparekey.operations.startup import open_services
from sparekey.storage.deliveries import Lane
from tests.rig.bench import Bench


@pytest.fixture
def bench(tmp_path):
    with closing(Bench(tmp_path)) as made:
        yield made


@pytest.mark.parametrize("late", [Verdict.DEFERRED, Verdict.REFUSED, Verdict.DOUBTED, Verdict.UNTRIED])
def test_a_result_that_comes_after_its_lease_changes_nothing(bench, late):
    job = bench.start_job(bench.account())
    with closing(open_services(bench.services.settings, lambda: bench.now)) as slow:
        [held] = claim(slow, Renderer(slow.settings), Lane.BULK, 1).messages
        bench.now += 2 * slow.settings.lease_seconds
        [sent] = bench.mail()

        record_results(slow, [held.result(late, "451 A late reply")])

    bench.advance()
    summary = bench.summary(job).as_json()
    assert (summary["state"], summary["sent"], summary["failed"]) == ("done", 1, 0)
    assert type(bench.confirm(sent.token)).__name__ == "Changed"


@pytest.mark.parametrize(
    ("job", "settings"), [({"rate_per_minute": 60}, {}), ({}, {"smtp_rate": "67/minute"})]
)
def test_a_paced_job_goes_on_at_its_rate_when_the_clock_steps_back(bench, job, settings):
    def mailed_in(seconds):
        count = 0
        for _ in range(4 * seconds):
            bench.now += 0.25
            bench.advance()
            bench.services.outbox.follow_clock(bench.services.settings.lease_seconds)
            count += len(bench.mail())
        return count

    bench.restart(**settings)
    bench.start_job(*(bench.account() for _ in range(50)), **job)
    assert 8 <= mailed_in(10) <= 13

    bench.now -= HOUR

    assert 12 <= mailed_in(20) <= 23
