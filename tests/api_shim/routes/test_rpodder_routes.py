"""rpodder's clients and admin scripts work unchanged."""

import json
from contextlib import closing

import pytest

from sparekey.core.account import SSO_ONLY
from sparekey.core.times import MINUTE
from tests.rig.contracts import (
    FOREIGN_ORIGINS,
    age,
    answer,
    cookies_of,
    events,
    hand_off,
    newcomer,
    refusal,
    waiting,
)
from tests.rig.service import NEW_PASSWORD, PASSWORD, SAMPLES, Service
from tests.rig.waiting import wait_until

USERS = "/api/admin/users"
CHANGE = {"old_password": PASSWORD, "new_password": NEW_PASSWORD}
ON_ONE_USER = [
    ("POST", "/password", {"password": NEW_PASSWORD}),
    ("POST", "/reset-password", None),
    ("POST", "/activate", None),
    ("POST", "/deactivate", None),
    ("POST", "/role", {"is_admin": True}),
    ("POST", "/sso-session", None),
    ("PATCH", "", {"email": "sample@example.com"}),
    ("DELETE", "", None),
]


@pytest.fixture(scope="module")
def moved(tmp_path_factory):
    """rpodder's sample, imported: open registration, no SMTP, its policy, and one admin, annotator1."""
    chosen = {"registration": "open", "min_password_length": 4, "block_common_passwords": False}
    with closing(Service(tmp_path_factory.mktemp("rpodder"), **chosen)) as own:
        own.cli("import", SAMPLES / "rpodder.db")
        yield own.start()


def log_in(client, username, password=PASSWORD, **options):
    return client.post(f"/api/2/auth/{username}/login.json", auth=(username, password), **options)


def session(service, username):
    """Like rpodder's clients, it has one cookie and no CSRF token."""
    return service.browser(
        cookies={"sessionid": cookies_of(log_in(service.http, username))["sessionid"].value}
    )


def register(service, username, email, password=PASSWORD):
    body = {"username": username, "email": email, "password": password}
    return service.http.post("/api/2/register", json=body)


def confirm(service, token, password=NEW_PASSWORD):
    return service.http.post("/api/2/password-reset/confirm", json={"token": token, "new_password": password})


def test_basic_credentials_open_a_session(service):
    ada, browser = service.account(), service.browser()

    cookies = cookies_of(log_in(browser, ada.username.upper()))

    assert cookies["sessionid"].value == cookies["session_id"].value
    assert (cookies["sessionid"]["httponly"], cookies["sessionid"]["samesite"].lower()) == (True, "lax")
    assert answer(browser.get("/api/2/me")) == (200, {**ada._asdict(), "is_admin": False, "is_active": True})


@pytest.mark.parametrize("verb", ["login", "logout"])
def test_missing_or_wrong_credentials_are_refused(service, verb):
    ada, bob = service.account(), service.account()
    path = f"/api/2/auth/{ada.username}/{verb}.json"

    assert service.http.post(path).headers["www-authenticate"].startswith("Basic ")
    for credentials in (None, (ada.username, NEW_PASSWORD), (bob.username, PASSWORD)):
        assert refusal(service.http.post(path, auth=credentials)) == 401
    for header in (b"Basic !!!", b"Basic /w==", b"Basic \xff", b"Digest x"):
        assert refusal(service.http.post(path, headers={b"Authorization": header})) == 401


def test_logging_out_leaves_no_session(service):
    ada = service.account()
    path, browser = f"/api/2/auth/{ada.username}/logout.json", session(service, ada.username)
    copy = service.browser(cookies=dict(browser.cookies))

    assert browser.post(path).status_code == 200
    assert service.http.post(path, auth=(ada.username, PASSWORD)).status_code == 200

    assert refusal(copy.get("/api/2/me")) == 401
    account_id = service.inside.accounts.by_name(ada.username).id
    assert service.sql("SELECT key FROM sessions WHERE account_id = :id", id=account_id) == []


