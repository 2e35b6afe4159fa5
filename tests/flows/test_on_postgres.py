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
from tests.rig.apps import ORIGIN, add, ask, mailed_token, queued, services_in
from tests.rig.service import NEW_PASSWORD, PASSWORD


class Clock:
    ahead = 0

    def __call__(self):
        return time.time() + self.ahead


@pytest.fixture
def services(tmp_path, postgres):
    with closing(
        services_in(tmp_path, Clock(), database_url=postgres.database(), registration="invite")
    ) as made:
        yield made


def deliver(services, lane, verdict=Verdict.SENT, reply="250 Kept", count=1000):
    claimed = services.outbox.claim(lane, count, 30)
    record_results(services, [Result(delivery, verdict, reply) for delivery in claimed])
    return claimed


def test_a_person_registers_signs_in_changes_and_resets(services):
    assert registration.register(services, ORIGIN, "Ada", "ada@example.com", PASSWORD) == Done()
    ask(services, "ada@example.com", RequestType.ACTIVATION)
    assert (
        reset_password.confirm_activation(services, ORIGIN, mailed_token(services, "Ada"), None) == Changed()
    )
    token = sign_in.sign_in(services, ORIGIN, "ADA", PASSWORD).token
    caller = sign_in.recognise(services, Purpose.LOGIN, token)
    assert (
        change_password.change_password(services, ORIGIN, caller, PASSWORD, "a-third-choice-19") == Changed()
    )
    assert sign_in.sign_out(services, ORIGIN, sign_in.recognise(services, Purpose.LOGIN, token)) == Done()
    assert sign_in.recognise(services, Purpose.LOGIN, token) is None

    guesses = [sign_in.sign_in(services, ORIGIN, "Ada", PASSWORD) for _ in range(11)]
    assert (guesses[0], type(guesses[-1])) == (WrongPassword(), Throttled)
    ask(services, "ada", RequestType.RESET_BY_NAME)
    assert (
        reset_password.confirm_reset(services, ORIGIN, mailed_token(services, "Ada"), NEW_PASSWORD)
        == Changed()
    )
    assert isinstance(
        sign_in.sign_in(services, ORIGIN, "ada@example.com", NEW_PASSWORD, bearer=True), SignedIn
    )


def test_an_admin_manages_accounts(services):
    setup = admin_accounts.first_admin_link(services).rpartition("/")[2]
    assert isinstance(
        admin_accounts.add_first_admin(services, ORIGIN, setup, "root", None, PASSWORD), SignedIn
    )
    assert admin_accounts.delete_account(services, ORIGIN, "root") == admin_accounts.LAST_ADMIN
    ask(services, "root", RequestType.RESET_BY_NAME)
    (waiting,) = services.help_requests.page()
    assert admin_resets.dismiss_request(services, ORIGIN, waiting.account_id) == Done()
    assert services.help_requests.count() == 0

    assert admin_accounts.add_account(services, ORIGIN, "bo", "bo@example.com", None).mailed
    link = admin_resets.hand_off(services, ORIGIN, "bo").login_link.rpartition("/")[2]
    caller = sign_in.recognise(services, Purpose.LOGIN, sign_in.sign_in_by_link(services, ORIGIN, link).token)
    assert change_password.set_first_password(services, ORIGIN, caller, PASSWORD) == Changed()
    assert admin_resets.set_password(services, ORIGIN, "bo", NEW_PASSWORD) == Changed()
    assert admin_resets.mail_link(services, ORIGIN, "bo") == Done()
    assert admin_accounts.set_address(services, ORIGIN, "bo", "new@example.com") == Done()
    assert reset_password.confirm_reset(services, ORIGIN, mailed_token(services, "bo"), PASSWORD) == BadLink()
    assert admin_accounts.set_admin(services, ORIGIN, "bo", True) == Done()
    assert admin_accounts.set_active(services, ORIGIN, "bo", False) == Done()
    assert admin_accounts.delete_account(services, ORIGIN, "bo") == Done()
    assert services.history.events({"username": "bo"})[0]["type"] == "account_deleted"
    assert upkeep.ping(services, ORIGIN) == Done()


