"""A job that was given the wrong list is taken back."""

import shutil

import pytest

from sparekey.core.errors import Unavailable
from sparekey.core.links import Purpose
from sparekey.flows import account_list, admin_resets, reset_password
from sparekey.flows.bulk import advice, drafts, job_actions, undo
from sparekey.flows.outcomes import BadLink, Changed, Throttled
from sparekey.storage.bulk_jobs import JobState
from tests.rig.apps import services_in
from tests.rig.bench import ORIGIN, on
from tests.rig.service import NEW_PASSWORD, PASSWORD, SAMPLES

pytestmark = pytest.mark.slow


def locked(bench):
    return {account.username for account, _ in account_list.accounts(bench.services, locked=True)}


def test_undo_gives_back_what_is_still_locked_and_voids_only_the_jobs_links(bench):
    ada, bob, cy, silent = (bench.account() for _ in range(4))
    session = bench.sign_in(ada.username).token
    job = bench.start_job(ada, bob, cy)
    tokens = bench.tokens()
    bench.confirm(tokens[bob.username])
    own_link = bench.mailed_token(cy)
    while not isinstance(bench.sign_in(ada.username), Throttled):
        pass
    assert locked(bench) == {ada.username, cy.username}

    assert bench.steer(job, "undo") == bench.steer(job, "undo") == job_actions.Steered(job.id)

    assert [bench.signs_in(each.username) for each in (ada, bob, cy, silent)] == [True, False, True, True]
    assert bench.signs_in(bob.username, NEW_PASSWORD)
    assert (bench.confirm(tokens[ada.username]), bench.caller(session), locked(bench)) == (
        BadLink(),
        None,
        set(),
    )
    assert bench.confirm(own_link, PASSWORD) == Changed()  # The password is no longer refused.
    summary = bench.summary(job)
    assert (summary.job.state, summary.restored, summary.chosen, summary.locked) == (JobState.UNDONE, 2, 1, 0)
    assert len(bench.services.history.events({"type": "bulk_undo"})) == 1
    assert bench.steer(job, "remind").reason == "wrong_state"


@pytest.mark.parametrize("first", [0, 1])
def test_an_account_that_two_jobs_locked_needs_both_undone(bench, first):
    ada = bench.account()
    jobs = [bench.start_job(ada), bench.start_job(ada)]
    bench.steer(jobs[0], "cancel")

    bench.steer(jobs[first], "undo")
    assert (bench.signs_in(ada.username), bench.summary(jobs[first]).still_locked) == (False, 1)

    bench.steer(jobs[1 - first], "undo")
    assert bench.signs_in(ada.username)


def test_undoing_an_earlier_job_leaves_a_later_lock_and_its_password(bench):
    ada = bench.account()
    earlier = bench.start_job(ada)
    bench.confirm(bench.tokens()[ada.username])
    later = bench.start_job(ada)

    bench.steer(earlier, "undo")
    assert locked(bench) == {ada.username}
    bench.steer(later, "undo")

    assert (bench.signs_in(ada.username), bench.signs_in(ada.username, NEW_PASSWORD)) == (False, True)


@on("own")
def test_undo_stops_mail_that_has_not_gone_and_resumes_after_a_restart(bench, monkeypatch):
    monkeypatch.setattr(undo, "CHUNK", 2)
    people = [bench.account() for _ in range(5)]
    job = bench.start_job(*people, rate_per_minute=1)
    bench.run(job_actions.steer_job, job.id, "undo", head_start=0)
    assert (bench.summary(job).job.state, len(locked(bench))) == (JobState.UNDOING, 3)

    bench.restart()
    bench.now += 3600
    bench.advance()

    assert (bench.summary(job).restored, bench.mail()) == (5, [])


@on("django")
@pytest.mark.parametrize("then", ["goes on", "is undone at once"])
def test_a_crash_between_the_apps_commit_and_ours_loses_no_hash(bench, monkeypatch, then):
    def crash(*_, **__):
        raise Unavailable("A sample crash, after the app has committed.")

    ada = bench.account()
    job = drafts.draft_list(bench.services, ORIGIN, drafts.Options(force=True), [ada.username])
    with monkeypatch.context() as patch:
        patch.setattr(bench.services.lockouts, "add_holders", crash)
        bench.run(job_actions.start_job, job.id)
    assert (bench.signs_in(ada.username), bench.summary(job).locked) == (False, 0)

    if then == "goes on":
        bench.advance()
        with monkeypatch.context() as patch:
            patch.setattr(bench.services.lockouts, "add_holders", crash)
            bench.run(job_actions.steer_job, job.id, "undo")
    bench.steer(job, "undo")

    assert (bench.signs_in(ada.username), bench.summary(job).restored) == (True, 1)
    assert bench.confirm(bench.run(admin_resets.make_link, ada.username).token, PASSWORD) == Changed()


@on("django")
def test_a_password_that_the_app_has_set_is_kept(bench):
    ada = bench.account()
    job = bench.start_job(ada)
    bench.in_app(
        "UPDATE auth_user SET password = ? WHERE id = ?",
        bench.services.accounts.hasher.make(NEW_PASSWORD),
        ada.id,
    )
    assert (locked(bench), account_list.count(bench.services, locked=True)) == (set(), 0)

    bench.steer(job, "undo")

    assert (bench.signs_in(ada.username, NEW_PASSWORD), bench.summary(job).restored) == (True, 0)


@on("own")
def test_undoing_a_job_that_was_not_forced_voids_its_links(bench):
    job = bench.start_job(ada := bench.account(), force=False)
    token = bench.tokens()[ada.username]
    bench.advance()

    bench.steer(job, "undo")

    assert reset_password.find_link(bench.services, Purpose.RESET, token) is None


def test_potatos_file_is_as_it_was_and_the_job_says_to_restart_potato(tmp_path):
    path = shutil.copy(SAMPLES / "potato_users.jsonl", tmp_path)
    services = services_in(tmp_path, accounts_kind="potato", accounts_url=path)
    before = list(services.accounts.walk())
    job = drafts.draft_all(services, ORIGIN, drafts.Options(force=True))
    job_actions.start_job(services, ORIGIN, job.id)
    assert (
        "Potato must be restarted"
        in advice.warnings(services, services.bulk_counts.summary(services.bulk_jobs.get(job.id)))[0]
    )
    assert list(services.accounts.walk()) != before

    job_actions.steer_job(services, ORIGIN, job.id, "undo")

    assert list(services.accounts.walk()) == before
