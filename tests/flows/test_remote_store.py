"""The flows on a store that is slow, can fail after it has acted, and shows no sign of a new password."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from sparekey.broker.requests import AdminReset, RequestType
from sparekey.core.errors import Unavailable
from sparekey.core.links import Purpose
from sparekey.core.times import DAY, HOUR, MINUTE
from sparekey.flows import admin_resets, admin_tasks, codes, old_passwords, reset_password, sign_in, upkeep
from sparekey.flows.change_password import STALE, change_password
from sparekey.flows.outcomes import BadLink, Changed, Done, SignedIn, Throttled, WrongPassword
from sparekey.storage import leases
from sparekey.stores import remote_store
from sparekey.stores.protocol import GuessLimit
from tests.rig.remote_store import App, bench_on
from tests.rig.service import NEW_PASSWORD, PASSWORD


@pytest.fixture
def app():
    return App()


@pytest.fixture
def bench(app, tmp_path):
    with bench_on(app, tmp_path) as made:
        yield made


@pytest.fixture(params=["sqlite", "postgres"])
def on_either(request, app, tmp_path):
    url = request.getfixturevalue("postgres").database() if request.param == "postgres" else None
    with bench_on(app, tmp_path, database_url=url) as made:
        yield made


@pytest.fixture
def ada(app):
    return app.add("ada")


def time_out(_):
    raise Unavailable("The sample app timed out.")


def elsewhere(work):
    """Runs the work on another thread, as another caller would, and returns its result."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def at_once(count, work):
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, range(count)))


def test_a_reset_ends_its_link_and_every_session_although_the_stamp_stays(bench, app, ada):
    session, token = bench.sign_in("ada").token, bench.mailed_token(ada)

    assert bench.confirm(token) == Changed()

    assert (app.password("ada"), app.account("ada").stamp) == (NEW_PASSWORD, ada.stamp)
    assert (bench.confirm(token), bench.caller(session)) == (BadLink(), None)
    assert [mail.delivery.kind for mail in bench.mail()] == ["password_changed"]


def test_no_other_flow_calls_the_store_under_our_lock(bench, app, ada):
    bench.restart(reset_method="both")
    bench.ask("ada", RequestType.RESET_BY_NAME)
    bench.now += MINUTE
    (mail,) = bench.mail()
    assert bench.confirm(bench.run(codes.redeem_code, ada.email, mail.code).token) == Changed()
    assert bench.confirm(bench.run(admin_resets.make_link, "ada").token) == Changed()
    assert bench.run(admin_resets.set_password, "ada", PASSWORD) == Changed()
    assert (
        bench.run(admin_resets.mail_link, "ada") == bench.run(admin_resets.dismiss_request, "ada") == Done()
    )
    link = bench.run(admin_resets.hand_off, "ada").login_link.rpartition("/")[2]
    caller = bench.caller(bench.run(sign_in.sign_in_by_link, link).token)
    assert bench.run(sign_in.sign_out, caller) == bench.run(upkeep.ping) == Done()
    token = bench.mailed_token(app.add("grace", verified=False), RequestType.ACTIVATION)
    assert bench.run(reset_password.confirm_activation, token, None) == Changed()
    for force in (False, True):
        admin_tasks.admin_reset(
            bench.services, AdminReset(task_id=f"task-{force}", username="ada", force=force)
        )
    old_passwords.reconcile(bench.services)
    upkeep.prune(bench.services)


def test_others_get_their_mail_and_their_passwords_while_the_app_keeps_one_waiting(bench, app, ada):
    token, grace, outcomes = bench.mailed_token(ada), app.add("grace"), []

    def meanwhile(_):
        del app.before["set"]
        outcomes.append(elsewhere(lambda: bench.confirm(bench.mailed_token(grace))))

    app.before["set"] = meanwhile

    assert [bench.confirm(token), *outcomes] == [Changed(), Changed()]


