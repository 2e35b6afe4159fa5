"""Each way of being left locked out with no link is mended, or is listed with its true reason."""

import io
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from sparekey.core.times import DAY, HOUR
from sparekey.flows import admin_accounts, admin_resets, change_address, old_passwords, relay_rate, take_back
from sparekey.flows.bulk import advice, drafts, job_actions, people
from sparekey.flows.bulk import upkeep as bulk_upkeep
from sparekey.flows.bulk.report import report
from sparekey.flows.deliveries import Verdict
from sparekey.flows.outcomes import Changed
from sparekey.flows.recovery import admin
from sparekey.flows.upkeep import prune
from sparekey.stores.abilities import NewAccount
from tests.rig import recovery
from tests.rig.bench import ORIGIN, on
from tests.rig.remote_store import App, bench_on
from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.unreached import bounce, listed, report_rows, work
from tests.rig.waiting import wait_until

pytestmark = pytest.mark.slow

NEW = "corrected@example.com"


def links(bench):
    """By address, the token of each link that is mailed once a worker has caught up."""
    work(bench)
    return {message.delivery.address: message.token for message in bench.mail() if message.token}


@on("own")
@pytest.mark.parametrize("verdict", [Verdict.DEFERRED, Verdict.UNTRIED])
@pytest.mark.parametrize(
    "steps",
    [
        [(admin_accounts.set_address, NEW)],
        [(admin.set_recovery_address, NEW)],
        [(admin_accounts.set_address, None), (admin_accounts.set_address, NEW)],
        [(admin_accounts.set_active, False), (admin_accounts.set_active, True)],
    ],
    ids=["address", "recovery address", "removed first", "deactivated"],
)
def test_mail_that_waits_follows_an_admins_correction(bench, verdict, steps):
    bench.restart(recovery_addresses=True)
    job = bench.start_job(ada := bench.account())
    bench.mail(verdict)

    for flow, given in steps:
        bench.run(flow, ada.username, given)
        mailed = links(bench)

    assert list(mailed) == [NEW if given == NEW else ada.email]
    assert (bench.summary(job).sent, listed(bench)) == (1, {})
    assert bench.confirm(*mailed.values()) == Changed()


def refused(bench, ada, job):
    bench.mail(Verdict.REFUSED)


def refused_at_the_second_try(bench, ada, job):
    bench.mail(Verdict.DEFERRED)
    bench.now += HOUR
    bench.mail(Verdict.REFUSED)


def bounced(bench, ada, job):
    bounce(bench, *bench.mail())


def expired(bench, ada, job):
    bench.mail()
    bench.now += DAY


def readdressed(bench, ada, job):
    bench.mail()
    bench.run(admin_accounts.set_address, ada.username, NEW)


def reactivated(bench, ada, job):
    bench.mail()
    bench.run(admin_accounts.set_active, ada.username, False)
    assert listed(bench) == {ada.username: "deactivated"}
    bench.run(admin_accounts.set_active, ada.username, True)


def cancelled(bench, ada, job):
    bench.steer(job, "cancel")


def another_is_undone(bench, ada, job):
    bench.mail()
    bench.now += 1
    later = bench.start_job(ada)
    bench.mail()
    bench.steer(later, "undo")


@on("own", "django")
@pytest.mark.parametrize(
    ("happens", "reason"),
    [
        (refused, "refused"),
        (refused_at_the_second_try, "refused"),
        (bounced, "bounced"),
        (expired, "link_expired"),
        (readdressed, "address_changed"),
        (reactivated, "link_voided"),
        (cancelled, "job_cancelled"),
        (another_is_undone, "job_undone"),
    ],
)
def test_each_cause_is_named_and_one_retry_mails_them(bench, happens, reason):
    job = bench.start_job(ada := bench.account())

    happens(bench, ada, job)
    work(bench)
    work(bench)  # The sweep agrees.

    assert listed(bench) == listed(bench, job) == {ada.username: reason}
    bench.steer(job, "retry")
    assert listed(bench) == {}
    assert bench.confirm(*links(bench).values()) == Changed()


