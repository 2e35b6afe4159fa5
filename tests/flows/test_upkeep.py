import pytest

from sparekey.core.times import DAY
from sparekey.flows import admin_accounts, reset_password
from sparekey.flows.outcomes import Changed, Done
from sparekey.flows.registration import NAME_TAKEN, register
from sparekey.flows.upkeep import prune
from tests.rig.bench import on
from tests.rig.service import PASSWORD


def after(bench, days):
    bench.now += days * DAY + 1
    prune(bench.services)
    return {table: bench.rows(table) for table in ("guesses", "sessions", "outbox", "audit_events")}


@on("own", "postgres")
def test_each_record_is_pruned_after_its_time_and_not_before(bench):
    account = bench.account()
    bench.mailed_token(account)
    bench.sign_in(account.username)
    bench.sign_in(account.username, "not-the-one")

    assert after(bench, 0) == {"guesses": 2, "sessions": 2, "outbox": 1, "audit_events": 3}
    assert after(bench, 1) == {"guesses": 0, "sessions": 1, "outbox": 1, "audit_events": 3}
    assert after(bench, 88) == {"guesses": 0, "sessions": 0, "outbox": 1, "audit_events": 3}
    assert after(bench, 1) == {"guesses": 0, "sessions": 0, "outbox": 0, "audit_events": 0}


@on("own")
def test_mail_that_waits_is_never_pruned_nor_is_its_link(bench):
    bench.run(admin_accounts.add_account, "invited", "invited@example.com", None)

    after(bench, 100)

    assert bench.run(reset_password.confirm_activation, bench.tokens()["invited"], PASSWORD) == Changed()


@on("own", "postgres", "rpodder")
def test_a_name_is_free_again_after_a_week_whether_or_not_its_address_was(bench):
    tries = {"first": bench.account().email, "second": "free@example.com"}

    def outcomes():
        return {bench.run(register, name, address, PASSWORD) for name, address in tries.items()}

    assert outcomes() == {Done()}
    bench.mail()
    after(bench, 6)
    assert outcomes() == {NAME_TAKEN}
    after(bench, 1)
    assert (bench.rows("registrations"), bench.services.accounts.count()) == (0, 1)
    assert outcomes() == {Done()}


@on("rpodder")
@pytest.mark.parametrize(
    "in_app",
    [
        "UPDATE users SET is_active = 1 WHERE username = 'kept'",
        "CREATE TRIGGER keep BEFORE DELETE ON users WHEN old.username = 'kept' "
        "BEGIN SELECT RAISE(ABORT, 'in use'); END",
    ],
    ids=["activated", "in use"],
)
def test_a_registration_that_the_app_holds_on_to_is_kept_and_holds_up_no_other(bench, in_app):
    for name in ("kept", "stale"):
        bench.run(register, name, f"{name}@example.com", PASSWORD)
    bench.mail()
    bench.in_app(in_app)

    after(bench, 7)

    assert [account.username for account in bench.services.accounts.walk()] == ["kept"]
    assert bench.rows("registrations") == 0