def test_mail_that_was_held_up_leaves_while_the_app_is_down(bench, app, ada):
    bench.ask(ada.email)
    bench.now += 10 * MINUTE
    app.before = {"fetch": time_out, "walk": time_out}

    token = bench.tokens()["ada"]

    app.before = {}
    assert bench.confirm(token) == Changed()


def test_a_link_that_is_sent_several_times_at_once_sets_one_password(on_either, app, ada):
    token, all_found_it = on_either.mailed_token(ada), threading.Barrier(4)

    def wait_for_the_others(_):
        all_found_it.wait()
        app.after.clear()

    app.after["fetch"] = wait_for_the_others

    outcomes = at_once(4, lambda n: on_either.confirm(token, f"{NEW_PASSWORD}-{n}"))

    assert (outcomes.count(Changed()), outcomes.count(BadLink()), app.calls["set"]) == (1, 3, 1)
    assert app.password("ada") == f"{NEW_PASSWORD}-{outcomes.index(Changed())}"


def test_a_double_click_is_answered_alike_both_times(bench, app, ada):
    token = bench.mailed_token(ada)

    outcomes = at_once(
        2, lambda _: bench.run(reset_password.confirm_reset, token, NEW_PASSWORD, on_page=True)
    )

    assert (outcomes, app.calls["set"]) == ([Changed(), Changed()], 1)


def test_the_lease_of_a_worker_that_died_runs_out(bench, ada, monkeypatch):
    monkeypatch.setattr(leases, "RENEW_SECONDS", HOUR)
    token, held = bench.mailed_token(ada), bench.services.leases.holding

    def try_to_hold():
        with held(["account ada"], wait_seconds=0):
            pass

    with held(["account ada"]):
        with pytest.raises(leases.Busy):
            elsewhere(try_to_hold)
        bench.now += leases.LIFE_SECONDS + 1

        assert elsewhere(lambda: bench.confirm(token)) == Changed()


def test_a_refusal_comes_in_the_words_of_the_app_and_changes_nothing(bench, app, ada):
    session, token = bench.sign_in("ada").token, bench.mailed_token(ada)
    app.rule = lambda name, password: password != "100%-tall-river" and "It needs\none of %s,\x1b 100%."

    assert bench.confirm(token).message == "It needs one of %s, 100%."
    assert (bench.mail(), bench.caller(session).username) == ([], "ada")
    assert bench.confirm(token, "100%-tall-river") == Changed()


@pytest.mark.parametrize("shows_hashes", [False, True])
@pytest.mark.parametrize("when", ["before", "after"])
def test_after_a_time_out_the_link_is_good_whether_or_not_the_app_acted(bench, app, when, shows_hashes):
    app.shows_hashes = shows_hashes
    app.rule = lambda name, password: password == app.password(name) and "It was used before."
    token, session = bench.mailed_token(app.add("ada")), bench.sign_in("ada").token
    getattr(app, when)["set"] = time_out

    with pytest.raises(Unavailable):
        bench.confirm(token)

    assert (bench.mail(), bench.caller(session)) == ([], None)
    getattr(app, when).clear()
    assert (bench.confirm(token), app.password("ada")) == (Changed(), NEW_PASSWORD)
    assert (len(bench.mail()), bench.confirm(token)) == (1, BadLink())


def test_a_link_in_doubt_still_ends_with_the_address(bench, app, ada):
    token, app.before["set"] = bench.mailed_token(ada), time_out
    with pytest.raises(Unavailable):
        bench.confirm(token)

    app.people["ada"]["email"] = "ada@example.org"

    assert bench.confirm(token) == BadLink()


@pytest.mark.parametrize("how", ["link", "forced"])
def test_a_sign_in_that_a_reset_overtakes_opens_no_session(bench, app, ada, how):
    token = bench.mailed_token(ada)
    reset = {"link": lambda: bench.confirm(token), "forced": lambda: bench.start_job(ada)}[how]
    app.after["check"] = lambda _: elsewhere(reset)

    assert bench.sign_in("ada") == WrongPassword()


