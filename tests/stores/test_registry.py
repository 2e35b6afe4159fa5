"""From the settings to a store, or to a message that says what was expected and what was found."""

import re
from contextlib import closing

import bcrypt
import pytest

from sparekey.core.errors import Problem, Unavailable, Unsupported
from sparekey.flows.admin_accounts import add_account
from sparekey.flows.admin_resets import set_password
from sparekey.stores.abilities import (
    CanActivate,
    CanChangeAddress,
    CanDelete,
    CanPromote,
    CanRegister,
)
from sparekey.stores.hash_store import AccountChange
from tests.rig import logins
from tests.rig.apps import ORIGIN, App, add, services_in, warnings_of
from tests.rig.inbox import free_port
from tests.rig.service import NEW_PASSWORD


@pytest.mark.parametrize(
    ("wrong", "told"),
    [
        ({"accounts_kind": "django"}, "Expected a table `auth_user` .*; found users"),
        (
            {"accounts_kind": "rpodder"},
            "Expected `users` .* to have password_hash, is_admin; found id, email",
        ),
        ({"accounts_kind": "potato", "accounts_table": "user"}, "Expected a table `user` .*; found users"),
        ({"accounts_columns": "email=mail"}, "to have mail; found id, email, username"),
        ({"accounts_columns": "mail=email"}, "has `mail`; expected id, username"),
        ({"accounts_columns": "active=oauth_provider"}, "to be a boolean or an integer; found VARCHAR"),
        ({"accounts_kind": "custom"}, "needs ACCOUNTS_TABLE"),
        ({"accounts_kind": "custom", "accounts_table": "users"}, "column for id, username, password_hash"),
        ({"accounts_hash_scheme": "md5"}, "must be one of argon2id, .*; found md5"),
        (
            {"accounts_url": "oracle://app:sample-secret@db/app"},
            "start with sqlite:///, .*; found oracle://.$",
        ),
        ({"accounts_url": "host=db password=sample-secret"}, "found no such start"),
    ],
)
def test_a_wrong_setting_stops_start_up_with_expected_and_found(tmp_path, wrong, told):
    app = App("crudauth", tmp_path)
    before = app.snapshot()

    with pytest.raises(Problem, match=told):
        app.attach(accounts_hash_cost=None, **wrong)

    assert not app.changes_since(before)


def test_the_command_says_so_in_one_line_and_makes_no_database(install):
    service = install(accounts_kind="django", accounts_url="sqlite:///typo.db")

    done = service.cli("up", "--port", service.port, check=False)

    assert done.returncode == 1
    assert re.fullmatch(r"sparekey: Expected ACCOUNTS_URL .*; found no file at .*typo.db.\n", done.stderr)
    assert not (service.folder / "typo.db").exists()


def test_a_server_that_is_down_is_named_without_its_password(tmp_path):
    url = f"postgresql://app:sample-secret@127.0.0.1:{free_port()}/app"

    with pytest.raises(Unavailable, match=r"app:\*\*\*@127.0.0.1.* failed: .*refused"):
        services_in(tmp_path, accounts_kind="django", accounts_url=url)


def test_the_apps_database_is_never_taken_for_our_own(tmp_path, server):
    app = App("django", tmp_path, server)
    before = app.snapshot()

    with pytest.raises(Problem, match="DATABASE_URL and ACCOUNTS_URL both name"):
        app.attach(database_url=app.url)

    assert not app.changes_since(before)


def test_one_postgres_database_serves_both_through_schemas(tmp_path, postgres):
    app = App("rpodder", tmp_path, postgres)
    app.sql("ALTER SCHEMA public RENAME TO podcasts; CREATE SCHEMA sparekey")
    ours = f"{app.url}{'&' if '?' in app.url else '?'}options=-csearch_path%3Dsparekey"

    with closing(
        app.attach(database_url=ours, accounts_table="podcasts.users", accounts_hash_cost=None)
    ) as services:
        assert warnings_of(services) == []
        set_password(services, ORIGIN, "annotator1", NEW_PASSWORD)

    assert len(app.sql("SELECT * FROM podcasts.sessions")) == 5
    assert len(app.sql("SELECT * FROM sparekey.audit_events")) == 1


@pytest.mark.parametrize("kind", ["django", "custom"])
def test_the_statement_in_the_index_warning_cures_it(tmp_path, kind, server):
    app = App(kind, tmp_path, server)
    with closing(app.attach(accounts_hash_cost=None)) as services:
        (warning,) = warnings_of(services)

    app.sql(warning.partition("Add one: ")[2])

    with closing(app.attach(accounts_hash_cost=None)) as services:
        assert warnings_of(services) == []


