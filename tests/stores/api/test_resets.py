"""A reset through an app's API, and a sign-in by it."""

import pytest

from sparekey.core.errors import Unavailable, WriteFailed
from sparekey.flows.admin_resets import make_link
from sparekey.flows.outcomes import BadLink, Changed, SignedIn
from sparekey.flows.reset_password import confirm_reset
from sparekey.flows.sign_in import sign_in
from sparekey.stores.protocol import NewPassword, Reason
from tests.rig.apps import ORIGIN, ask, mailed_token, queued
from tests.rig.sample_api import ADMIN, ADMIN_PASSWORD, RULE, TOKEN
from tests.rig.service import NEW_PASSWORD, PASSWORD

AS_USER = {"accounts_token": None, "accounts_user": ADMIN, "accounts_password": ADMIN_PASSWORD}


def link_for(services, name="ada"):
    ask(services, f"{name}@example.com")
    return mailed_token(services, name)


def test_a_reset_changes_only_the_password_ends_sessions_and_leaves_none_of_its_own(app, connect):
    services, before = connect(app), dict(app.user("ada"))
    app.sessions |= {"adas": before["id"], "bobs": app.user("bob")["id"]}
    token, mark = link_for(services), len(app.calls)

    assert confirm_reset(services, ORIGIN, token, NEW_PASSWORD) == Changed(None)

    assert (app.password_of("ada"), app.user("ada"), list(app.sessions)) == (NEW_PASSWORD, before, ["bobs"])
    kinds = [call.kind for call in app.calls[mark:] if call.kind != "get"]
    assert kinds == ["set", "sign_out", "login", "logout"]
    assert confirm_reset(services, ORIGIN, token, f"{NEW_PASSWORD}-2") == BadLink()
    assert [call for call in app.calls if "cookie" in call.headers] == []
    assert [call for call in app.calls if call.kind == "login" and TOKEN in str(call)] == []


def test_the_apps_refusal_reaches_the_person_and_the_link_stays_good(app, connect):
    token = link_for(services := connect(app))

    assert confirm_reset(services, ORIGIN, token, "plum-banana-canvas-71").message == RULE
    assert confirm_reset(services, ORIGIN, token, NEW_PASSWORD) == Changed(None)


def test_a_password_that_the_app_takes_but_does_not_keep_is_not_reported_as_changed(app, connect):
    token = link_for(services := connect(app))
    app.fault = lambda call: call.kind == "set" and (200, {})

    with pytest.raises(WriteFailed, match="does not let 'ada' in with the new password"):
        confirm_reset(services, ORIGIN, token, NEW_PASSWORD)

    assert "password_changed" not in queued(services, "ada")


@pytest.mark.parametrize("state", ["otp", "locked"])
def test_an_account_that_cannot_finish_a_sign_in_is_no_failure(app, connect, state):
    app.user("ada")[state] = True
    token = link_for(services := connect(app))

    assert confirm_reset(services, ORIGIN, token, NEW_PASSWORD) == Changed(None)
    assert (app.password_of("ada"), app.kinds_since(0)["logout"]) == (NEW_PASSWORD, 0)


@pytest.mark.parametrize(
    "change", [{"mail": "new@example.com"}, {"uuid": "another person"}, {"banned": True}]
)
def test_a_link_ends_when_the_app_changes_its_account(app, connect, change):
    token = link_for(services := connect(app))
    app.user("ada").update(change)

    assert confirm_reset(services, ORIGIN, token, NEW_PASSWORD) == BadLink()


def test_bots_get_no_mail_and_sso_accounts_no_link(app, connect):
    services = connect(app)
    app.add("robot", bot=True), app.add("carol", sso=True)

    ask(services, "robot@example.com"), ask(services, "carol@example.com")

    assert (queued(services, "robot"), queued(services, "carol")) == ([], ["sso_sign_in"])


def test_a_sign_in_makes_the_same_calls_for_an_unknown_name_and_keeps_its_password_back(app, connect):
    check = {
        "request": "POST /login",
        "json": {"name": "{account.name}", "password": "{password}"},
        "wrong": 401,
    }
    store, kinds = connect(app, check=check).accounts, []

    for account in (store.by_name("ada"), None):
        mark = len(app.calls)
        assert not store.check_password(account, "typed-password")
        kinds.append(app.kinds_since(mark))

    assert kinds == [{"get": 1, "login": 1}] * 2
    assert not any(
        text in app.calls[-1].body.decode() for text in ("typed-password", ADMIN, '"ada"', '"bob"')
    )


def test_a_second_factor_keeps_an_admin_out_of_the_panel_but_nobody_else_from_their_account(app, connect):
    services = connect(app)
    app.user("ada")["otp"] = app.user(ADMIN)["otp"] = True

    assert isinstance(sign_in(services, ORIGIN, "ada", PASSWORD), SignedIn)
    assert not services.accounts.check_password(services.accounts.by_name(ADMIN), ADMIN_PASSWORD)


def test_the_admins_session_is_shared_opened_again_when_it_expires_and_ended_at_close(app, connect):
    services = connect(app, AS_USER)
    assert services.accounts.by_name("ada")
    assert services.accounts.by_name("bob")
    app.sessions.clear()

    assert services.accounts.by_name("ada")
    services.close()

    assert (app.kinds_since(0)["login"], app.sessions) == (2, {})


def test_a_wrong_password_of_the_admin_is_not_tried_until_the_app_locks_them_out(app, connect):
    store = connect(app, AS_USER | {"accounts_password": "outdated"}).accounts

    for _ in range(5):
        with pytest.raises(Unavailable, match="Check ACCOUNTS_USER and ACCOUNTS_PASSWORD"):
            store.by_name("ada")

    assert app.kinds_since(0) == {"login": 1}


def test_sessions_do_not_pile_up_for_a_user_who_is_no_admin(app, connect):
    store = connect(app, AS_USER | {"accounts_user": "ada", "accounts_password": PASSWORD}).accounts

    for _ in range(5):
        with pytest.raises(Unavailable, match="not an admin's"):
            store.by_name("bob")

    assert app.kinds_since(0)["login"] == 2


@pytest.mark.parametrize("by_token", [False, True])
def test_sparekey_does_not_lock_itself_out(app, connect, by_token):
    token = {
        "headers": {"Authorization": "Bearer {token}"},
        "owner": {"request": "GET /users/1", "pick": "body.id"},
    }
    services = connect(app, {} if by_token else AS_USER, token=token)
    store = services.accounts

    with pytest.raises(WriteFailed, match="is the admin as whom Sparekey calls the app"):
        store.set_password(store.by_name(ADMIN), NewPassword(NEW_PASSWORD), Reason.FORCED)

    assert app.password_of(ADMIN) == ADMIN_PASSWORD
    assert confirm_reset(services, ORIGIN, make_link(services, ORIGIN, "ada").token, NEW_PASSWORD) == Changed(
        None
    )


def test_a_reset_stands_if_the_preset_says_that_the_app_allows_few_sign_ins(app, connect):
    token = link_for(services := connect(app, limits_sign_ins=True))
    app.fault = lambda call: call.kind == "login" and (429, {})

    assert confirm_reset(services, ORIGIN, token, NEW_PASSWORD) == Changed(None)
    with pytest.raises(Unavailable):
        sign_in(services, ORIGIN, "ada", NEW_PASSWORD)