def test_a_change_needs_the_old_password_and_ends_the_other_sessions(service):
    ada = service.account()
    here, there = session(service, ada.username), session(service, ada.username)
    assert refusal(service.http.post("/api/2/me/password", json=CHANGE)) == 401
    for old in ({}, {"old_password": None}, {"old_password": ""}, {"old_password": NEW_PASSWORD}):
        assert refusal(here.post("/api/2/me/password", json={"new_password": NEW_PASSWORD, **old})) == 403
    assert refusal(here.post("/api/2/me/password", json=CHANGE | {"new_password": "abc"})) == 400

    assert answer(here.post("/api/2/me/password", json=CHANGE)) == (200, {"status": "password changed"})

    assert [client.get("/api/2/me").status_code for client in (here, there)] == [200, 401]
    assert log_in(service.http, ada.username, NEW_PASSWORD).status_code == 200


@pytest.mark.parametrize("password_hash", [None, SSO_ONLY])
def test_only_a_fresh_sso_session_may_leave_the_old_password_out(service, password_hash):
    ada = service.account(password_hash=password_hash)
    fresh, stale = hand_off(service, ada.username), hand_off(service, ada.username)
    age(service, stale.cookies["session_id"], 11 * MINUTE)

    assert refusal(stale.post("/api/2/me/password", json={"new_password": NEW_PASSWORD})) == 403
    assert fresh.post("/api/2/me/password", json={"new_password": NEW_PASSWORD}).status_code == 200
    assert log_in(service.http, ada.username, NEW_PASSWORD).status_code == 200


@pytest.mark.parametrize("headers", FOREIGN_ORIGINS)
def test_a_cookie_does_nothing_for_another_site(service, headers):
    ada = service.account(admin=True)
    browser = session(service, ada.username)

    assert refusal(browser.post("/api/2/me/password", json=CHANGE, headers=headers)) == 403
    assert refusal(browser.post(f"/api/2/auth/{ada.username}/logout.json", headers=headers)) == 403
    assert refusal(browser.post(f"{USERS}/{ada.username}/deactivate", headers=headers)) == 403
    assert refusal(log_in(service.http, ada.username, headers=headers)) == 403
    assert browser.get("/api/2/me", headers={"Origin": service.url}).status_code == 200


def test_a_reset_by_mail(service, inbox):
    ada = service.account()
    for address in (newcomer()[1], "no address", ada.email):
        response = service.http.post("/api/2/password-reset", json={"email": address})
        assert answer(response) == (200, {"status": "if the email exists, a reset link was sent"})
    token = inbox.wait_for(ada.email).token
    assert 'name="confirm_password"' in service.http.get("/reset-password", params={"token": token}).text
    assert refusal(confirm(service, token, "abc")) == 400

    assert answer(confirm(service, token)) == (200, {"status": "password reset"})

    assert refusal(confirm(service, token)) == 404
    assert log_in(service.http, ada.username, NEW_PASSWORD).status_code == 200


@pytest.mark.parametrize(
    "path", ["/api/2/password-reset", "/api/2/password-reset/confirm", "/api/2/register"]
)
@pytest.mark.parametrize("body", [b"", b"{}", b"[]", b"{", b'{"email": 1}'])
def test_a_bad_body_is_a_400(service, path, body):
    assert refusal(service.http.post(path, content=body, headers={"Content-Type": "application/json"})) == 400


def test_under_invite_the_activation_page_asks_for_a_password_and_only_its_form_activates(service, inbox):
    name, address = newcomer()
    assert refusal(register(service, name, "")) == 400
    assert answer(register(service, name, address)) == (201, {"status": "pending_activation"})
    mail = inbox.wait_for(address, "Activate")

    assert 'type="password"' in service.http.get("/api/2/activate", params={"token": mail.token}).text
    assert service.http.post(mail.link).status_code == 400
    assert log_in(service.http, name).status_code == 401
    assert service.choose_password(mail.link).status_code == 200

    assert log_in(service.http, name).status_code == 401
    assert log_in(service.http, name, NEW_PASSWORD).status_code == 200


