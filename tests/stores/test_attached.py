"""Living beside an app, which goes on changing and locking its own database."""

import uuid
from contextlib import closing, contextmanager

import pytest
import sqlalchemy as sa

from sparekey.broker.requests import RequestType
from sparekey.core.errors import Unavailable, Unsupported
from sparekey.core.links import Purpose
from sparekey.flows.admin_accounts import add_account, set_active, set_address, set_admin
from sparekey.flows.admin_resets import make_link
from sparekey.flows.bulk import drafts, job_actions
from sparekey.flows.change_password import change_password
from sparekey.flows.outcomes import BadLink, Changed, Done, SignedIn, WrongPassword
from sparekey.flows.registration import register
from sparekey.flows.reset_password import confirm_activation, confirm_reset, find_link
from sparekey.flows.sign_in import recognise, sign_in, sign_out
from tests.rig import logins
from tests.rig.apps import APPS, ORIGIN, ask, mailed_token, queued, warnings_of
from tests.rig.service import NEW_PASSWORD, PASSWORD

NAME, ADDRESS = "annotator1", "annotator1@example.com"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("sparekey.stores.sql.database.LOCK_WAIT_SECONDS", 0.2)


@contextmanager
def our_commit_failing(services):
    """The app's database has committed by then, so this is also what a crash leaves behind."""
    with services.db.write() as connection:
        connection.exec_driver_sql("CREATE TABLE trap (key REFERENCES guesses DEFERRABLE INITIALLY DEFERRED)")
        connection.exec_driver_sql(
            "CREATE TRIGGER spring AFTER INSERT ON audit_events BEGIN INSERT INTO trap VALUES ('none'); END"
        )
    with pytest.raises(sa.exc.IntegrityError):
        yield
    services.db.close()
    services.db.run(sa.text("DROP TRIGGER spring"))


def add_session(app, token, expires="2099-01-01T00:00:00.123456789Z"):
    row = (str(uuid.uuid4()), app.row(NAME)["id"], token, expires, "2026-01-05T09:30:00+00:00")
    app.sql("INSERT INTO sessions (id, user_id, token, expires_at, created_at) VALUES (?, ?, ?, ?, ?)", *row)


@pytest.mark.parametrize("kind", APPS)
def test_a_password_or_address_changed_by_the_app_voids_links_and_sessions(attached, kind):
    app, services = attached(kind)

    for change in ({app.hash_column: app.row("wide")[app.hash_column]}, {"email": "moved@example.com"}):
        link = make_link(services, ORIGIN, NAME).token
        session = services.sessions.open(Purpose.LOGIN, services.accounts.by_name(NAME), 600)
        assert find_link(services, Purpose.RESET, link)
        assert recognise(services, Purpose.LOGIN, session)

        app.set(NAME, **change)

        assert confirm_reset(services, ORIGIN, link, NEW_PASSWORD) == BadLink()
        assert recognise(services, Purpose.LOGIN, session) is None


@pytest.mark.parametrize("kind", APPS)
def test_a_crash_after_the_apps_commit_leaves_the_reset_link_dead(attached, kind):
    _, services = attached(kind)
    link = make_link(services, ORIGIN, NAME).token

    with our_commit_failing(services):
        confirm_reset(services, ORIGIN, link, NEW_PASSWORD)

    assert confirm_reset(services, ORIGIN, link, "a-second-try-at-it") == BadLink()
    assert isinstance(sign_in(services, ORIGIN, NAME, NEW_PASSWORD), SignedIn)


