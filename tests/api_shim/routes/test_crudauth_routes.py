"""CRUDAuth's clients work unchanged."""

from contextlib import closing

import pytest

from sparekey.core.account import SSO_ONLY
from sparekey.core.links import Purpose
from sparekey.core.times import HOUR, MINUTE
from tests.rig.contracts import FOREIGN_ORIGINS, age, answer, cookies_of, hand_off, newcomer, refusal
from tests.rig.service import NEW_PASSWORD, PASSWORD, Service

SENT = 200, {"detail": "If an account exists, a password reset email has been sent."}
BAD_TOKEN = 400, {"detail": "Invalid or expired token"}
CHANGE = {"current_password": PASSWORD, "new_password": NEW_PASSWORD}
FRONTEND = "https://app.example.com"


@pytest.fixture(scope="module")
def behind_https(tmp_path_factory, inbox):
    """Registration is closed here, as it is by default."""
    urls = {"base_url": "https://accounts.example.com", "frontend_url": FRONTEND, "smtp_url": inbox.url}
    with closing(Service(tmp_path_factory.mktemp("https"), **urls)) as own:
        yield own.start()


def bearer(service, username):
    status, body = answer(service.http.post("/token", data={"username": username, "password": PASSWORD}))
    assert (status, body["token_type"]) == (200, "bearer")
    return service.browser(headers={"Authorization": f"Bearer {body['access_token']}"})


def signed_in(*clients):
    return [client.get("/me").status_code == 200 for client in clients]


def token_version(service, username):
    return service.sql("SELECT token_version FROM accounts WHERE username = :name", name=username)[0][0]


def register(service, username, email, password=PASSWORD):
    return service.http.post("/register", json={"username": username, "email": email, "password": password})


def verify(service, token, **more):
    return service.http.post("/email/verify-confirm", json={"token": token, **more})


def test_a_reset_ends_every_session_and_spends_its_token(service, inbox):
    ada = service.account()
    clients = service.session(ada.username), bearer(service, ada.username)
    assert answer(service.request_reset(ada.email, redirect_to="/welcome?a=1")) == SENT
    token = inbox.wait_for(ada.email, "Reset").token

    done = {"detail": "Password reset successfully.", "redirect_to": "/welcome?a=1"}
    assert answer(service.confirm(token)) == (200, done)

    assert answer(service.confirm(token)) == BAD_TOKEN
    assert signed_in(*clients) == [False, False]
    assert token_version(service, ada.username) == 1
    assert service.sign_in(ada.username).status_code == 401
    assert service.sign_in(ada.username, NEW_PASSWORD).status_code == 200
    assert inbox.wait_for(ada.email, "was changed").link is None


@pytest.mark.parametrize("target", [None, "//evil.example", "/\\evil.example", "https://evil.example"])
def test_only_a_relative_redirect_comes_back(service, inbox, target):
    ada = service.account()
    service.request_reset(ada.email, redirect_to=target)

    assert service.confirm(inbox.wait_for(ada.email).token).json() == {
        "detail": "Password reset successfully."
    }


def test_every_kind_of_account_gets_the_same_answer_and_its_own_kind_of_mail(service, inbox):
    deactivated, sso = service.account(active=False), service.account(password_hash=SSO_ONLY)
    without_password, (_, unknown) = service.account(password_hash=""), newcomer()

    for address in (unknown, deactivated.email, sso.email, without_password.email):
        assert answer(service.request_reset(address)) == SENT

    assert inbox.wait_for(sso.email, "How you sign in").link is None
    assert inbox.wait_for(without_password.email, "Reset").link
    service.settle()
    assert inbox.to(unknown) == inbox.to(deactivated.email) == []


def test_a_refused_password_is_a_validation_error_and_leaves_the_token_good(service):
    token = service.make_token(service.account().username)

    status, body = answer(service.confirm(token, "seven77"))

    [fault] = body["detail"]
    assert (status, fault["type"], fault["loc"]) == (422, "string_too_short", ["body", "new_password"])
    assert service.confirm(token).status_code == 200


def test_an_unknown_or_expired_token_is_refused(service):
    token = service.make_token(service.account().username)
    age(service, token, 24 * HOUR, Purpose.RESET)

    assert answer(service.confirm(token)) == answer(service.confirm("x" * 32)) == BAD_TOKEN


@pytest.mark.parametrize(
    ("path", "body", "field"),
    [
        ("/password/reset-request", {}, "email"),
        ("/password/reset-request", {"email": "no address"}, "email"),
        ("/password/reset-request", {"email": ["a@example.com", "b@example.com"]}, "email"),
        ("/password/reset-confirm", {"new_password": PASSWORD}, "token"),
        ("/register", {"username": "sample", "password": PASSWORD}, "email"),
        ("/email/verify-request", {}, "email"),
        ("/email/verify-confirm", {}, "token"),
    ],
)
def test_a_bad_body_names_its_field_and_repeats_no_password(service, path, body, field):
    response = service.http.post(path, json=body)

    assert (response.status_code, response.json()["detail"][0]["loc"]) == (422, ["body", field])
    assert PASSWORD not in response.text


