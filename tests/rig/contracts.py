"""What the tests of the route families share."""

import secrets
from http.cookies import SimpleCookie

from sparekey.core.links import Purpose
from sparekey.storage.sessions import key_of

FOREIGN_ORIGINS = [
    {"Origin": "https://evil.example"},
    {"Origin": "null"},
    {"Sec-Fetch-Site": "cross-site"},
    {"Sec-Fetch-Site": "same-site", "Origin": "https://sibling.example.com"},
]


def answer(response):
    return response.status_code, response.json()


def refusal(response, key="error"):
    """The status of an error that has the shape of its family."""
    assert list(response.json()) == [key], response.text
    assert response.json()[key]
    return response.status_code


def cookies_of(response):
    return SimpleCookie("\n".join(response.headers.get_list("set-cookie")))


def newcomer():
    name = f"sample-{secrets.token_hex(5)}"
    return name, f"{name}@example.com"


def hand_off(service, username):
    """A client with a session that was opened through SSO."""
    given = service.admin.post(f"/api/admin/users/{username}/sso-session").json()
    cookies = {"session_id": given["session_id"]}
    return service.browser(cookies=cookies, headers={"X-CSRF-Token": given["csrf_token"]})


def age(service, token, seconds, purpose=Purpose.LOGIN):
    """Makes a session or a link older."""
    older = "UPDATE sessions SET created_at = created_at - :s, expires_at = expires_at - :s WHERE key = :key"
    assert service.sql(older, s=seconds, key=key_of(purpose, token)) == 1


def events(service, username, **filters):
    """An account's audit trail, oldest first."""
    return service.admin.get("/api/admin/events", params={"username": username, **filters}).json()[::-1]


def waiting(service):
    return {row["username"]: row["reason"] for row in service.admin.get("/api/admin/requests").json()}