@on("own")
def test_a_retry_leaves_out_whoever_has_a_link_or_a_password_or_cannot_be_mailed(bench):
    ada, bob, cy, off = bench.account(), bench.account(), bench.account(), bench.account(active=False)
    job = bench.start_job(ada, bob, cy, off)
    bench.mail(Verdict.REFUSED)
    bench.run(admin_resets.make_link, bob.username)
    bench.run(admin_resets.set_password, cy.username, NEW_PASSWORD)
    failed = people.counted_as(bench.services, job.id, "failed", 0, 10)
    assert [each.standing for each in failed] == ["unreached", "has_link", "recovered"]
    assert "queued again for 1." in advice.about_retry(bench.services, bench.summary(job))

    bench.steer(job, "retry")

    assert (list(links(bench)), listed(bench)) == ([ada.email], {off.username: "deactivated"})
    bench.run(admin_accounts.set_active, off.username, True)
    assert listed(bench) == {off.username: "not_mailed"}
    bench.steer(job, "retry")
    assert list(links(bench)) == [off.email]
    assert advice.about_retry(bench.services, bench.summary(job)).startswith("Nobody")


@on("django")
def test_what_the_app_does_by_itself_is_noticed(bench):
    job = bench.start_job(ada := bench.account(), bob := bench.account(), cy := bench.account())
    bounce(bench, next(each for each in bench.mail() if each.delivery.username == cy.username))
    bench.in_app("UPDATE auth_user SET email = ? WHERE id = ?", NEW, ada.id)
    bench.in_app("UPDATE auth_user SET is_active = 0 WHERE id = ?", bob.id)
    bench.in_app("UPDATE auth_user SET password = ? WHERE id = ?", cy.password_hash, cy.id)

    work(bench)

    assert listed(bench) == {ada.username: "address_changed", bob.username: "deactivated"}
    assert bench.summary(job).chosen == 1


def test_a_remote_store_is_not_asked_for_the_list_and_a_recovery_address_mends_it(tmp_path):
    with bench_on(app := App(), tmp_path, recovery_addresses=True) as bench:
        job = bench.start_job(app.add("ada", email=None), app.add("bob"))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(type(bench.services.accounts), "_call", lambda *_: pytest.fail("It was asked."))
            bench.mail(Verdict.REFUSED)
            work(bench)
            assert [row["unreached_because"] for row in report_rows(bench, job)] == ["no_address", "refused"]

        bench.run(admin.set_recovery_address, "ada", NEW)
        app.people["bob"]["active"] = False
        old_passwords.reconcile(bench.services)
        work(bench)

        assert listed(bench) == {"ada": "not_mailed", "bob": "deactivated"}
        bench.steer(job, "retry")
        assert list(links(bench)) == [NEW]


@on("own")
@pytest.mark.parametrize("is_locked", [False, True])
def test_whoever_leaves_a_take_back_unfinished_is_listed(bench, is_locked):
    ada = bench.account()
    bench.run(change_address.request_address_change, recovery.caller(bench, ada.username), NEW, PASSWORD)
    bench.run(change_address.confirm_address_change, links(bench)[NEW])
    token = links(bench)[ada.email]
    job = bench.start_job(ada) if is_locked else None
    bench.mail()

    bench.run(take_back.revert_address_change, token)
    bench.mail()
    assert listed(bench) == {}
    bench.now += HOUR
    work(bench)

    assert listed(bench) == listed(bench, job) == {ada.username: "link_expired"}
    if job:
        bench.steer(job, "undo")
        assert (bench.signs_in(ada.username), list(listed(bench))) == (False, [ada.username])


@on("own")
def test_the_list_outlives_the_job_and_is_filled_after_an_upgrade_or_a_large_cancel(bench, monkeypatch):
    monkeypatch.setattr(bulk_upkeep, "AT_ONCE", 1)
    monkeypatch.setattr(bulk_upkeep, "SWEEP_SECONDS", float("inf"))
    job = bench.start_job(*(bench.account() for _ in range(3)), rate_per_minute=1)
    bench.mail(Verdict.REFUSED)
    for table in ("unreached", "unreached_counts"):
        bench.services.db.run(sa.text(f"DELETE FROM {table}"))
    work(bench)
    assert list(listed(bench).values()) == ["refused"]

    bench.steer(job, "cancel")
    work(bench)
    assert len(listed(bench, job)) == 3

    bench.now += 1000 * DAY
    prune(bench.services)
    assert (bench.rows("bulk_jobs"), bench.rows("unreached"), len(listed(bench))) == (0, 3, 3)