def test_signing_in_by_name_or_address_sets_both_cookies(service):
    ada = service.account(verified=False)

    for typed in (ada.username, f" {ada.email.upper()} "):
        response = service.sign_in(typed)
        session, cookies = response.json(), cookies_of(response)
        assert (session["username"], session["csrf_token"]) == (ada.username, cookies["csrf_token"].value)
        for name in ("session_id", "sessionid"):
            cookie = cookies[name]
            assert (cookie["httponly"], cookie["samesite"].lower(), cookie["secure"]) == (True, "lax", "")
            me = service.http.get("/me", headers={"Cookie": f"{name}={cookie.value}"})
            assert me.json() == {"user_id": session["id"], **ada._asdict(), "is_superuser": False}


def test_the_sign_in_pages_form_gets_a_redirect(service):
    form = {"username": service.account().username, "password": PASSWORD, "next": "/settings"}

    response = service.http.post("/login", data=form)

    assert (response.status_code, response.headers["location"]) == (303, "/settings")


@pytest.mark.parametrize("path", ["/login", "/token"])
def test_every_failure_to_sign_in_looks_alike(service, path):
    attempts = [
        (service.account().username, NEW_PASSWORD),
        (newcomer()[0], PASSWORD),
        (service.account(active=False).username, PASSWORD),
        (service.account(password_hash=SSO_ONLY).username, SSO_ONLY),
        (service.account(password_hash="$2b$12$cut-off").username, "$2b$12$cut-off"),
    ]
    for username, password in attempts:
        response = service.http.post(path, data={"username": username, "password": password})
        assert answer(response) == (401, {"detail": "Incorrect username or password"})
        assert "set-cookie" not in response.headers


def test_a_session_expires_after_two_weeks(service):
    browser = service.session(service.account().username)

    age(service, browser.cookies["session_id"], 336 * HOUR - MINUTE)
    assert signed_in(browser) == [True]
    age(service, browser.cookies["session_id"], MINUTE)
    assert refusal(browser.get("/me"), "detail") == 401


def test_logging_out_ends_that_session_alone(service):
    ada = service.account()
    here, there, token = service.session(ada.username), service.session(ada.username), bearer(service, ada[0])
    copy = service.browser(cookies=dict(here.cookies))

    assert answer(here.post("/logout")) == answer(token.post("/logout")) == (200, {"detail": "Logged out"})

    assert not here.cookies
    assert signed_in(copy, token, there) == [False, False, True]


def test_logging_out_of_a_dead_session_clears_its_cookies_unless_another_site_asks(service):
    response = service.http.post("/logout", headers={"Cookie": "session_id=long-gone"})

    assert answer(response) == (200, {"detail": "Logged out"})
    assert cookies_of(response)["session_id"]["max-age"] == "0"
    assert refusal(service.http.post("/logout", headers=FOREIGN_ORIGINS[0]), "detail") == 403


@pytest.mark.parametrize("path", ["/logout", "/set-password", "/change-password"])
def test_a_cookie_needs_its_csrf_token_and_our_origin(service, path):
    browser = service.session(service.account().username)
    others_token = service.session(service.account().username).headers["X-CSRF-Token"]

    for headers in [{"X-CSRF-Token": others_token}, *FOREIGN_ORIGINS]:
        assert refusal(browser.post(path, json=CHANGE, headers=headers), "detail") == 403
    del browser.headers["X-CSRF-Token"]
    assert refusal(browser.post(path, json=CHANGE), "detail") == 403
    assert signed_in(browser) == [True]


def test_another_site_cannot_sign_a_browser_in(service):
    form = {"username": service.account().username, "password": PASSWORD}

    assert refusal(service.http.post("/login", data=form, headers=FOREIGN_ORIGINS[0]), "detail") == 403


@pytest.mark.parametrize("path", ["/set-password", "/change-password"])
def test_a_stranger_changes_no_password(service, path):
    assert refusal(service.http.post(path, json=CHANGE), "detail") == 401


def test_a_change_keeps_this_session_and_ends_the_others(service, inbox):
    ada = service.account()
    here, there, token = service.session(ada.username), service.session(ada.username), bearer(service, ada[0])
    link = service.make_token(ada.username)
    wrong = here.post("/change-password", json=CHANGE | {"current_password": NEW_PASSWORD})
    assert answer(wrong) == (401, {"detail": "The current password is not correct."})
    assert here.post("/change-password", json=CHANGE | {"new_password": "seven77"}).status_code == 422
    assert refusal(here.post("/set-password", json=CHANGE), "detail") == 400

    assert answer(here.post("/change-password", json=CHANGE)) == (200, {"detail": "Password changed."})

    assert signed_in(here, there, token) == [True, False, False]
    assert token_version(service, ada.username) == 1
    assert answer(service.confirm(link)) == BAD_TOKEN
    assert service.sign_in(ada.username, NEW_PASSWORD).status_code == 200
    inbox.wait_for(ada.email, "was changed")