def test_an_index_without_case_is_used_as_it_is(tmp_path):
    app = App("django", tmp_path)
    app.sql("CREATE INDEX by_address ON auth_user (email COLLATE NOCASE)")

    with closing(app.attach(accounts_hash_cost=None)) as services:
        assert warnings_of(services) == []
        assert services.accounts.by_address("pat.obrien@example.com")[0].username == "o'brien"


def test_a_role_needs_only_the_grants_in_the_docs_and_is_warned_without_them(tmp_path, postgres):
    app = App("rpodder", tmp_path, postgres)
    role = f"role_{app.url.partition('?')[0][-10:]}"
    app.sql(f"CREATE ROLE {role} LOGIN; GRANT SELECT ON users, sessions TO {role}")

    with closing(
        app.attach(accounts_url=re.sub(r"//\w+", f"//{role}", app.url, count=1), accounts_hash_cost=None)
    ) as services:
        assert "may not write to `users`" in warnings_of(services)[0]
        app.sql(f"GRANT UPDATE (password_hash) ON users TO {role}; GRANT DELETE ON sessions TO {role}")
        assert warnings_of(services) == []
        set_password(services, ORIGIN, "annotator1", NEW_PASSWORD)

    assert len(app.sql("SELECT * FROM sessions")) == 5


def test_potatos_table_is_made_when_we_start_first(tmp_path, server):
    app = App("potato", tmp_path, server)
    app.sql("DROP TABLE users")
    if not server:
        app.url = f"sqlite:///{tmp_path}/new/folder/potato.db"

    with closing(app.attach(accounts_url=app.url)) as services:
        add_account(services, ORIGIN, "ada", None, NEW_PASSWORD)

    assert logins.accepts(app, "ada", NEW_PASSWORD) == [True]


def test_a_custom_table_gets_its_hash_version_and_time_in_its_own_types(attached, server):
    app, services = attached("custom", server, accounts_hash_cost=5)
    add(services, "ada")
    app.sql("""UPDATE "Members" SET epoch = NULL, changed = 0, locale = 'de-AT'""")

    set_password(services, ORIGIN, "ada", NEW_PASSWORD)

    (row,) = app.sql('SELECT * FROM "Members"')
    assert bcrypt.checkpw(NEW_PASSWORD.encode(), row["secret"].encode())
    assert (row["secret"][:7], row["epoch"], row["plan"]) == ("$2b$05$", 1, "free")
    assert abs(row["changed"] - services.clock()) < 180
    assert services.accounts.by_name("ada").language == "de"
    app.sql('UPDATE "Members" SET secret = NULL')
    assert services.accounts.by_name("ada").sso_only


def test_a_hash_that_does_not_fit_is_refused_and_never_cut(attached, postgres):
    app, services = attached("custom", postgres, accounts_hash_scheme="argon2id")

    with pytest.raises(Unsupported, match="holds 60 characters, but the hash needs 97"):
        add(services, "ada")

    assert app.sql('SELECT * FROM "Members"') == []


def test_flags_that_sqlite_holds_as_text_are_read_for_what_they_say(attached):
    app, services = attached("django")
    app.set("annotator1", is_active="t", is_superuser="f")
    app.set("wide", is_active="false", is_superuser="true")
    app.set("short", is_superuser="t")

    found = services.accounts.by_names(["annotator1", "wide"]).values()

    assert [(account.active, account.admin) for account in found] == [(True, False), (False, True)]
    assert [admin.username for admin in services.accounts.admins()] == ["short"]


def test_an_id_that_several_rows_share_changes_none_of_them(attached):
    app, services = attached("django", accounts_columns="id=last_name")
    before = app.snapshot()

    with pytest.raises(Unsupported, match="`last_name` to name one account; found several"):
        services.accounts.update(
            [services.accounts.by_name("wide")], AccountChange(services.accounts.scheme.unmatchable())
        )

    assert not app.changes_since(before)


def test_a_table_that_demands_more_than_we_know_cannot_register(tmp_path):
    app = App("django", tmp_path)
    app.sql("ALTER TABLE auth_user RENAME first_name TO tenant")

    with closing(app.attach(accounts_columns="username=email")) as services:
        asked = (CanRegister, CanActivate, CanPromote, CanDelete, CanChangeAddress)
        assert [each for each in asked if services.accounts.ability(each)] == [CanActivate, CanPromote]
