"""rpodder's app passwords, and the sessions that they open."""

import secrets
import uuid

import pytest
import sqlalchemy as sa

from sparekey.core.caveats import Caveat
from sparekey.core.links import Purpose
from sparekey.flows import admin_accounts, admin_resets, reset_password, sign_in
from sparekey.flows.bulk import drafts, job_actions
from tests.rig.apps import ORIGIN, App
from tests.rig.service import NEW_PASSWORD

NAME = "annotator1"


def add_session(app, token):
    row = (
        str(uuid.uuid4()),
        app.row(NAME)["id"],
        token,
        "2999-01-01T00:00:00+00:00",
        "2020-01-01T00:00:00+00:00",
    )
    app.sql("INSERT INTO sessions (id, user_id, token, expires_at, created_at) VALUES (?, ?, ?, ?, ?)", *row)


def add_app_passwords(app):
    app.sql(f"CREATE TABLE app_passwords (user_id {'uuid' if app.on_postgres else 'text'}, secret text)")
    app.sql("INSERT INTO app_passwords SELECT id, 'sample' FROM users")


def has_app_password(app):
    return bool(app.sql("SELECT * FROM app_passwords WHERE user_id = ?", app.row(NAME)["id"]))


RECOVERIES = {
    "reset": lambda services: reset_password.confirm_reset(
        services, ORIGIN, admin_resets.make_link(services, ORIGIN, NAME).token, NEW_PASSWORD
    ),
    "admin": lambda services: admin_resets.set_password(services, ORIGIN, NAME, NEW_PASSWORD),
    "forced": lambda services: job_actions.start_job(
        services, ORIGIN, drafts.draft_list(services, ORIGIN, drafts.Options(True), [NAME]).id
    ),
}


@pytest.mark.parametrize("how", RECOVERIES)
def test_a_recovery_deletes_the_accounts_app_passwords(attached, server, how):
    app, services = attached("rpodder", server)
    add_app_passwords(app)  # After Sparekey has started, as an upgrade of rpodder would.

    RECOVERIES[how](services)

    assert not has_app_password(app)
    assert len(app.sql("SELECT * FROM app_passwords")) == services.accounts.count() - 1


def test_a_session_from_an_app_password_is_no_sign_in_and_deactivating_ends_the_activation_link(
    attached, server
):
    app, services = attached("rpodder", server)
    for token in ("app-sample", "activate-sample", "sample"):
        add_session(app, token)

    assert sign_in.recognise(services, Purpose.LOGIN, "sample")
    assert sign_in.recognise(services, Purpose.LOGIN, "app-sample") is None
    admin_accounts.set_active(services, ORIGIN, NAME, False, even_last_admin=True)
    assert app.sql("SELECT * FROM sessions WHERE user_id = ?", app.row(NAME)["id"]) == []


def test_without_the_grant_the_reset_works_and_says_so_and_doctors_grant_mends_it(
    install, postgres, tmp_path
):
    app, role = App("rpodder", tmp_path, postgres), f"sample_{secrets.token_hex(4)}"
    add_app_passwords(app)
    app.sql(f"CREATE ROLE {role} LOGIN; GRANT SELECT, UPDATE, DELETE ON users, sessions TO {role}")
    url = sa.make_url(app.url).set(username=role).render_as_string()
    service = install(accounts_kind="rpodder", accounts_url=url).start()

    assert service.confirm(service.make_token(NAME)).json()["warning"] == Caveat.APP_PASSWORDS.for_owner
    assert "app passwords remain" in service.choose_password(f"/reset/{service.make_token(NAME)}").text
    assert (
        "App passwords remain"
        in service.admin.post(f"/api/admin/users/{NAME}/password", json={"password": NEW_PASSWORD}).text
    )
    assert has_app_password(app)

    app.sql("GRANT" + service.cli("doctor").stdout.partition("GRANT")[2].partition(";")[0])
    assert "warning" not in service.confirm(service.make_token(NAME)).json()
    assert not has_app_password(app)