def test_of_many_at_once_one_request_is_mailed_and_one_confirm_wins(services):
    add(services, "ada")
    with ThreadPoolExecutor(20) as pool:
        list(pool.map(lambda _: ask(services, "ada@example.com"), range(20)))
        assert queued(services, "ada") == ["reset"]
        token, passwords = mailed_token(services, "ada"), [f"{NEW_PASSWORD}-{n}" for n in range(20)]
        outcomes = list(
            pool.map(lambda word: reset_password.confirm_reset(services, ORIGIN, token, word), passwords)
        )

    assert outcomes.count(BadLink()) == 19
    assert isinstance(
        sign_in.sign_in(services, ORIGIN, "ada", passwords[outcomes.index(Changed())]), SignedIn
    )


def test_a_claim_passes_over_the_rows_that_another_is_claiming(services):
    for name in ("ada", "bo"):
        ask(services, add(services, name).email)

    with ThreadPoolExecutor(1) as other, services.db.write():
        (first,) = services.outbox.claim(Lane.PEOPLE, 1, 30)
        (second,) = other.submit(services.outbox.claim, Lane.PEOPLE, 2, 30).result(20)

    assert {first.username, second.username} == {"ada", "bo"}


def test_a_forced_bulk_job_can_be_steered_to_its_end(services):
    for number in range(6):
        add(services, f"sample-{number}")
    job = drafts.draft_all(services, ORIGIN, drafts.Options(force=True))

    def steer(action):
        assert job_actions.steer_job(services, ORIGIN, job.id, action) == job_actions.Steered(job.id)
        runner.advance_all(services)

    assert job_actions.start_job(services, ORIGIN, job.id, "sample-key") == job_actions.Steered(job.id)
    steer("pause")
    assert not deliver(services, Lane.BULK)
    steer("resume")
    assert (
        reset_password.confirm_reset(services, ORIGIN, mailed_token(services, "sample-0"), NEW_PASSWORD)
        == Changed()
    )
    deliver(services, Lane.BULK, count=4)
    deliver(services, Lane.BULK, Verdict.REFUSED, "550 No such mailbox")
    steer("retry")
    assert deliver(services, Lane.BULK)
    runner.advance_all(services)

    summary = services.bulk_counts.summary(services.bulk_jobs.get(job.id))
    assert (summary.job.state, summary.locked, summary.chosen, summary.pending) == ("done", 6, 1, 0)
    steer("remind")
    steer("cancel")
    assert services.bulk_counts.summary(services.bulk_jobs.started()[0]).skipped >= 5
    assert b"".join(report.report(services, services.bulk_jobs.get(job.id))).count(b"\n") == 7


def test_history_is_read_and_in_time_pruned(services):
    for name in ("sent", "failed", "late"):
        ask(services, add(services, name).email)
    sign_in.sign_in(services, ORIGIN, "nobody", PASSWORD)
    registration.register(services, ORIGIN, "never-came", "never-came@example.com", PASSWORD)
    drafts.draft_list(services, ORIGIN, drafts.Options(), ["sent", "nobody"])
    deliver(services, Lane.PEOPLE, count=1)
    deliver(services, Lane.PEOPLE, Verdict.REFUSED, "550 No", count=1)
    deliver(services, Lane.PEOPLE, Verdict.DEFERRED, "451 Later", count=1)
    deliver(services, Lane.PEOPLE)

    hours = services.history.last_day()
    assert (sum(hour.sent for hour in hours), sum(hour.failed for hour in hours)) == (2, 1)
    assert (services.history.backlog()[Lane.PEOPLE].depth, services.history.last_refusal()) == (
        1,
        "451 Later",
    )
    (late,) = services.history.deliveries({"state": "queued"}, before=2**62)
    assert [retry["reply"] for retry in late["retries"]] == ["451 Later"]

    services.clock.ahead = 2 * DAY
    expire_overdue(services)
    services.clock.ahead = 100 * DAY
    upkeep.prune(services)
    counts = {
        name: services.db.scalar(sa.select(sa.func.count()).select_from(table))
        for name, table in schema.metadata.tables.items()
    }
    assert {name: count for name, count in counts.items() if count} == {
        "accounts": 3,
        "audit_events": 1,
    }  # a deletion


def test_a_nul_from_a_caller_or_a_relay_breaks_nothing(services):
    ask(services, add(services, "ada").email)

    deliver(services, Lane.PEOPLE, Verdict.REFUSED, "550 No\0")

    assert services.history.deliveries({})[0]["state"] == "failed"
    assert services.history.events({"username": "ada\0"}) == []
    assert services.bulk_jobs.get("\0") is None
    assert sign_in.sign_in(services, ORIGIN, "ada\0", PASSWORD) == WrongPassword()
