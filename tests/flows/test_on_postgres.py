"""Our own database on a real PostgreSQL, under every flow."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa

from sparekey.broker.requests import RequestType
from sparekey.core.links import Purpose
from sparekey.core.times import DAY
from sparekey.flows import (
    admin_accounts,
    admin_resets,
    change_password,
    registration,
    reset_password,
    sign_in,
    upkeep,
)
from sparekey.flows.bulk import drafts, job_actions, report, runner
from sparekey.flows.deliveries import Result, Verdict, expire_overdue, record_results
from sparekey.flows.outcomes import BadLink, Changed, Done, SignedIn, Throttled, WrongPassword
from sparekey.storage import schema
from sparekey.storage.deliveries import Lane
from tests.rig.apps import ORIGIN, add, ask, mailed_token, queued, services
from tests.rig.service import NEW_PASSWORD, PASSWORD


class Clock:
    ahead = 0

    def __call__(self):
        return time.time() + self.ahead


@pytest.fixture
def s(tmp_path, postgres):
    with closing(
        services(tmp_path, Clock(), database_url=postgres.database(), registration="invite")
    ) as made:
        yield made


def deliver(s, lane, verdict=Verdict.SENT, reply="250 Kept", count=1000):
    claimed = s.outbox.claim(lane, count, 30)
    record_results(s, [Result(delivery, verdict, reply) for delivery in claimed])
    return claimed


def test_a_person_registers_signs_in_changes_and_resets(s):
    assert registration.register(s, ORIGIN, "Ada", "ada@example.com", PASSWORD) == Done()
    ask(s, "ada@example.com", RequestType.ACTIVATION)
    assert reset_password.confirm_activation(s, ORIGIN, mailed_token(s, "Ada"), None) == Changed()
    token = sign_in.sign_in(s, ORIGIN, "ADA", PASSWORD).token
    caller = sign_in.recognise(s, Purpose.LOGIN, token)
    assert change_password.change_password(s, ORIGIN, caller, PASSWORD, "a-third-choice-19") == Changed()
    assert sign_in.sign_out(s, ORIGIN, sign_in.recognise(s, Purpose.LOGIN, token)) == Done()
    assert sign_in.recognise(s, Purpose.LOGIN, token) is None

    guesses = [sign_in.sign_in(s, ORIGIN, "Ada", PASSWORD) for _ in range(11)]
    assert (guesses[0], type(guesses[-1])) == (WrongPassword(), Throttled)
    ask(s, "ada", RequestType.RESET_BY_NAME)
    assert reset_password.confirm_reset(s, ORIGIN, mailed_token(s, "Ada"), NEW_PASSWORD) == Changed()
    assert isinstance(sign_in.sign_in(s, ORIGIN, "ada@example.com", NEW_PASSWORD, bearer=True), SignedIn)


def test_an_admin_manages_accounts(s):
    setup = admin_accounts.first_admin_link(s).rpartition("/")[2]
    assert isinstance(admin_accounts.add_first_admin(s, ORIGIN, setup, "root", None, PASSWORD), SignedIn)
    assert admin_accounts.delete_account(s, ORIGIN, "root") == admin_accounts.LAST_ADMIN
    ask(s, "root", RequestType.RESET_BY_NAME)
    (waiting,) = s.help_requests.page()
    assert admin_resets.dismiss_request(s, ORIGIN, waiting.account_id) == Done()
    assert s.help_requests.count() == 0

    assert admin_accounts.add_account(s, ORIGIN, "bo", "bo@example.com", None).mailed
    link = admin_resets.hand_off(s, ORIGIN, "bo").login_link.rpartition("/")[2]
    caller = sign_in.recognise(s, Purpose.LOGIN, sign_in.sign_in_by_link(s, ORIGIN, link).token)
    assert change_password.set_first_password(s, ORIGIN, caller, PASSWORD) == Changed()
    assert admin_resets.set_password(s, ORIGIN, "bo", NEW_PASSWORD) == Changed()
    assert admin_resets.mail_link(s, ORIGIN, "bo") == Done()
    assert admin_accounts.set_address(s, ORIGIN, "bo", "new@example.com") == Done()
    assert reset_password.confirm_reset(s, ORIGIN, mailed_token(s, "bo"), PASSWORD) == BadLink()
    assert admin_accounts.set_admin(s, ORIGIN, "bo", True) == Done()
    assert admin_accounts.set_active(s, ORIGIN, "bo", False) == Done()
    assert admin_accounts.delete_account(s, ORIGIN, "bo") == Done()
    assert s.history.events({"username": "bo"})[0]["type"] == "account_deleted"
    assert upkeep.ping(s, ORIGIN) == Done()


def test_of_many_at_once_one_request_is_mailed_and_one_confirm_wins(s):
    add(s, "ada")
    with ThreadPoolExecutor(20) as pool:
        list(pool.map(lambda _: ask(s, "ada@example.com"), range(20)))
        assert queued(s, "ada") == ["reset"]
        token, passwords = mailed_token(s, "ada"), [f"{NEW_PASSWORD}-{n}" for n in range(20)]
        outcomes = list(
            pool.map(lambda word: reset_password.confirm_reset(s, ORIGIN, token, word), passwords)
        )

    assert outcomes.count(BadLink()) == 19
    assert isinstance(sign_in.sign_in(s, ORIGIN, "ada", passwords[outcomes.index(Changed())]), SignedIn)


def test_a_claim_passes_over_the_rows_that_another_is_claiming(s):
    for name in ("ada", "bo"):
        ask(s, add(s, name).email)

    with ThreadPoolExecutor(1) as other, s.db.write():
        (first,) = s.outbox.claim(Lane.PEOPLE, 1, 30)
        (second,) = other.submit(s.outbox.claim, Lane.PEOPLE, 2, 30).result(20)

    assert {first.username, second.username} == {"ada", "bo"}


def test_a_forced_bulk_job_can_be_steered_to_its_end(s):
    for number in range(6):
        add(s, f"sample-{number}")
    job = drafts.draft_all(s, ORIGIN, drafts.Options(force=True))

    def steer(action):
        assert job_actions.steer_job(s, ORIGIN, job.id, action) == job_actions.Steered(job.id)
        runner.advance_all(s)

    assert job_actions.start_job(s, ORIGIN, job.id, "sample-key") == job_actions.Steered(job.id)
    steer("pause")
    assert not deliver(s, Lane.BULK)
    steer("resume")
    assert reset_password.confirm_reset(s, ORIGIN, mailed_token(s, "sample-0"), NEW_PASSWORD) == Changed()
    deliver(s, Lane.BULK, count=4)
    deliver(s, Lane.BULK, Verdict.REFUSED, "550 No such mailbox")
    steer("retry")
    assert deliver(s, Lane.BULK)
    runner.advance_all(s)

    summary = s.bulk_counts.summary(s.bulk_jobs.get(job.id))
    assert (summary.job.state, summary.locked, summary.chosen, summary.pending) == ("done", 6, 1, 0)
    steer("remind")
    steer("cancel")
    assert s.bulk_counts.summary(s.bulk_jobs.started()[0]).skipped >= 5
    assert b"".join(report.report(s.bulk_jobs, job.id)).count(b"\n") == 7


def test_history_is_read_and_in_time_pruned(s):
    for name in ("sent", "failed", "late"):
        ask(s, add(s, name).email)
    sign_in.sign_in(s, ORIGIN, "nobody", PASSWORD)
    registration.register(s, ORIGIN, "never-came", "never-came@example.com", PASSWORD)
    drafts.draft_list(s, ORIGIN, drafts.Options(), ["sent", "nobody"])
    deliver(s, Lane.PEOPLE, count=1)
    deliver(s, Lane.PEOPLE, Verdict.REFUSED, "550 No", count=1)
    deliver(s, Lane.PEOPLE, Verdict.DEFERRED, "451 Later", count=1)
    deliver(s, Lane.PEOPLE)

    hours = s.history.last_day()
    assert (sum(hour.sent for hour in hours), sum(hour.failed for hour in hours)) == (2, 1)
    assert (s.history.backlog()[Lane.PEOPLE].depth, s.history.last_refusal()) == (1, "451 Later")
    (late,) = s.history.deliveries({"state": "queued"}, before=2**62)
    assert [retry["reply"] for retry in late["retries"]] == ["451 Later"]

    s.clock.ahead = 2 * DAY
    expire_overdue(s)
    s.clock.ahead = 100 * DAY
    upkeep.prune(s)
    counts = {
        name: s.db.scalar(sa.select(sa.func.count()).select_from(table))
        for name, table in schema.metadata.tables.items()
    }
    assert {name: count for name, count in counts.items() if count} == {
        "accounts": 3,
        "audit_events": 1,
    }  # a deletion


def test_a_nul_from_a_caller_or_a_relay_breaks_nothing(s):
    ask(s, add(s, "ada").email)

    deliver(s, Lane.PEOPLE, Verdict.REFUSED, "550 No\0")

    assert s.history.deliveries({})[0]["state"] == "failed"
    assert s.history.events({"username": "ada\0"}) == []
    assert s.bulk_jobs.get("\0") is None
    assert sign_in.sign_in(s, ORIGIN, "ada\0", PASSWORD) == WrongPassword()
