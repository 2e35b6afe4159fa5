"""The routes that Sparekey adds to the three families, but for bulk resets and metrics."""

from datetime import UTC, datetime

from sparekey.core.links import Purpose
from sparekey.core.times import MINUTE
from tests.rig.contracts import age, events, hand_off, newcomer, refusal, waiting
from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.waiting import wait_until

USERS = "/api/admin/users"


def test_health_and_the_api_document_are_public(service):
    assert [service.http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
    paths = service.http.get("/openapi.json").json()["paths"]
    assert {"/password/reset-request", "/api/2/me", "/admin/reset_password", USERS} <= set(paths)


def test_a_new_address_voids_links_and_keeps_sessions(service, inbox):
    ada, (_, address) = service.account(verified=True), newcomer()
    browser, token = service.session(ada.username), service.make_token(ada.username)
    for bad in ({}, {"email": "no address"}):
        assert refusal(service.admin.patch(f"{USERS}/{ada.username}", json=bad)) == 400

    assert service.admin.patch(f"{USERS}/{ada.username}", json={"email": address}).status_code == 200

    assert service.confirm(token).status_code == 400
    assert browser.get("/me").json()["email"] == address
    assert not service.inside.accounts.by_name(ada.username).verified
    service.request_reset(address)
    assert inbox.wait_for(address).link


def test_an_address_can_be_removed(service):
    ada = service.account()

    assert service.admin.patch(f"{USERS}/{ada.username}", json={"email": None}).status_code == 200

    assert service.session(ada.username).get("/me").json()["email"] is None


def test_a_hand_off_gives_a_session_and_a_button_that_works_once(service):
    ada, browser = service.account(), service.browser()
    given = service.admin.post(f"{USERS}/{ada.username}/sso-session").json()
    assert set(given) == {"session_id", "csrf_token", "login_link"}

    assert "<button" in browser.get(given["login_link"]).text
    assert browser.get("/me").status_code == 401
    assert browser.post(given["login_link"]).status_code == 303

    assert browser.get("/me").json()["username"] == ada.username
    assert service.http.post(given["login_link"]).status_code == 400
    assert service.sign_in(ada.username).status_code == 200


def test_a_hand_offs_link_lasts_a_minute(service):
    link = service.admin.post(f"{USERS}/{service.account().username}/sso-session").json()["login_link"]

    age(service, link[-32:], MINUTE, Purpose.HANDOFF)

    assert service.http.post(link).status_code == 400


def test_a_hand_off_activates_the_invited_and_marks_them_sso_only(service):
    name, _ = newcomer()
    service.admin.post(USERS, json={"username": name})
    assert name in waiting(service)

    assert hand_off(service, name).get("/me").status_code == 200

    [user] = service.admin.get(USERS, params={"search": name}).json()
    assert (user["active"], user["sso_only"]) == (True, True)
    assert name not in waiting(service)
    assert refusal(service.admin.post(f"{USERS}/{name}/reset-password")) == 409


def test_a_deactivated_account_gets_no_session_and_no_link(service):
    ada = service.account(active=False)

    assert refusal(service.admin.post(f"{USERS}/{ada.username}/sso-session")) == 409
    assert refusal(service.admin.post(f"{USERS}/{ada.username}/reset-password")) == 409
    assert refusal(service.admin.post("/admin/create_reset_token", json={"username": ada.username})) == 409


def test_deliveries_show_state_and_reply_by_filter_and_page(service, inbox):
    ada = service.account()
    inbox.replies[ada.email] = ["550 No such mailbox"]

    def listed(**filters):
        rows = service.admin.get("/api/admin/deliveries", params={"username": ada.username, **filters})
        return rows.json()

    service.request_reset(ada.email)
    [failed] = wait_until(lambda: listed(state="failed"))
    service.admin.post(f"{USERS}/{ada.username}/reset-password")
    [sent] = wait_until(lambda: listed(state="sent"))

    assert (failed["kind"], failed["email"], failed["reply"][:3]) == ("reset", ada.email, "550")
    assert (sent["kind"], sent["reply"][:3]) == ("admin_reset", "250")
    assert listed() == [sent, failed]
    assert listed(limit=1) == listed(kind="admin_reset") == [sent]
    assert listed(before=sent["id"]) == listed(offset=1) == [failed]
    assert refusal(service.admin.get("/api/admin/deliveries?state=lost")) == 400


def test_the_audit_trail_has_each_event_with_actor_address_and_time(service, inbox):
    start, (name, address), boss = datetime.now(UTC), newcomer(), service.account(admin=True).username
    admin, user = service.session(boss), f"{USERS}/{name}"

    admin.post(USERS, json={"username": name, "email": address, "password": PASSWORD})
    service.sign_in(name, "a-wrong-guess")
    service.session(name).post("/logout")
    service.request_reset(address)
    service.confirm(token := inbox.wait_for(address).token)
    service.make_token(name)
    service.admin.post(f"{user}/password", json={"password": PASSWORD})
    service.admin.post(f"{user}/sso-session")
    admin.patch(user, json={"email": None})
    admin.post(f"{user}/role", json={"is_admin": True})
    admin.post(f"{user}/deactivate")
    admin.post(f"{user}/activate")
    admin.delete(user)

    trail = events(service, name)
    assert [(event["type"], event["actor"]) for event in trail] == [
        ("account_added", boss),
        ("sign_in_failed", "anonymous"),
        ("signed_in", name),
        ("signed_out", name),
        ("reset_requested", "anonymous"),
        ("password_changed", name),
        ("link_made", "api key"),
        ("password_changed", "api key"),
        ("signed_in", "api key"),
        ("address_changed", boss),
        ("role_changed", boss),
        ("account_deactivated", boss),
        ("account_activated", boss),
        ("account_deleted", boss),
    ]
    assert {event["ip"] for event in trail} == {"127.0.0.1"}
    assert all(start <= datetime.fromisoformat(event["time"]) <= datetime.now(UTC) for event in trail)
    assert not any(secret in str(trail) for secret in (token, PASSWORD, NEW_PASSWORD, "a-wrong-guess"))
    by_key = events(service, name, type="password_changed", actor="api key")
    assert [event["details"] for event in by_key] == [{"how": "admin"}]
    assert events(service, name, before=trail[2]["id"], limit=1) == trail[1:2]
