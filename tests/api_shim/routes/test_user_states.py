"""The list of users says what the panel says of each, and is no list at all during an outage."""

import json
import sqlite3
from contextlib import closing

from tests.rig.bench import app_store
from tests.rig.contracts import newcomer
from tests.rig.service import PASSWORD


def test_an_invitee_and_a_registration_are_not_listed_as_deactivated(service):
    invited, waiting = (dict(zip(("username", "email"), newcomer(), strict=True)) for _ in "12")
    service.admin.post("/api/admin/users", json={"username": invited["username"]})
    service.http.post("/register", json=waiting | {"password": PASSWORD})
    states = {
        invited["username"]: "invited",
        waiting["username"]: "not_activated",
        service.account(active=False).username: "deactivated",
        service.account().username: "active",
    }

    for listed in (
        service.admin.get("/api/admin/users").json(),
        json.loads(service.cli("users", "list", "--json").stdout),
    ):
        assert {each["username"]: each["state"] for each in listed}.items() >= states.items()


def test_the_list_answers_503_when_the_app_has_renamed_a_column(install, tmp_path):
    site = install(**app_store(tmp_path, "django")).start()
    with closing(sqlite3.connect(tmp_path / "app.db")) as app, app:
        app.execute("ALTER TABLE auth_user RENAME COLUMN email TO mail")

    assert [site.admin.get(f"/api/admin/users{query}").status_code for query in ("", "?limit=5")] == [
        503,
        503,
    ]
