"""Jobs stepped by hand, on a clock that the test moves."""

import csv
import io
import shutil
import sqlite3
from contextlib import ExitStack, closing

import pytest
import sqlalchemy as sa

from sparekey import lists
from sparekey.core.account import SSO_ONLY
from sparekey.core.errors import Problem
from sparekey.core.links import Purpose
from sparekey.core.values import Origin
from sparekey.flows.bulk import drafts, job_actions, lockout, runner
from sparekey.flows.bulk.drafts import Options
from sparekey.flows.bulk.report import report
from sparekey.flows.deliveries import Result, Verdict, record_results
from sparekey.operations.startup import open_services
from sparekey.passwords import formats
from sparekey.settings import Settings
from sparekey.storage.bulk_jobs import ItemState, JobState
from sparekey.storage.deliveries import Lane
from sparekey.storage.engine import CHUNK
from sparekey.storage.schema import metadata
from sparekey.stores.abilities import (
    NewAccount,
)
from sparekey.stores.hash_store import AccountChange
from tests.rig.listing import entries
from tests.rig.service import PASSWORD, SAMPLES, usual_hash

ADMIN = Origin("sample-request", "sample-admin")


class Clock:
    now = 1_800_000_000.0

    def __call__(self):
        return self.now


@pytest.fixture
def services_in(tmp_path):
    with ExitStack() as opened:
        usual = {"data_dir": tmp_path / "data", "smtp_url": "smtp://127.0.0.1:9"}  # nothing here sends
        yield lambda **more: opened.enter_context(closing(open_services(Settings(**usual | more), Clock())))


@pytest.fixture
def services(services_in):
    return services_in()


def add(services, count):
    names = [f"sample-{n:05}" for n in range(count)]
    services.accounts.add_many([NewAccount(name, f"{name}@example.com", usual_hash()) for name in names])
    return names


def start(services, job, **how):
    assert job_actions.start_job(services, ADMIN, job.id, **how) == job_actions.Steered(job.id)
    return job


def start_all(services, **options):
    return start(services, drafts.draft_all(services, ADMIN, Options(**options)), head_start=0)


def step(services, verdict=Verdict.SENT):
    """One sweep, and one answer of the relay to all that is due."""
    while runner.advance_all(services):
        pass
    due = services.outbox.claim(Lane.BULK, 10_000, 30)
    record_results(services, [Result(delivery, verdict, "a reply") for delivery in due])
    return [delivery.username for delivery in due]


def summary(services, job):
    return services.bulk_counts.summary(services.bulk_jobs.get(job.id))


def test_no_mail_is_queued_while_one_lock_is_due(services):
    add(services, 2 * CHUNK + 1)
    job = start_all(services, force=True)

    while summary(services, job).to_lock:
        assert not services.history.backlog()[Lane.BULK].depth
        runner.advance_all(services)

    assert summary(services, job).locked == len(step(services)) == 2 * CHUNK + 1


def test_a_paused_job_goes_on_locking(services):
    names = add(services, CHUNK + 1)
    job = start_all(services, force=True, rate_per_minute=0.001)
    job_actions.steer_job(services, ADMIN, job.id, "pause")
    assert summary(services, job).to_lock

    assert step(services) == []

    locked = services.accounts.by_name(names[-1])
    assert locked.has_password
    assert formats.hash_kind_of(locked.password_hash) == formats.hash_kind_of(usual_hash())
    assert locked.password_hash != usual_hash()


def test_a_draft_locks_nobody(services):
    (name,) = add(services, 1)
    job = drafts.draft_all(services, ADMIN, Options(force=True))

    assert (lockout.lock_out_next_chunk(services, job.id), step(services)) == (0, [])
    assert services.accounts.by_name(name).password_hash == usual_hash()


