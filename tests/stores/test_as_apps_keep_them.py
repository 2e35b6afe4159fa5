"""Stores with the flaws that real ones have."""

from contextlib import closing

import pytest
from django.contrib.auth.hashers import Argon2PasswordHasher

from sparekey.core.errors import Unsupported
from sparekey.flows.admin_accounts import set_active
from sparekey.flows.admin_resets import mail_link, set_password
from sparekey.flows.bulk import drafts
from sparekey.flows.outcomes import Changed
from sparekey.flows.reset_password import confirm_reset
from sparekey.operations.doctor import examine
from tests.rig import logins
from tests.rig.apps import ORIGIN, App, ask, mailed_token, queued
from tests.rig.service import NEW_PASSWORD
from tests.rig.waiting import wait_until


@pytest.mark.parametrize("padding", ["{} ", " {}", "{}\r\n", "{}\t", "{}\xa0"])
def test_a_padded_address_is_found_and_doctor_counts_those_that_are_not(attached, server, padding):
    app, services = attached("django", server)
    app.set("wide", email=padding.format("Ada@example.com"))
    app.set("short", email="bob@example.com; cy@example.com")
    app.set("annotator1", email="di@example.com" + " " * 9)

    ask(services, "ada@example.com")

    assert queued(services, "wide") == ["reset"]
    job = drafts.draft_list(services, ORIGIN, drafts.Options(force=True), ["ada@example.com"])
    assert services.bulk_counts.summary(job).pending == 1
    assert any("No request can reach 2 of" in finding.detail for finding in examine(services.settings))


def test_a_column_that_is_too_narrow_is_named_and_no_sql_reaches_a_person(install, postgres, inbox):
    service = install(smtp_url=inbox.url)
    app = App("django", service.folder, postgres)
    app.sql(
        "UPDATE auth_user SET password = left(password, 64); ALTER TABLE auth_user ALTER password TYPE "
        "varchar(64)"
    )
    service.set(**app.settings)
    told = "`auth_user`.`password` holds 64 characters, but the hash needs 99"

    assert told in service.start().output
    assert f"failed   accounts  {told}" in service.cli("doctor", check=False).stdout
    token = service.make_token("wide")
    answer = service.confirm(token)
    assert (answer.status_code, "auth_user" in answer.text, "tell an administrator" in answer.text) == (
        409,
        False,
        True,
    )
    job = service.start_job([service.inside.accounts.by_name("wide")])
    assert told in wait_until(lambda: service.admin.get(job).json()["waiting_because"])
    assert service.http.get(f"/reset/{token}").status_code == 200


@pytest.mark.parametrize(
    ("kind", "kept", "gone"), [("integer", 0, 1), ("timestamp", None, "2026-01-02 03:04:05")]
)
def test_a_deleted_row_counts_as_deactivated(tmp_path, server, kind, kept, gone):
    app = App("django", tmp_path, server)
    app.sql(f"ALTER TABLE auth_user ADD gone {kind}")
    app.set("wide", gone=gone, email="wide@example.com")
    app.set("short", gone=kept)

    with closing(app.attach(accounts_columns="deleted=gone")) as services:
        ask(services, "wide@example.com")

        assert queued(services, "wide") == []
        assert [services.accounts.by_name(name).active for name in ("wide", "short")] == [False, True]
        with pytest.raises(Unsupported, match="deleted or blocked"):
            set_active(services, ORIGIN, "wide", True)


def test_an_account_without_a_password_resets_only_with_the_setting(tmp_path):
    app = App("django", tmp_path)
    app.set("sso_only", email="ada@example.com")
    with closing(app.attach()) as services:
        assert "PASSWORDLESS_MAY_RESET" in mail_link(services, ORIGIN, "sso_only").message

    with closing(app.attach(passwordless_may_reset=True)) as services:
        ask(services, "ada@example.com")
        assert confirm_reset(services, ORIGIN, mailed_token(services, "sso_only"), NEW_PASSWORD) == Changed()

    assert logins.accepts(app, "sso_only", NEW_PASSWORD) == [True]


def test_djangos_argon2_gets_its_prefix(attached):
    app, services = attached("django", accounts_hash_scheme="argon2id", accounts_hash_cost=None)

    set_password(services, ORIGIN, "wide", NEW_PASSWORD)

    assert Argon2PasswordHasher().verify(NEW_PASSWORD, app.row("wide")["password"])


def test_a_store_may_have_no_addresses(attached):
    _, services = attached("django", accounts_columns="email=")

    assert set_password(services, ORIGIN, "wide", NEW_PASSWORD) == Changed()
    assert services.accounts.by_address("wide@example.com") == []


def test_a_write_that_the_app_drops_is_no_success(attached):
    app, services = attached("django")
    app.sql("CREATE TRIGGER keep BEFORE UPDATE ON auth_user BEGIN SELECT RAISE(IGNORE); END")

    with pytest.raises(Unsupported, match="did not keep the new hash"):
        set_password(services, ORIGIN, "wide", NEW_PASSWORD)
