"""After a reset, the app's own login takes the new password, and nothing else in the app has changed."""

import asyncio
import shutil
import time
from datetime import UTC, datetime

import pytest

from sparekey.flows.outcomes import Changed
from sparekey.flows.reset_password import confirm_reset
from tests.rig import logins
from tests.rig.apps import APPS, ORIGIN, App, ask, mailed_token
from tests.rig.service import PASSWORD, SAMPLES

NAME, ADDRESS = "annotator1", "annotator1@example.com"
NEW = " ﬁne cre\u0300me 71 "  # which trimming or a wrong normal form would alter
TOUCHED = {
    "potato": {"password_hash", "updated_at"},
    "rpodder": {"password_hash"},
    "crudauth": {"hashed_password", "token_version", "updated_at"},
    "django": {"password"},
}


def check_after_reset(app, before):
    changed = app.changes_since(before)
    assert logins.accepts(app, NAME, NEW, PASSWORD) == [True, False]
    assert app.changes_since(before) == changed, "the app saw a need to rewrite our hash"
    signed_out = {cell for cell in before if cell[:2] == ("sessions", "sample-login-0")}
    assert changed == {(app.table, NAME, column) for column in TOUCHED[app.kind]} | signed_out
    if "updated_at" in TOUCHED[app.kind]:
        column = "updated_at::timestamptz" if app.on_postgres else "updated_at"
        (row,) = app.sql(f"SELECT {column} FROM users WHERE username = ?", NAME)
        when = datetime.fromisoformat(str(row["updated_at"]))
        assert abs(when.replace(tzinfo=when.tzinfo or UTC).timestamp() - time.time()) < 180


@pytest.mark.parametrize("kind", APPS)
def test_a_reset_by_mail_is_accepted_by_the_apps_own_login(kind, install, inbox):
    service = install(smtp_url=inbox.url)
    app, address = App(kind, service.folder), f"annotator1@{kind}.example.com"
    app.set(NAME, email=address)
    before = app.snapshot()
    if kind == "potato":
        service.start("--config", shutil.copy(SAMPLES / "potato_db.yaml", service.folder))
    else:
        service.set(**app.settings)
        service.start()
    signed_in = service.sign_in(NAME)
    assert ("sessionid" in signed_in.cookies) == (kind in ("potato", "crudauth"))
    if kind == "rpodder":
        check_rpodders_cookie(service)

    service.request_reset(address)
    assert service.choose_password(inbox.wait_for(address).link, NEW).status_code == 200

    check_after_reset(app, before)
    for cookie in (f"session_id={signed_in.cookies['session_id']}", "sessionid=sample-login-0"):
        assert service.http.get("/api/2/me", headers={"Cookie": cookie}).status_code == 401


def check_rpodders_cookie(service):
    theirs = {"Cookie": "sessionid=sample-login-0"}
    assert service.http.get("/api/2/me", headers=theirs).json()["username"] == NAME
    assert service.http.get("/api/admin/users", headers=theirs).status_code == 200
    browser = service.browser()
    for step in ("login", "logout"):
        answer = browser.post(f"/api/2/auth/{NAME}/{step}.json", auth=(NAME, PASSWORD))
        assert answer.status_code == 200
        assert not [line for line in answer.headers.get_list("set-cookie") if line.startswith("sessionid=")]


@pytest.mark.parametrize("kind", APPS)
def test_so_is_one_on_postgres(kind, attached, postgres, monkeypatch):
    monkeypatch.setenv("PGTZ", "<+09>-9")
    app, services = attached(kind, postgres, accounts_hash_cost=None, database_url=postgres.database())
    before = app.snapshot()

    ask(services, ADDRESS)
    assert confirm_reset(services, ORIGIN, mailed_token(services, NAME), NEW) == Changed()

    check_after_reset(app, before)


def test_a_reset_ends_the_session_that_crudauth_opened(attached):
    app, services = attached("crudauth")
    ask(services, ADDRESS)

    async def visit_around_the_reset():
        async with logins.crudauth_client(app) as client:
            await client.post("/login", data={"username": NAME, "password": PASSWORD})
            earlier = await client.get("/me")
            confirm_reset(services, ORIGIN, mailed_token(services, NAME), NEW)
            return earlier.status_code, (await client.get("/me")).status_code

    assert asyncio.run(visit_around_the_reset()) == (200, 401)


def test_a_reset_changes_the_hash_that_django_demands_of_a_session(attached):
    app, services = attached("django")
    earlier = logins.django_session(app, NAME)

    ask(services, ADDRESS)
    confirm_reset(services, ORIGIN, mailed_token(services, NAME), NEW)

    assert logins.django_session(app, NAME) != earlier