def test_an_account_that_changed_since_the_draft_is_taken_as_it_now_is(services):
    gone, sso, moved = (services.accounts.by_name(name) for name in add(services, 3))
    job = drafts.draft_all(services, ADMIN, Options(force=True))
    services.accounts.delete(gone)
    services.accounts.update([sso], AccountChange(SSO_ONLY))
    services.accounts.update([moved], AccountChange(email="moved@example.com"))

    start(services, job)

    assert services.accounts.by_id(sso.id).sso_only
    assert summary(services, job).locked == 1
    assert [delivery.address for delivery in services.outbox.claim(Lane.BULK, 10, 30)] == [
        "moved@example.com"
    ]


@pytest.mark.parametrize("rate", [0.5, 60, 1200])
def test_a_job_keeps_to_its_rate(services, rate):
    add(services, 250)
    start_all(services, rate_per_minute=rate)

    sent = len(step(services))
    for _ in range(20):
        services.clock.now += 0.5
        sent += len(step(services))

    assert sent == pytest.approx(1 + int(rate / 6), abs=0 if rate < 1 else 1)


def test_mail_does_not_pile_up_behind_a_dead_relay_or_a_pause(services):
    add(services, 100)
    job = start_all(services, rate_per_minute=60)
    for _ in range(30):
        services.clock.now += 1
        runner.advance_all(services)
    assert len(step(services)) <= 3

    job_actions.steer_job(services, ADMIN, job.id, "pause")
    services.clock.now += 3600
    job_actions.steer_job(services, ADMIN, job.id, "resume")
    assert len(step(services)) == 1


def test_a_reminder_also_reaches_whoever_left_another_link_unused(services):
    names = add(services, 2)
    job = start_all(services)
    other = start_all(services)
    runner.advance_all(services)
    replaced = [row for row in services.outbox.claim(Lane.BULK, 10, 30) if row.job_id == job.id]
    record_results(services, [Result(row, Verdict.CANCELLED) for row in replaced])
    job_actions.steer_job(services, ADMIN, other.id, "cancel")
    step(services)
    assert summary(services, job).counts[ItemState.SUPERSEDED] == 2

    job_actions.steer_job(services, ADMIN, job.id, "remind")

    assert step(services) == names


def test_one_mailbox_that_keeps_deferring_does_not_hold_up_a_reminder(services):
    names = add(services, 3)
    job = start_all(services)
    runner.advance_all(services)
    assert job_actions.steer_job(services, ADMIN, job.id, "remind").reason == "wrong_state"
    full, *rest = services.outbox.claim(Lane.BULK, 10, 30)
    record_results(
        services, [Result(full, Verdict.DEFERRED, "452 full"), *(Result(each, Verdict.SENT) for each in rest)]
    )

    assert job_actions.steer_job(services, ADMIN, job.id, "remind") == job_actions.Steered(job.id)

    assert step(services) == names[1:]


def test_a_forgotten_draft_is_cleared_away_and_a_paused_job_is_not(services):
    add(services, 2)
    draft, job = drafts.draft_all(services, ADMIN, Options()), start_all(services)
    job_actions.steer_job(services, ADMIN, job.id, "pause")
    services.clock.now += 400 * 86400

    services.bulk_jobs.prune(services.clock())

    assert (services.bulk_jobs.get(draft.id), services.bulk_jobs.items(draft.id, 1)) == (None, [])
    assert summary(services, job).pending == 2


def test_a_list_named_like_all_accounts_is_still_a_list(services):
    names = add(services, CHUNK)
    file = io.BytesIO("\n".join([*names, names[0]]).encode())

    job = drafts.draft_file(services, ADMIN, Options(), file, "all accounts")

    assert summary(services, job).counts[ItemState.DUPLICATE] == 1


def test_a_message_may_be_in_any_script_but_holds_no_control_character():
    assert Options(message=" 👩\u200d💻 می\u200cشود\r\nbye ").plain_message == "👩\u200d💻 می\u200cشود\nbye"
    for message in ("a\x1b[31m", "a\0", "\udc80", "a" * 1001):
        with pytest.raises(Problem, match="The message has"):
            Options(message=message)


