"""Keys that are handed out may do only what their scope says."""

import json
import re
import secrets

import pytest

from tests.rig.apps import App
from tests.rig.panel import Page

pytestmark = pytest.mark.slow


def new_key(service, scope):
    name = f"sample-{secrets.token_hex(4)}"
    return name, service.cli("keys", "add", name, "--scope", scope).stdout.split()[-1]


@pytest.mark.parametrize(
    ("scope", "allowed"),
    [
        ("helpdesk", {"GET /api/admin/users", "POST /api/admin/users/{username}/reset-password"}),
        (
            "read",
            {"GET /metrics"}
            | {
                f"GET /api/admin/{path}"
                for path in ("users", "deliveries", "events", "requests", "bulk-resets")
            }
            | {"GET /api/admin/bulk-resets/{job_id}", "GET /api/admin/bulk-resets/{job_id}/report.csv"},
        ),
    ],
)
def test_every_admin_route_but_the_scopes_own_is_403(service, scope, allowed):
    _, key = new_key(service, scope)
    passed = set()
    for path, operations in service.http.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            if {"apiKey": []} in operation.get("security", []):
                for headers in ({"X-API-Key": key}, {"Authorization": f"Bearer {key}"}):
                    answer = service.http.request(
                        method, re.sub("{.*?}", "x", path), headers=headers, json={}
                    )
                    assert answer.status_code in (200, 403, 404)
                    passed |= {f"{method.upper()} {path}"} if answer.status_code != 403 else set()

    assert passed == allowed
    assert service.http.get("/admin/users", headers={"X-API-Key": key}).status_code == 403
    assert service.http.post("/admin/sign-in", data={"key": key}).status_code == 403


def test_a_key_is_named_in_the_audit_trail_stored_as_a_digest_and_revoked_at_once(service, inbox):
    (name, key), ada = new_key(service, "helpdesk"), service.account()
    helpdesk = service.browser(headers={"X-API-Key": key})

    assert helpdesk.post(f"/api/admin/users/{ada.username}/reset-password").json() == {
        "status": "reset email sent"
    }
    assert inbox.wait_for(ada.email).link
    assert (
        service.admin.get("/api/admin/events", params={"username": ada.username}).json()[0]["actor"]
        == f"key:{name}"
    )
    listed = service.cli("keys", "list", "--json").stdout
    assert {each["name"]: each["scope"] for each in json.loads(listed)}[name] == "helpdesk"
    assert key not in listed + service.output + str(service.sql("SELECT * FROM api_keys"))
    assert "already" in service.cli("keys", "add", name, "--scope", "read", check=False).stderr

    service.cli("keys", "revoke", name)
    assert helpdesk.get("/api/admin/users").status_code == 401
    assert "There is no key" in service.cli("keys", "revoke", name, check=False).stderr


def test_an_admin_key_opens_the_panel_of_a_store_without_admins_until_it_is_revoked(install, tmp_path):
    service = install(**App("potato", tmp_path).settings).start()
    (name, key), browser = new_key(service, "admin"), service.browser(follow_redirects=True)

    assert "Overview" in Page(browser.post("/admin/sign-in", data={"key": key})).text
    assert service.http.post(
        "/admin/create_reset_token", headers={"X-API-Key": key}, json={"username": "annotator1"}
    ).is_success

    service.cli("keys", "revoke", name)
    assert browser.get("/admin/users").url.path == "/admin/sign-in"