def test_a_taken_name_is_told_and_a_taken_address_is_not(service):
    ada, (name, free_address) = service.account(), newcomer()

    assert refusal(register(service, ada.username.upper(), free_address)) == 409
    assert answer(register(service, name, ada.email)) == (201, {"status": "pending_activation"})
    assert refusal(register(service, name, free_address)) == 409


def test_under_open_an_account_is_active_at_once_and_no_admin(moved):
    name, _ = newcomer()
    assert refusal(register(moved, name, None, "abc")) == 400

    assert answer(register(moved, name, None, "1234")) == (201, {"status": "active"})

    assert log_in(browser := moved.browser(), name, "1234").status_code == 200
    assert browser.get("/api/2/me").json()["is_admin"] is False


def test_every_imported_user_signs_in(moved):
    for user in json.loads((SAMPLES / "passwords.json").read_text()):
        assert log_in(moved.http, user["username"], user["password"]).status_code == 200
        assert moved.sign_in(user["email"], user["password"]).status_code == 200


def test_admin_routes_refuse_strangers_and_ordinary_users(service):
    ada = service.account()
    user, wrong_key = session(service, ada.username), service.browser(headers={"X-API-Key": "wrong"})
    calls = [(method, f"{USERS}/{ada.username}{tail}", body) for method, tail, body in ON_ONE_USER]
    calls += [("GET", f"/api/admin/{name}", None) for name in ("users", "events", "deliveries", "requests")]

    for method, path, body in [*calls, ("POST", USERS, {"username": "sample"})]:
        clients = service.http, wrong_key, user
        assert [refusal(each.request(method, path, json=body)) for each in clients] == [401, 401, 403], path


@pytest.mark.parametrize(("method", "tail", "body"), ON_ONE_USER)
def test_an_unknown_user_is_a_404(service, method, tail, body):
    assert refusal(service.admin.request(method, f"{USERS}/{newcomer()[0]}{tail}", json=body)) == 404


def test_users_are_listed_whole_or_by_the_page(service):
    people = service.accounts(3)
    rows = [
        {
            **one._asdict(),
            "active": True,
            "is_admin": False,
            "sso_only": False,
            "locked": False,
            "state": "active",
        }
        for one in people
    ]
    prefix = people[0].username.rpartition("-")[0]

    page = service.admin.get(USERS, params={"search": prefix, "offset": 1, "limit": 1})

    assert (page.json(), page.headers["x-total-count"]) == (rows[1:2], "3")
    assert [row for row in service.admin.get(USERS).json() if row["username"].startswith(prefix)] == rows
    assert service.admin.get(USERS, params={"search": newcomer()[0]}).json() == []
    assert refusal(service.admin.get(USERS, params={"limit": 0})) == 400


def test_an_admins_session_adds_a_user(service):
    admin, (name, address) = session(service, service.account(admin=True).username), newcomer()
    new = {"username": name, "email": address, "password": PASSWORD}
    for fault in ({"password": "abc"}, {"email": "no address"}, {"username": " "}):
        assert refusal(admin.post(USERS, json=new | fault)) == 400

    assert admin.post(USERS, json=new).status_code == 201

    assert log_in(service.http, name).status_code == 200
    assert refusal(admin.post(USERS, json=new)) == 409


def test_a_user_without_a_password_is_invited_and_can_be_invited_again(service, inbox):
    name, address = newcomer()
    assert service.admin.post(USERS, json={"username": name, "email": address}).status_code == 201
    first = inbox.wait_for(address, "invited").link

    service.admin.post(f"{USERS}/{name}/reset-password")

    second = inbox.wait_for(address, "invited").link
    assert [service.choose_password(link).status_code for link in (first, second)] == [400, 200]
    assert log_in(service.http, name, NEW_PASSWORD).status_code == 200