def test_a_crash_after_the_apps_commit_leaves_the_activation_link_dead(attached):
    app, services = attached("crudauth", registration="invite")
    register(services, ORIGIN, "ada", "ada@example.com", PASSWORD)
    link = mailed_token(services, "ada")

    with our_commit_failing(services):
        confirm_activation(services, ORIGIN, link, None)

    assert app.row("ada")["is_active"]
    assert confirm_activation(services, ORIGIN, link, NEW_PASSWORD) == BadLink()


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize(
    ("server", "hold"),
    [
        ("sqlite", "SELECT * FROM users"),
        ("sqlite", "UPDATE users SET email = email"),
        ("postgres", "UPDATE users SET email = email"),
        ("postgres", "LOCK TABLE users"),
    ],
    indirect=["server"],
)
def test_a_store_that_the_app_has_locked_keeps_the_link_good_and_the_app_unharmed(attached, server, hold):
    app, services = attached("rpodder", server)
    link, before = make_link(services, ORIGIN, NAME).token, app.snapshot()

    with closing(app.connect()) as theirs:
        theirs.execute("BEGIN")
        theirs.execute(hold)
        with pytest.raises(Unavailable, match="lock"):
            confirm_reset(services, ORIGIN, link, NEW_PASSWORD)

    app.set(NAME, email=ADDRESS)
    assert not app.changes_since(before)
    assert confirm_reset(services, ORIGIN, link, NEW_PASSWORD) == Changed()


def test_rpodders_sessions_are_honoured_and_its_links_are_not(attached, server):
    app, services = attached("rpodder", server)
    for token in ("reset-1", "activate-1", "sso-1", "other-1"):
        add_session(app, token)
    add_session(app, "expired-1", "2020-01-01T00:00:00+00:00")

    for token in ("reset-1", "activate-1", "expired-1", "unknown"):
        assert recognise(services, Purpose.LOGIN, token) is None
        assert confirm_reset(services, ORIGIN, token, NEW_PASSWORD) == BadLink()
    assert recognise(services, Purpose.LOGIN, "sso-1").sso
    caller = recognise(services, Purpose.LOGIN, "sample-login-0")
    assert (caller.username, caller.admin, caller.sso) == (NAME, True, False)

    def tokens():
        return {
            row["token"] for row in app.sql("SELECT * FROM sessions WHERE user_id = ?", caller.account_id)
        }

    assert change_password(services, ORIGIN, caller, PASSWORD, NEW_PASSWORD) == Changed()
    assert tokens() == {"sample-login-0", "activate-1"}
    sign_out(services, ORIGIN, recognise(services, Purpose.LOGIN, "sample-login-0"))
    assert tokens() == {"activate-1"}
    app.set("Zoë", is_active=False)
    assert recognise(services, Purpose.LOGIN, "sample-login-1") is None


def test_two_accounts_that_share_an_address_get_one_mail_each(attached, server):
    app, services = attached("django", server)
    app.set("wide", email=ADDRESS.upper())

    ask(services, ADDRESS)
    ask(services, ADDRESS)

    assert queued(services, NAME) == queued(services, "wide") == ["reset"]
    assert confirm_reset(services, ORIGIN, mailed_token(services, "wide"), NEW_PASSWORD) == Changed()
    assert find_link(services, Purpose.RESET, mailed_token(services, NAME)).account.username == NAME


def test_a_stored_hash_that_costs_too_much_is_a_wrong_password_and_can_be_reset(attached):
    app, services = attached("rpodder")
    stored = app.row(NAME)["password_hash"]

    for cost in ("m=4194304,t=2", "m=19456,t=2147483648"):
        app.set(NAME, password_hash=stored.replace("m=19456,t=2", cost))
        assert sign_in(services, ORIGIN, NAME, PASSWORD) == WrongPassword()

    assert confirm_reset(services, ORIGIN, make_link(services, ORIGIN, NAME).token, NEW_PASSWORD) == Changed()


