"""Bulk resets on a store that answers over the network, with and without hashes to give back."""

import csv
import io
import string
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from sparekey.core.errors import Unavailable, WriteFailed
from sparekey.core.times import HOUR
from sparekey.flows import old_passwords
from sparekey.flows.bulk import advice, drafts, job_actions, runner, single_lockouts
from sparekey.flows.bulk.report import report
from sparekey.flows.holding import REMOTE_CHUNK
from sparekey.flows.outcomes import Changed
from sparekey.passwords.random_passwords import random_passwords
from tests.rig.bench import ORIGIN
from tests.rig.remote_store import App, bench_on
from tests.rig.service import NEW_PASSWORD, PASSWORD

pytestmark = pytest.mark.slow


@pytest.fixture
def app():
    return App()


@pytest.fixture
def bench(app, tmp_path):
    with bench_on(app, tmp_path) as made:
        yield made


def people(app, count):
    return [app.add(f"sample-{n:02}") for n in range(count)]


def start(bench, **options):
    """Starts a forced job for everyone, and takes no step of it."""
    job = drafts.draft_all(bench.services, ORIGIN, drafts.Options(**{"force": True, **options}))
    bench.run(job_actions.start_job, job.id, head_start=0)
    return job


def rows(bench, job):
    text = b"".join(report(bench.services, bench.summary(job).job)).decode("utf-8-sig")
    return {row["username"]: row for row in csv.DictReader(io.StringIO(text))}


def is_locked(bench, app, name):
    return bool(bench.services.lockouts.locked([app.account(name)]))


def test_everyone_gets_another_unknown_password_before_any_mail_however_many_workers_run(bench, app):
    everyone, mail_by_then = people(app, 2 * REMOTE_CHUNK + 1), []
    session = bench.sign_in("sample-00").token
    app.before["set"] = lambda _: mail_by_then.append(bench.rows("outbox"))

    job = start(bench)
    with ThreadPoolExecutor(2) as workers:
        list(workers.map(lambda _: bench.advance(), range(2)))

    assert mail_by_then == [0] * len(everyone)
    assert len({app.password(name) for name in app.people} - {PASSWORD}) == len(everyone)
    assert (bench.summary(job).locked, bench.caller(session)) == (len(everyone), None)
    assert sorted(mail.delivery.username for mail in bench.mail()) == sorted(app.people)


def test_the_preview_says_that_there_is_no_undo_and_an_undo_is_refused(bench, app):
    people(app, 1)
    forced, gentle = (
        drafts.draft_all(bench.services, ORIGIN, drafts.Options(force)) for force in (True, False)
    )

    preview = advice.described(bench.services, bench.summary(forced))
    assert not preview["can_undo"]
    assert preview["warnings"][0].startswith("There is no undo: the sample store")

    for job in (forced, gentle):
        bench.run(job_actions.start_job, job.id)
    assert bench.steer(forced, "undo").reason == "no_undo"
    assert bench.steer(gentle, "undo") == job_actions.Steered(gentle.id)


def test_a_lockout_lasts_until_we_see_a_new_password(bench, app):
    job = bench.start_job(*people(app, 3))
    app.people["sample-01"]["password"] = NEW_PASSWORD
    app.people["sample-02"]["email"] = "moved@example.com"

    assert bench.confirm(bench.tokens()["sample-00"]) == Changed()
    assert bench.signs_in("sample-01", NEW_PASSWORD)
    old_passwords.reconcile(bench.services)
    assert [is_locked(bench, app, name) for name in app.people] == [False, True, True]

    bench.now += HOUR + 1  # Before that, a directory may still have taken the old one.
    assert bench.signs_in("sample-01", NEW_PASSWORD)
    assert [is_locked(bench, app, name) for name in app.people] == [False, False, True]
    assert bench.summary(job).chosen == 2


def test_one_that_the_app_will_not_lock_stops_nobody_and_is_not_said_to_be_locked(bench, app):
    people(app, 4)
    app.people["sample-02"]["active"] = False
    app.rule = lambda name, password: name == "sample-00" and f"It is too soon for {password}."

    def deny(account):
        if account.id == "sample-01":
            raise WriteFailed("Access is denied.")

    app.before["set"] = deny

    job = start(bench)
    bench.advance()

    result = advice.described(bench.services, bench.summary(job))
    assert (result["locked"], result["not_locked"]) == (1, 3)
    assert "'sample-00' was not locked out: It is too soon for ***." in result["notes"]
    assert result["warnings"][0].startswith("3 could not be locked out")
    assert [row["locked"] for row in rows(bench, job).values()] == ["no", "no", "no", "yes"]
    assert rows(bench, job)["sample-01"]["reason"] == "not_locked"
    assert [is_locked(bench, app, name) for name in app.people] == [False, False, False, True]
    texts = {mail.delivery.username: mail.mail.content.replace(b"=\r\n", b"") for mail in bench.mail()}
    assert [b"turned off" in text for text in texts.values()] == [False, False, True]

    app.before.clear()
    bench.advance()
    bench.steer(job, "retry")
    assert (bench.summary(job).locked, is_locked(bench, app, "sample-01")) == (2, True)
    assert bench.confirm(bench.tokens()["sample-01"]) == Changed()