def test_a_change_goes_under_the_present_password_and_not_past_a_reset(bench, app, ada):
    caller = bench.caller(bench.sign_in("ada").token)

    assert bench.run(change_password, caller, PASSWORD, NEW_PASSWORD) == Changed()
    assert (app.last_set.current, PASSWORD in repr(app.last_set)) == (PASSWORD, False)

    by_sso = bench.caller(bench.run(admin_resets.hand_off, "ada").token)
    bench.confirm(bench.mailed_token(ada))
    assert bench.run(change_password, by_sso, None, f"{NEW_PASSWORD}-2") == STALE


def test_an_admin_stays_signed_in_for_a_while_when_the_app_is_down_or_hangs(bench, app, monkeypatch):
    app.add("ada", admin=True)
    monkeypatch.setattr(remote_store, "SESSION_WAIT_SECONDS", MINUTE)
    token, hanging = bench.sign_in("ada").token, threading.Event()
    assert bench.caller(token).admin

    app.before["fetch"] = time_out
    assert bench.caller(token).admin
    with monkeypatch.context() as patch:
        patch.setattr(remote_store, "SESSION_WAIT_SECONDS", 0.01)
        app.before["fetch"] = lambda _: hanging.wait()
        assert bench.caller(token).admin
        app.people["ada"]["admin"] = False
        hanging.set()
    assert not bench.caller(token).admin

    app.before["fetch"] = time_out
    monkeypatch.setattr(remote_store, "LAST_READING_SECONDS", 0)
    with pytest.raises(Unavailable):
        bench.caller(token)


def test_guesses_at_once_and_under_several_names_stay_below_the_lockout_of_the_app(on_either, app, ada):
    app.guess_limit, names = (
        GuessLimit(5, 30 * MINUTE),
        ["ada", " ada ", "ada@example.com", "ADA@example.com"],
    )

    at_once(12, lambda n: on_either.sign_in(names[n % 4], f"guess-{n}"))
    on_either.now += 29 * MINUTE
    assert isinstance(on_either.sign_in("ada"), Throttled)
    assert app.guesses["ada"] == 4

    on_either.now += 2 * MINUTE
    assert on_either.signs_in("ada")


def test_the_limit_on_guesses_is_the_same_for_a_name_that_nobody_has(bench, app, ada):
    app.guess_limit = GuessLimit(3, None)

    answers = {name: [bench.sign_in(name, "guess") for _ in range(3)] for name in ("ada", "nobody")}

    assert answers["ada"] == answers["nobody"] == [WrongPassword(), WrongPassword(), Throttled(DAY)]
    assert bench.sign_in(ada.email, "guess") == WrongPassword()
    assert bench.confirm(bench.mailed_token(ada)) == Changed()
    assert isinstance(bench.sign_in("ada", NEW_PASSWORD), SignedIn)


def test_without_a_limit_of_the_apps_ours_holds_for_guesses_at_once(bench, app, ada):
    at_once(16, lambda n: bench.sign_in("ada", f"guess-{n}"))

    assert app.guesses["ada"] == bench.services.settings.sign_in_attempts


def test_an_empty_password_is_never_passed_on(bench, app):
    app.add("ada", password="")

    assert (bench.sign_in("ada", ""), app.guesses["ada"]) == (WrongPassword(), 0)


def test_a_privileged_account_gets_a_link_only_from_an_admin(bench, app):
    root = app.add("root", privileged="in the admins' group")
    app.add("no-address", email=None, privileged="our own")

    for typed in (root.email, "root", "no-address"):
        bench.ask(typed, RequestType.RESET_BY_NAME)
    assert (bench.mail(), bench.rows("help_requests"), bench.rows("audit_events")) == ([], 0, 0)

    bench.run(admin_resets.mail_link, "root")
    assert reset_password.find_link(bench.services, Purpose.RESET, bench.tokens()["root"])