@pytest.mark.parametrize("kind", ["rpodder", "crudauth", "django"])
def test_registering_and_inviting_make_accounts_that_are_inactive_until_their_link(attached, kind, server):
    app, services = attached(kind, server, registration="invite")
    assert register(services, ORIGIN, "stranger", "ada@example.com", "not-the-owners-93") == Done()
    assert register(services, ORIGIN, "ada", "ada@example.com", PASSWORD) == Done()
    assert add_account(services, ORIGIN, "bo", "bo@example.com", None).mailed

    for name, password in (("ada", None), ("bo", PASSWORD)):
        assert not app.row(name)["is_active"]
        assert confirm_activation(services, ORIGIN, mailed_token(services, name), password) == Changed()
        assert app.row(name)["is_active"]
        assert app.row(name).get("email_verified", True)
        assert isinstance(sign_in(services, ORIGIN, name, PASSWORD), SignedIn)


def test_crudauth_finds_the_address_that_we_store_and_sees_it_unverified(attached):
    app, services = attached("crudauth")
    ask(services, ADDRESS, RequestType.ACTIVATION)
    confirm_activation(services, ORIGIN, mailed_token(services, NAME), None)
    assert app.row(NAME)["email_verified"]

    set_address(services, ORIGIN, NAME, "Moved@Example.com")

    assert not app.row(NAME)["email_verified"]
    assert logins.accepts(app, "Moved@Example.com", PASSWORD) == [True]


def test_a_deactivated_account_does_not_inherit_a_registration_by_a_reused_id(attached):
    app, services = attached("crudauth", registration="invite")
    register(services, ORIGIN, "ada", "ada@example.com", PASSWORD)
    reused = app.row("ada")["id"]
    app.sql("DELETE FROM users WHERE id = ?", reused)
    app.set(NAME, is_active=False, id=reused)

    ask(services, ADDRESS)

    assert queued(services, NAME) == []


def test_what_potato_cannot_hold_is_refused_by_name(attached):
    app, services = attached("potato", registration="invite")
    before = app.snapshot()

    assert "REGISTRATION=invite has no effect" in warnings_of(services)[-1]
    with pytest.raises(Unsupported, match="potato store cannot activate"):
        register(services, ORIGIN, "ada", "ada@example.com", PASSWORD)
    with pytest.raises(Unsupported, match="potato store cannot activate"):
        set_active(services, ORIGIN, NAME, False)
    with pytest.raises(Unsupported, match="potato store cannot promote"):
        set_admin(services, ORIGIN, NAME, True)
    assert not app.changes_since(before)


@pytest.mark.parametrize("address", [ADDRESS, "free@example.com"])
def test_no_name_is_registered_that_would_be_anothers_folder_in_potato(attached, address):
    _, services = attached("potato", registration="open")

    for name in ("x/../annotator1", "..", "a\\b", "anno\u200btator1", "x" * 201):
        with pytest.raises(Unsupported, match="A username in Potato"):
            register(services, ORIGIN, name, address, PASSWORD)


def test_potato_takes_registered_and_invited_users(attached, server):
    app, services = attached("potato", server, registration="open")

    assert register(services, ORIGIN, "ada", None, PASSWORD) == Done()
    assert add_account(services, ORIGIN, "bo", "bo@example.com", None).mailed
    assert logins.accepts(app, "bo", PASSWORD) == [False]
    assert confirm_activation(services, ORIGIN, mailed_token(services, "bo"), PASSWORD) == Changed()

    assert logins.accepts(app, "ada", PASSWORD) == logins.accepts(app, "bo", PASSWORD) == [True]


@pytest.mark.parametrize("kind", APPS)
def test_a_forced_bulk_reset_stops_every_password_and_spares_sso(attached, kind, server):
    app, services = attached(kind, server)
    before = app.snapshot()

    job_actions.start_job(services, ORIGIN, drafts.draft_all(services, ORIGIN, drafts.Options(force=True)).id)

    locked = {name for _, name, column in app.changes_since(before) if column == app.hash_column}
    assert locked == {name for _, name, column in before if column == app.hash_column} - {"sso_only"}
    assert not services.accounts.by_name(NAME).sso_only
    assert recognise(services, Purpose.LOGIN, "sample-login-0") is None
    assert confirm_reset(services, ORIGIN, mailed_token(services, NAME), NEW_PASSWORD) == Changed()