@pytest.mark.parametrize(
    "allows",
    [
        lambda text: all(set(text) & set(each) for each in (string.ascii_uppercase, string.digits, "!@#")),
        lambda text: len(text) <= 20,
        str.isalnum,
        lambda text: len(text) >= 40,
    ],
)
def test_the_random_password_passes_the_usual_rules(bench, app, allows):
    app.rule = lambda name, password: not allows(password) and "It breaks a rule."

    assert bench.summary(bench.start_job(*people(app, 5))).locked == 5


def test_a_random_password_is_no_longer_than_the_store_takes():
    assert [len(password) for password in random_passwords(20)] == [20, 16, 16, 20]


@pytest.mark.parametrize("shows_hashes", [False, True])
def test_an_outage_after_the_app_has_acted_holds_the_job_and_loses_nobody(bench, app, shows_hashes):
    app.shows_hashes = shows_hashes
    people(app, 3)

    def time_out(_):
        raise Unavailable("The sample app timed out.")

    app.after = {"set": time_out, "lock_out": time_out}
    job = start(bench)
    for _ in range(single_lockouts.MAX_TRIES + 1):
        runner.advance_all(bench.services)
    waiting = bench.summary(job)
    assert (waiting.to_lock, waiting.job.problem, bench.mail()) == (3, "The sample app timed out.", [])

    app.after = {}
    bench.advance()
    assert (bench.summary(job).locked, len(bench.mail())) == (3, 3)
    if shows_hashes:
        bench.steer(job, "undo")
        assert {app.password(name) for name in app.people} == {PASSWORD}


def test_one_account_at_which_a_sound_app_keeps_failing_is_given_up(bench, app):
    people(app, 3)

    def fail(account):
        if account.id == "sample-00":
            raise Unavailable("It answered 500.")

    app.before["set"] = fail
    job = start(bench)
    for _ in range(single_lockouts.MAX_TRIES + 1):
        runner.advance_all(bench.services)

    assert (bench.summary(job).locked, bench.summary(job).not_locked, len(bench.mail())) == (2, 1, 3)


def test_an_admin_can_start_and_cancel_while_the_app_hangs(bench, app):
    everyone, asked, answering = people(app, REMOTE_CHUNK + 1), threading.Event(), threading.Event()
    app.before["set"] = lambda _: (asked.set(), answering.wait())
    job = start(bench)

    with ThreadPoolExecutor(1) as worker:
        worker.submit(bench.advance)
        asked.wait()
        cancelled = bench.run(job_actions.steer_job, job.id, "cancel")
        answering.set()

    assert cancelled == job_actions.Steered(job.id)
    assert (bench.summary(job).locked, app.password(everyone[-1].id)) == (REMOTE_CHUNK, PASSWORD)


def test_where_hashes_can_be_read_a_job_can_be_undone(bench, app):
    app.shows_hashes = True
    job = bench.start_job(*people(app, REMOTE_CHUNK + 2))
    assert PASSWORD not in {app.password(name) for name in app.people}
    bench.confirm(bench.tokens()["sample-00"])
    app.people["sample-01"]["password"] = NEW_PASSWORD

    bench.steer(job, "undo")

    assert [app.password(name) for name in app.people] == [NEW_PASSWORD] * 2 + [PASSWORD] * REMOTE_CHUNK
    assert (bench.summary(job).restored, bench.rows("locks")) == (REMOTE_CHUNK, 0)


def test_a_privileged_account_is_left_out_of_everyone_but_can_be_named(bench, app):
    people(app, 1)
    root = app.add("root", privileged="in the admins' group")

    job = start(bench)
    bench.advance()

    left_out = rows(bench, job)["root"]
    assert (left_out["reason"], left_out["listed_as"]) == ("privileged", "root (in the admins' group)")
    assert (app.password("root"), list(bench.tokens())) == (PASSWORD, ["sample-00"])
    assert bench.summary(bench.start_job(root)).locked == 1