def test_a_report_runs_no_formula_and_reads_back_as_a_list(services):
    names = ['=HYPERLINK("x")', "+1", "@sum", "-2", "a;=1", "Zoë"]
    services.accounts.add_many(
        [NewAccount(name, f"sample-{n}@example.com", "") for n, name in enumerate(names)]
    )
    job = start(services, drafts.draft_list(services, ADMIN, Options(), [*names, "=unknown()"]))
    record_results(
        services, [Result(row, Verdict.REFUSED, "=cmd()") for row in services.outbox.claim(Lane.BULK, 10, 30)]
    )

    content = b"".join(report(services, summary(services, job).job))

    for separator in ",;":
        rows = csv.reader(io.StringIO(content.decode("utf-8-sig")), delimiter=separator)
        assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]
    assert list(entries(lists.read(io.BytesIO(content)))) == [*names, "=unknown()"]


def attach(services_in, tmp_path, kind):
    path = shutil.copy(SAMPLES / f"{kind}.db", tmp_path)
    return services_in(accounts_url=f"sqlite:///{path}", accounts_kind=kind)


@pytest.mark.parametrize("kind", ["django", "rpodder", "crudauth", "potato"])
def test_force_on_an_attached_store_leaves_hashes_in_the_apps_format(services_in, tmp_path, kind):
    services = attach(services_in, tmp_path, kind)
    before = services.accounts.by_name("annotator1")
    session = services.sessions.open(Purpose.LOGIN, before, 3600)

    start_all(services, force=True)

    assert "annotator1" in step(services)
    after = services.accounts.by_name("annotator1")
    old, new = formats.parse(before.password_hash), formats.parse(after.password_hash)
    assert new.format == old.format
    assert (old.matches(PASSWORD), new.matches(PASSWORD)) == (True, False)
    assert services.sessions.find_session(Purpose.LOGIN, session) is None


def test_a_table_that_refuses_the_lock_holds_up_its_own_job_and_no_other(services_in, tmp_path):
    services = attach(services_in, tmp_path, "django")
    with closing(sqlite3.connect(tmp_path / "django.db")) as app:
        app.execute("CREATE TRIGGER frozen BEFORE UPDATE ON auth_user BEGIN SELECT RAISE(ABORT, 'no'); END")
    forced = start_all(services, force=True)
    gentle = start(services, drafts.draft_list(services, ADMIN, Options(), ["annotator1"]))

    assert step(services) == ["annotator1"]
    step(services)

    assert summary(services, gentle).job.state is JobState.DONE
    assert (summary(services, forced).locked, summary(services, forced).sent) == (0, 0)


def test_a_job_runs_the_same_on_postgresql(services_in, postgres):
    services = services_in(database_url=postgres.database())
    names = add(services, 5)
    job = start_all(services, force=True)
    assert step(services, Verdict.REFUSED) != []
    job_actions.steer_job(services, ADMIN, job.id, "retry")

    assert sorted(step(services)) == names
    step(services)

    done = summary(services, job)
    assert (done.job.state, done.sent, done.locked, done.failed) == (JobState.DONE, 5, 5, 0)


def test_no_step_reads_a_whole_job_or_table(services):
    add(services, 600)
    job = drafts.draft_all(services, ADMIN, Options(force=True, rate_per_minute=20_000))
    statements = {}

    @sa.event.listens_for(services.db.engine, "before_cursor_execute")
    def note(connection, cursor, statement, parameters, context, many):
        statements[statement] = parameters[0] if many else parameters

    start(services, job)
    while services.bulk_jobs.unfinished():
        services.clock.now += 1
        step(services)
    services.bulk_jobs.note_chosen(["1"])
    sa.event.remove(services.db.engine, "before_cursor_execute", note)

    with services.db.read() as connection:
        plans = {
            row[-1]
            for statement, parameters in statements.items()
            if not statement.startswith(("INSERT", "BEGIN"))
            for row in connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {statement}", parameters)
        }
    assert any("ix_bulk_items_state" in plan for plan in plans)
    assert not [plan for plan in plans if "ix_bulk_items_job" in plan or "TEMP B-TREE" in plan]
    scanned = {plan.split()[1] for plan in plans if plan.startswith("SCAN")}
    assert scanned & set(metadata.tables) <= {"bulk_jobs"}  # which has one row a job
