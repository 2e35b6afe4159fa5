"""Changing one's address, and taking that back."""

from contextlib import closing

import pytest

from sparekey.core.times import DAY, HOUR
from sparekey.flows import admin_accounts, change_address, change_password, take_back
from sparekey.flows.old_passwords import REUSED
from sparekey.flows.outcomes import BadLink, Changed, Done, WrongPassword
from tests.rig.bench import Bench
from tests.rig.service import NEW_PASSWORD, PASSWORD

REFUSES = "CREATE TRIGGER no BEFORE UPDATE OF email ON auth_user"
WITH_AN_ERROR = "BEGIN SELECT RAISE(ABORT, 'a sample rule'); END"


@pytest.fixture(params=["own", "django"])
def bench(tmp_path, request, monkeypatch):
    monkeypatch.setattr(change_address, "REQUEST_SECONDS", 0)
    with closing(Bench(tmp_path, request.param, address_change=True)) as made:
        yield made


def caller(bench, account, password=PASSWORD):
    return bench.caller(bench.sign_in(account.username, password).token)


def ask(bench, who, address, password=PASSWORD):
    bench.now += 1
    return bench.run(change_address.request_address_change, who, address, password)


def move(bench, account, address, password=PASSWORD):
    """The token that the old address gets."""
    assert ask(bench, caller(bench, account, password), address, password) == Done()
    assert bench.run(change_address.confirm_address_change, bench.mail()[-1].token) == Changed()
    [notice] = bench.mail()
    return notice.token


def revert(bench, token):
    return bench.run(take_back.revert_address_change, token)


def address(bench, account):
    return bench.services.accounts.by_id(account.id).email


def test_the_old_address_takes_it_back_whatever_the_intruder_did_since(bench):
    ada = bench.account()
    first = move(bench, ada, "eve@example.com")
    bench.run(change_password.change_password, caller(bench, ada), PASSWORD, NEW_PASSWORD)
    bench.mail()
    second = move(bench, ada, "eve2@example.com", NEW_PASSWORD)
    session = bench.sign_in(ada.username, NEW_PASSWORD).token
    bench.now += 6 * DAY

    reset = revert(bench, first)

    assert address(bench, ada) == ada.email
    assert (bench.caller(session), bench.signs_in(ada.username, NEW_PASSWORD)) == (None, False)
    assert revert(bench, second) == BadLink()
    assert bench.confirm(reset.token, NEW_PASSWORD) == REUSED
    assert bench.confirm(reset.token, "a-third-sample-password") == Changed()
    assert revert(bench, first) == BadLink()


def test_a_later_link_leaves_the_earlier_and_each_lasts_a_week(bench):
    ada, bob = bench.account(), bench.account()
    first, second, bobs = (
        move(bench, ada, "a@example.com"),
        move(bench, ada, "b@example.com"),
        move(bench, bob, "c@example.com"),
    )

    revert(bench, second)
    revert(bench, first)
    bench.now += 7 * DAY

    assert (address(bench, ada), revert(bench, bobs)) == (ada.email, BadLink())


def test_an_admins_change_voids_the_links_and_sends_none(bench):
    ada = bench.account()
    token = move(bench, ada, "new@example.com")

    bench.run(admin_accounts.set_address, ada.username, "right@example.com")

    [notice] = bench.mail()
    assert (notice.mail.recipient, notice.token, revert(bench, token)) == ("new@example.com", None, BadLink())


def test_a_taken_address_gets_no_link_and_requests_are_capped(bench):
    ada, bob = bench.account(), bench.account()
    who = caller(bench, ada)
    assert ask(bench, who, "new@example.com", "wrong") == WrongPassword()
    ask(bench, who, "new@example.com")
    [earlier] = bench.mail()
    assert ada.username.encode() not in earlier.mail.content

    assert ask(bench, who, bob.email.upper()) == Done()

    assert bench.mail() == []
    assert bench.run(change_address.confirm_address_change, earlier.token) == BadLink()
    for askers, target in (
        ([ada] * 8, "to{}@example.com"),
        ([bench.account() for _ in range(8)], "one@example.com"),
    ):
        bench.now += HOUR
        mails = [
            (ask(bench, caller(bench, each), target.format(n)), bench.mail())[1]
            for n, each in enumerate(askers)
        ]
        assert sum(map(len, mails)) == 5


def test_it_is_on_only_for_our_own_store_unless_it_is_set(bench):
    bench.restart(address_change=None)

    outcome = ask(bench, caller(bench, bench.account()), "new@example.com")

    assert outcome == (Done() if bench.services.accounts.name == "own" else change_address.OFF)


@pytest.mark.parametrize(
    ("rule", "caveat", "left"),
    [
        (None, take_back.SHARED, "example.com"),
        ("CREATE UNIQUE INDEX one ON auth_user (email)", take_back.LOST, None),
        (
            f"{REFUSES} WHEN new.email NOT LIKE '%.invalid' {WITH_AN_ERROR}",
            take_back.LOST,
            "unclaimed.invalid",
        ),
        (f"{REFUSES} {WITH_AN_ERROR}", take_back.UNCHANGED, "example.net"),
    ],
    ids=["shared", "unique", "required", "frozen"],
)
@pytest.mark.parametrize("bench", ["django"], indirect=True)
def test_a_take_back_says_so_when_another_account_has_taken_the_address(bench, rule, caveat, left):
    other, ada = bench.account(), bench.account()
    token = move(bench, ada, "eve@example.net")
    bench.in_app("UPDATE auth_user SET email = ? WHERE id = ?", ada.email, other.id)
    bench.in_app(rule or "SELECT 1")

    first, again = revert(bench, token), revert(bench, token)

    assert (first.caveat, again.caveat) == (caveat, caveat)
    assert bench.confirm(first.token) == Changed()
    assert ((address(bench, ada) or "").partition("@")[2] or None) == left
    waiting = [request.reason for request in bench.services.help_requests.page()]
    assert waiting == ["address_lost"] * bool(rule)


def test_an_admin_who_gives_out_anothers_address_is_warned(bench):
    other, ada = bench.account(), bench.account()

    assert other.username in bench.run(admin_accounts.set_address, ada.username, other.email.upper()).warning
    assert bench.run(admin_accounts.set_address, ada.username, None) == Done()
