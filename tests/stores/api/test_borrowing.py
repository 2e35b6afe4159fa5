"""A SQL preset that borrows a sign-out and a check from the app's API."""

import json

import pytest

from sparekey.core.caveats import Caveat
from sparekey.core.errors import Problem, Unavailable, WriteFailed
from sparekey.flows.outcomes import Changed
from sparekey.flows.reset_password import confirm_reset
from sparekey.passwords.writers import argon2id
from sparekey.stores.protocol import Depth
from tests.rig.apps import ORIGIN, ask, mailed_token
from tests.rig.attaching import Store
from tests.rig.sample_api import TOKEN
from tests.rig.service import NEW_PASSWORD, PASSWORD

pytestmark = pytest.mark.slow

SCRIPT = """CREATE TABLE users (id integer PRIMARY KEY, username text, email text, password_hash text);
INSERT INTO users VALUES (2, 'ada', 'ada@example.com', :hash)"""


@pytest.fixture
def database(app, tmp_path):
    """The sample app's database, attached with both requests borrowed."""
    made = Store(tmp_path, SCRIPT, hash=argon2id(PASSWORD, 19456, 2))
    table = {
        "table": "users",
        "columns": {each: each for each in ("id", "username", "email", "password_hash")},
    }
    preset = table | app.preset(url=app.url, borrow=["check", "sign_out"])
    (own := tmp_path / "own.yaml").write_text(json.dumps(preset))
    made.shown = made.attach("--preset", str(own), "--prove", "ada", password=PASSWORD)
    made.set(accounts_token=TOKEN)
    app.sessions["adas"] = 2
    return made


def test_attach_shows_the_requests_and_names_the_token_that_they_need(app, database):
    assert f"DELETE /users/{{id}}/sessions to {app.url}" in database.shown
    assert "SPAREKEY_ACCOUNTS_TOKEN" in database.shown
    database.set(accounts_token="")
    with pytest.raises(Problem, match="needs an admin's token"):
        database.opened()


def test_a_reset_signs_out_by_the_api_writes_the_hash_and_signs_in(app, database):
    app.passwords[2], mark = NEW_PASSWORD, len(app.calls)

    assert database.reset(NEW_PASSWORD) == Changed(None)

    assert ([call.kind for call in app.calls[mark:]], app.sessions) == (["sign_out", "login", "logout"], {})
    assert database.signs_in("ada", NEW_PASSWORD)
    with database.opened() as services:
        assert Caveat.SESSIONS not in services.accounts.caveats()


@pytest.mark.parametrize(
    ("failing", "error"), [(None, WriteFailed), ("sign_out", Unavailable), ("login", Unavailable)]
)
def test_a_failed_request_leaves_the_old_hash_and_a_good_link(app, database, failing, error):
    app.fault, before = lambda call: call.kind == failing and (503, {}), database.sql("SELECT * FROM users")
    with database.opened() as services:
        ask(services, "ada@example.com")
        with pytest.raises(error):
            confirm_reset(services, ORIGIN, token := mailed_token(services, "ada"), NEW_PASSWORD)
        assert database.sql("SELECT * FROM users") == before

        app.fault, app.passwords[2] = lambda call: None, NEW_PASSWORD
        assert confirm_reset(services, ORIGIN, token, NEW_PASSWORD) == Changed(None)


def test_a_forced_reset_signs_out_too_and_keeps_its_undo(app, database):
    with database.locked_out("ada"):
        assert (app.sessions, database.signs_in("ada", PASSWORD)) == ({}, False)

    assert database.signs_in("ada", PASSWORD)


def test_doctor_names_a_token_that_has_expired(database):
    database.set(accounts_token="outdated")

    with database.opened() as services:
        (failure,) = (
            each for each in services.accounts.diagnose(Depth.EVERY_ACCOUNT) if each.status == "failed"
        )

    assert "does not take ACCOUNTS_TOKEN" in failure.detail
