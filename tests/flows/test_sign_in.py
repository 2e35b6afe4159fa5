import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
import sqlalchemy as sa

from sparekey.core.account import SSO_ONLY
from sparekey.core.times import DAY, HOUR, MINUTE
from sparekey.flows import admin_resets, change_password, sign_in, upkeep
from sparekey.flows.outcomes import BadLink, Changed, SignedIn, Throttled, WrongPassword
from sparekey.passwords import schemes
from tests.rig.bench import on
from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.waiting import wait_until


def guess(bench, name, times):
    return [bench.sign_in(name, "not-the-one") for _ in range(times)]


@on("own", "django")
def test_every_failure_costs_one_hash_and_lasts_as_long_as_the_slowest_kind(bench):
    start = time.thread_time()
    slow = schemes.foreign("pbkdf2_sha256", 200_000).make(PASSWORD)
    slowest = time.thread_time() - start
    kinds = [{"password_hash": stored} for stored in (slow, "pbkdf2_sha256$cut-short", SSO_ONLY)]
    names = [bench.account(**kind).username for kind in [*kinds, {}, {"active": False}]]
    bench.services.accounts.hasher.warm_up()
    bench.hashes()

    for name in [*names, "sample-unknown", "sample-unknown@example.com"]:
        start = time.perf_counter()
        assert bench.sign_in(name, "not-the-one") == WrongPassword()
        assert time.perf_counter() - start > slowest / 3  # the cheap kind alone takes a hundredth
        assert bench.hashes() == 1


@pytest.mark.parametrize("by", ["reset", "change"])
def test_a_sign_in_that_races_a_new_password_is_dead_afterwards(bench, by):
    account, over, opened = bench.account(), Event(), []
    token, own = bench.mailed_token(account), bench.sign_in(account.username).token

    def keep_signing_in():
        while not over.is_set():
            if isinstance(outcome := bench.sign_in(account.username), SignedIn):
                opened.append(outcome.token)

    with ThreadPoolExecutor(4) as pool:
        racers = [pool.submit(keep_signing_in) for _ in range(4)]
        try:
            wait_until(lambda: opened)
            if by == "reset":
                assert bench.confirm(token) == Changed()
            else:
                assert (
                    bench.run(change_password.change_password, bench.caller(own), PASSWORD, NEW_PASSWORD)
                    == Changed()
                )
        finally:
            over.set()

    assert [racer.exception() for racer in racers] == [None] * 4
    assert [session for session in opened if bench.caller(session)] == []


@on("postgres")
def test_a_sign_in_in_the_midst_of_a_change_is_not_kept_with_the_changers_session(bench):
    account, racers = bench.account(), []
    caller = bench.caller(bench.sign_in(account.username).token)
    blocked = sa.text("SELECT count(*) FROM pg_locks WHERE NOT granted")

    with ThreadPoolExecutor(1) as pool:

        @sa.event.listens_for(bench.services.db.engine, "after_cursor_execute")
        def once_the_sessions_are_voided(_connection, _cursor, statement, *_):
            if statement.startswith("DELETE FROM sessions") and not racers:
                racers.append(pool.submit(bench.sign_in, account.username))
                wait_until(lambda: racers[0].done() or bench.services.db.scalar(blocked))

        assert bench.run(change_password.change_password, caller, PASSWORD, NEW_PASSWORD) == Changed()

    assert racers[0].result() == WrongPassword()
    assert bench.rows("sessions") == 1


@on("own", "postgres")
def test_the_wait_doubles_to_a_quarter_of_an_hour_alike_for_an_unknown_name(bench):
    for name in (bench.account().username, "sample-unknown"):
        assert set(guess(bench, name, 9)) == {WrongPassword()}
        for seconds in (5, 10, 20, 40, 80, 160, 320, 640, 900, 900):
            assert guess(bench, name, 1) + guess(bench, f" {name.upper()}", 1) == [
                WrongPassword(),
                Throttled(seconds),
            ]
            bench.now += seconds


@on("own", "postgres")
def test_guesses_at_the_same_moment_do_not_share_a_turn(bench):
    name = bench.account().username
    guess(bench, name, 10)
    bench.now += 5

    with ThreadPoolExecutor(8) as pool:
        outcomes = list(pool.map(lambda n: bench.sign_in(name, f"guess-{n}"), range(8)))

    assert outcomes.count(WrongPassword()) == 1


@on("django")
def test_the_owner_of_a_similar_name_cannot_clear_the_count(bench):
    bench.account("sample"), bench.account("SAMPLE")

    for _ in range(2):
        guess(bench, "sample", 5)
        bench.sign_in("SAMPLE")
    bench.confirm(bench.run(admin_resets.make_link, "SAMPLE").token)

    assert guess(bench, "sample", 1) == [Throttled(5)]


@on("own")
def test_signing_in_clears_the_count(bench):
    name = bench.account().username
    guess(bench, name, 10)
    bench.now += 5

    assert bench.signs_in(name)
    assert set(guess(bench, name, 10)) == {WrongPassword()}


@on("own")
def test_a_session_ends_at_its_set_time_however_busy_it_is(bench):
    bench.restart(session_hours=2)
    token = bench.sign_in(bench.account().username).token

    bench.now += 2 * HOUR - 1
    assert bench.caller(token)
    bench.now += 2
    assert not bench.caller(token)


@on("own")
def test_a_hand_off_link_works_once_and_for_a_minute(bench):
    name = bench.account().username

    def link():
        return bench.run(admin_resets.hand_off, name).login_link.rpartition("/")[2]

    used = link()
    assert isinstance(bench.run(sign_in.sign_in_by_link, used), SignedIn)
    assert bench.run(sign_in.sign_in_by_link, used) == BadLink()
    late = link()
    bench.now += MINUTE + 1
    assert bench.run(sign_in.sign_in_by_link, late) == BadLink()


@on("own")
def test_a_password_does_not_expire(bench):
    name = bench.account().username

    bench.now += 3650 * DAY
    upkeep.prune(bench.services)

    assert bench.signs_in(name)