def test_a_bearer_needs_no_csrf_token_and_dies_with_the_password(service):
    token = bearer(service, service.account().username)

    assert token.post("/change-password", json=CHANGE, headers=FOREIGN_ORIGINS[0]).status_code == 200
    assert signed_in(token) == [False]


def test_a_first_password_needs_a_fresh_sign_in_and_ends_no_session(service):
    ada = service.account(password_hash=SSO_ONLY)
    fresh, stale = hand_off(service, ada.username), hand_off(service, ada.username)
    age(service, stale.cookies["session_id"], 11 * MINUTE)
    assert refusal(stale.post("/set-password", json=CHANGE), "detail") == 403
    assert refusal(fresh.post("/change-password", json=CHANGE), "detail") == 400
    assert fresh.post("/set-password", json={"new_password": "seven77"}).status_code == 422

    assert answer(fresh.post("/set-password", json=CHANGE)) == (200, {"detail": "Password set."})

    assert signed_in(fresh, stale) == [True, True]
    assert service.sign_in(ada.username, NEW_PASSWORD).status_code == 200


def test_a_registration_signs_in_once_its_link_is_used(service, inbox):
    name, address = newcomer()
    assert register(service, name, address, "seven77").status_code == 422
    assert register(service, name, address).status_code == 202
    token = inbox.wait_for(address, "Activate").token
    assert service.sign_in(name).status_code == 401
    assert answer(service.confirm(token)) == BAD_TOKEN

    assert answer(verify(service, token)) == (200, {"detail": "Verified successfully."})

    assert service.sign_in(name).status_code == 200
    assert answer(verify(service, token)) == BAD_TOKEN


def test_a_taken_address_is_told_only_to_its_owner(service, inbox):
    ada, (name, _) = service.account(), newcomer()

    assert answer(register(service, name, ada.email)) == answer(register(service, *newcomer()))

    assert inbox.wait_for(ada.email, "already have an account").link is None
    assert service.sign_in(name).status_code == 401
    assert refusal(register(service, ada.username, newcomer()[1]), "detail") == 422


def test_an_activation_is_sent_again_and_lasts_48_hours(service, inbox):
    name, address = newcomer()
    register(service, name, address)
    first = inbox.wait_for(address, "Activate").token

    again = service.http.post("/email/verify-request", json={"email": address, "redirect_to": "/hello"})

    assert answer(again) == answer(service.http.post("/email/verify-request", json={"email": newcomer()[1]}))
    second = inbox.wait_for(address, "Activate").token
    assert answer(verify(service, first)) == BAD_TOKEN
    age(service, second, 49 * HOUR, Purpose.ACTIVATE)
    assert answer(verify(service, second)) == BAD_TOKEN
    age(service, second, -2 * HOUR, Purpose.ACTIVATE)
    assert answer(verify(service, second)) == (
        200,
        {"detail": "Verified successfully.", "redirect_to": "/hello"},
    )


def test_verifying_an_active_accounts_address_cannot_set_its_password(service, inbox):
    ada = service.account(verified=False)
    service.http.post("/email/verify-request", json={"email": ada.email})

    assert verify(service, inbox.wait_for(ada.email).token, password=NEW_PASSWORD).status_code == 200

    assert service.inside.accounts.by_name(ada.username).verified
    assert service.sign_in(ada.username).status_code == 200


def test_registration_is_closed_by_default(behind_https):
    assert refusal(register(behind_https, *newcomer()), "detail") == 403


def test_under_https_cookies_are_secure_and_the_frontend_may_use_them(behind_https):
    cookies = cookies_of(behind_https.sign_in(behind_https.account().username))
    session = {"Cookie": f"session_id={cookies['session_id'].value}", "Sec-Fetch-Site": "same-site"}

    response = behind_https.http.get("/me", headers=session | {"Origin": FRONTEND})

    assert [cookie["secure"] for cookie in cookies.values()] == [True] * 3
    assert (response.status_code, response.headers["access-control-allow-origin"]) == (200, FRONTEND)
    sibling = behind_https.http.get("/me", headers=session | {"Origin": "https://blog.example.com"})
    assert refusal(sibling, "detail") == 403


def test_mailed_links_lead_to_the_frontend(behind_https, inbox):
    ada = behind_https.account(verified=False)

    behind_https.request_reset(ada.email)
    behind_https.http.post("/email/verify-request", json={"email": ada.email})

    assert inbox.wait_for(ada.email, "Reset").link[:-32] == f"{FRONTEND}/reset-password?token="
    assert inbox.wait_for(ada.email, "Activate").link[:-32] == f"{FRONTEND}/verify-email?token="
