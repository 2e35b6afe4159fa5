"""A saved code resets the password once, without mail."""

import re

import sqlalchemy as sa

from sparekey.flows import admin_accounts, admin_resets, reset_password, take_back
from sparekey.flows.outcomes import BadLink, IssuedLink, Throttled, WrongPassword
from sparekey.flows.recovery import codes
from tests.rig.bench import on
from tests.rig.recovery import ask, caller, make_code, tokens_by_address
from tests.rig.service import NEW_PASSWORD

pytestmark = on("own", "postgres")


def redeem(bench, account, code):
    return bench.run(codes.redeem_recovery_code, account.username, code)


def test_it_is_spent_only_when_the_password_is_saved_and_then_a_new_one_follows(bench, account):
    bench.restart(smtp_url=None)
    code = make_code(bench, account.username)
    unused, link = redeem(bench, account, code), redeem(bench, account, code)
    assert bench.confirm(link.token, "short").rule == "string_too_short"

    first, again = (
        bench.run(reset_password.confirm_reset, link.token, NEW_PASSWORD, on_page=True) for _ in "12"
    )

    assert bench.signs_in(account.username, NEW_PASSWORD)
    assert redeem(bench, account, code) == bench.confirm(unused.token) == BadLink()
    assert first == again
    assert isinstance(redeem(bench, account, first.recovery_code), IssuedLink)


def test_it_is_long_is_stored_as_a_digest_and_is_read_as_people_type(bench, account):
    code = make_code(bench, account.username)
    stored = repr(
        [
            bench.services.db.rows(sa.text(f"SELECT * FROM {name}"))
            for name in ("recovery_codes", "outbox", "audit_events")
        ]
    )

    assert re.fullmatch(r"([0-9A-HJKMNP-TV-Z]{4}-){5}[0-9A-HJKMNP-TV-Z]{4}", code)
    assert code[:9] not in stored
    assert code.replace("-", "")[:8] not in stored
    for typed in (
        code.lower(),
        code.replace("-", ""),
        f" {code.replace('-', ' – ')}\n",
        code.replace("0", "o").replace("1", "l"),
    ):
        assert isinstance(redeem(bench, account, typed), IssuedLink)


def test_it_outlives_a_change_of_the_secret_key(bench, account):
    code = make_code(bench, account.username)

    bench.restart(secret_key="another-sample-key-" * 3)

    assert isinstance(redeem(bench, account, code), IssuedLink)


def test_guesses_are_throttled_alike_for_any_name_and_spare_the_sign_in(bench, account):
    code, without = make_code(bench, account.username), bench.account()

    answers = [
        [bench.run(codes.redeem_recovery_code, name, "0" * 24) for _ in range(11)]
        for name in (account.username, without.username, "sample-nobody")
    ]

    assert answers == [[BadLink()] * 10 + [Throttled(5)]] * 3
    assert redeem(bench, account, code) == Throttled(5)
    assert bench.signs_in(account.username)


def test_it_opens_only_its_own_active_account(bench, account):
    code = make_code(bench, account.username)

    assert bench.run(codes.make_recovery_code, caller(bench, account.username), "a guess") == WrongPassword()
    assert redeem(bench, bench.account(), code) == BadLink()
    bench.run(admin_accounts.set_active, account.username, False)
    assert redeem(bench, account, code) == BadLink()


def test_whatever_locks_an_intruder_out_ends_it_and_its_link(bench):
    ways = [
        lambda account: bench.confirm(ask(bench, account.email)[account.email]),
        lambda account: bench.run(admin_resets.set_password, account.username, NEW_PASSWORD),
        lambda account: bench.run(take_back.revert_address_change, tokens_by_address(bench)[account.email]),
        lambda account: bench.steer(bench.start_job(account), "undo"),
        lambda account: make_code(bench, account.username),
    ]
    for lock_out in ways:
        code = make_code(bench, (account := bench.account()).username)
        link = redeem(bench, account, code)

        lock_out(account)

        assert redeem(bench, account, code) == bench.confirm(link.token) == BadLink()