def test_an_admin_mails_a_link_to_whoever_has_an_address(service, inbox):
    ada, bob = service.account(), service.account(email=None)

    sent = service.admin.post(f"{USERS}/{ada.username}/reset-password")

    assert answer(sent) == (200, {"status": "reset email sent"})
    assert confirm(service, inbox.wait_for(ada.email, "choose a new").token).status_code == 200
    assert refusal(service.admin.post(f"{USERS}/{bob.username}/reset-password")) == 400


def test_setting_a_password_needs_neither_address_nor_smtp(moved):
    ada = moved.account(email=None)
    old = session(moved, ada.username)
    assert refusal(moved.admin.post(f"{USERS}/{ada.username}/password", json={"password": "abc"})) == 400

    assert moved.admin.post(f"{USERS}/{ada.username}/password", json={"password": "abcd"}).status_code == 200

    assert log_in(moved.http, ada.username, "abcd").status_code == 200
    assert old.get("/api/2/me").status_code == 401


def test_without_smtp_an_admin_is_told_and_requests_wait(moved):
    ada, (invited, address) = moved.account(), newcomer()
    assert refusal(moved.admin.post(f"{USERS}/{ada.username}/reset-password")) == 409

    moved.admin.post(USERS, json={"username": invited, "email": address})
    assert moved.http.post("/api/2/password-reset", json={"email": ada.email}).status_code == 200

    wait_until(lambda: waiting(moved).items() >= {ada.username: "no_smtp", invited: "no_smtp"}.items())
    assert confirm(moved, moved.make_token(invited)).status_code == 200
    assert log_in(moved.http, invited, NEW_PASSWORD).status_code == 200
    assert invited not in waiting(moved)


def test_deactivation_ends_sessions_and_links_for_good(service):
    ada = service.account()
    browser, token = session(service, ada.username), service.make_token(ada.username)

    assert service.admin.post(f"{USERS}/{ada.username}/deactivate").status_code == 200
    assert log_in(service.http, ada.username).status_code == 401
    for _ in range(2):
        assert service.admin.post(f"{USERS}/{ada.username}/activate").status_code == 200

    assert log_in(service.http, ada.username).status_code == 200
    assert (browser.get("/api/2/me").status_code, confirm(service, token).status_code) == (401, 404)
    assert len(events(service, ada.username, type="account_activated")) == 1


def test_a_role_takes_effect_on_a_running_session(moved):
    ada = moved.account()
    browser, path = session(moved, ada.username), f"{USERS}/{ada.username}/role"
    assert refusal(moved.admin.post(path, json={"is_admin": "false"})) == 400

    for is_admin, status in ((True, 200), (False, 403)):
        assert moved.admin.post(path, json={"is_admin": is_admin}).status_code == 200
        assert browser.get(USERS).status_code == status


def test_a_deleted_users_session_does_not_pass_to_a_namesake(service):
    ada = service.account(f"team/{newcomer()[0]} ü")
    browser = session(service, ada.username)

    assert service.admin.delete(f"{USERS}/{ada.username}").status_code == 200

    assert log_in(service.http, ada.username).status_code == 401
    service.account(ada.username)
    assert browser.get("/api/2/me").status_code == 401


def test_the_last_admin_stays(moved):
    moved.account(admin=True, active=False)

    assert refusal(moved.admin.post(f"{USERS}/annotator1/role", json={"is_admin": False})) == 409
    assert refusal(moved.admin.post(f"{USERS}/annotator1/deactivate")) == 409
    assert refusal(moved.admin.delete(f"{USERS}/annotator1")) == 409
    assert session(moved, "annotator1").get(USERS).status_code == 200


def test_the_pages_are_where_rpodder_has_them(service):
    browser = session(service, service.account().username)
    form = {"current_password": PASSWORD, "password": NEW_PASSWORD, "confirm_password": NEW_PASSWORD}

    assert "Forgot password?" in service.http.get("/login").text
    assert "/forgot-password" in service.http.get("/reset-password").text
    assert 'name="current_password"' in browser.get("/settings").text
    assert browser.post("/settings", data=form).status_code == 403