@on("own")
def test_the_report_agrees_with_the_preview_and_with_sign_in(bench):
    ada, bob, cy = (bench.account() for _ in range(3))
    draft = drafts.draft_list(bench.services, ORIGIN, drafts.Options(force=True), [ada.username, "nobody"])
    assert [row["locked"] for row in report_rows(bench, draft)] == ["yes", "no"]
    jobs = bench.start_job(ada, bob, cy), bench.start_job(ada, bob, cy)
    bench.steer(jobs[0], "undo")
    bench.run(admin_resets.set_password, bob.username, NEW_PASSWORD)
    bench.run(admin_accounts.delete_account, cy.username)

    bench.steer(jobs[1], "undo")

    for job in jobs:
        found = [(row["locked"], row["undo"]) for row in report_rows(bench, job)]
        assert found == [("no", "restored"), ("no", "kept_new_password"), ("no", "deleted")]
        assert (bench.summary(job).still_locked, bench.summary(job).restored, bench.summary(job).chosen) == (
            0,
            1,
            1,
        )


@on("own")
def test_a_wait_names_its_person_its_reason_and_its_length(bench):
    ada, bob = bench.account(), bench.account()
    job = bench.start_job(ada, bob)
    bench.mail(Verdict.DEFERRED)
    bench.run(admin_resets.mail_link, bob.username)
    links(bench)

    shown = advice.described(bench.services, bench.summary(job))

    assert [(each["username"], each["reason"][:15]) for each in shown["waiting_entries"]] == [
        (ada.username, "A sample reply"),
        (bob.username, "An admin mailed"),
    ]
    assert shown["estimated_seconds"] == HOUR
    assert "60 minutes" in advice.duration(bench.services, bench.summary(job))


@on("own")
def test_an_address_that_was_corrected_holds_nothing_up(bench):
    bench.start_job(ada := bench.account())
    bench.mail(Verdict.DEFERRED)
    bench.run(admin_accounts.set_address, ada.username, NEW)
    assert [message.delivery.address for message in bench.mail(Verdict.DEFERRED)] == [ada.email]

    assert (list(links(bench)), relay_rate.why_mail_waits(bench.services)) == ([NEW], None)


@on("own")
def test_a_name_that_looks_like_a_number_comes_back_as_itself(bench):
    bond, seven = bench.account("007"), bench.account("7")
    bare = bench.services.accounts.add(NewAccount("1e5", None, bond.password_hash))
    saved = b"".join(report(bench.services, bench.summary(bench.start_job(bond, bare)).job))
    assert b"\n'007," in saved

    for text, meant in [
        (saved, ["007", "1e5"]),
        (f"username,email\n{seven.username},{bond.email}".encode(), ["007"]),
    ]:
        draft = drafts.draft_file(bench.services, ORIGIN, drafts.Options(), io.BytesIO(text), "list.csv")
        assert [item.username for item in bench.services.bulk_jobs.items(draft.id, 9)] == meant


@on("postgres")
@pytest.mark.parametrize("key", [None, "sample-key"])
def test_starting_again_while_a_job_locks_is_no_deadlock(bench, key):
    services, has_row = bench.services, threading.Event()
    job = drafts.draft_list(services, ORIGIN, drafts.Options(force=True), [bench.account().username])
    bench.run(job_actions.start_job, job.id, key, head_start=0)

    def lock_as_a_worker_does():
        with services.db.write():
            services.bulk_jobs.get(job.id, to_change=True)
            has_row.set()
            wait_until(lambda: services.db.scalar(sa.text("SELECT count(*) FROM pg_locks WHERE NOT granted")))
            services.db.lock([job.id, "sample-key"])  # A chunk of accounts takes most of the buckets.

    with ThreadPoolExecutor(1) as worker:
        locking = worker.submit(lock_as_a_worker_does)
        has_row.wait(20)
        assert bench.run(job_actions.start_job, job.id, key) == job_actions.Steered(job.id)
        locking.result()
