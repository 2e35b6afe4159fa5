"""sparekey import and export."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from sparekey.core.errors import Problem
from sparekey.passwords import schemes, writers
from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.shell import SAMPLE_USERS, Shell

pytestmark = pytest.mark.slow

PASSWORDS = {user["username"]: user["password"] for user in SAMPLE_USERS}
HASH = writers.argon2id(PASSWORD, 64, 1)
BCRYPT = schemes.foreign("crudauth", 4).make(PASSWORD).removeprefix("crudauth$")
OURS = "$argon2id$v=19$m=1024,t=2,p=1$"


@pytest.fixture
def shell(tmp_path, monkeypatch):
    return Shell(tmp_path, monkeypatch)


def imported(shell, content, *options):
    Path("list").write_text(content)
    return json.loads(shell("import", "list", "--json", *options))


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def sql(path, statement, *parameters):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement, parameters).fetchall()


@pytest.mark.parametrize(
    ("source", "kind"),
    [
        ("potato_users.jsonl", "potato"),
        ("potato.db", "potato"),
        ("rpodder.db", "rpodder"),
        ("crudauth.db", "crudauth"),
        ("django.db", "django"),
    ],
)
def test_every_sample_user_signs_in_before_and_after_the_upgrade(shell, source, kind):
    assert json.loads(shell("import", source, "--json"))["kind"] == kind

    assert shell.who_signs_in(PASSWORDS) == set(PASSWORDS)

    assert all(shell.accounts()[name]["password_hash"].startswith(OURS) for name in PASSWORDS)
    assert shell.who_signs_in(PASSWORDS) == set(PASSWORDS)


@pytest.mark.parametrize(
    ("source", "same_as"),
    [
        ("django_dumpdata.json", "django.db"),
        ("sqlite:///crudauth.db", "crudauth.db"),
        ("potato_db.yaml", "potato.db"),
        ("potato_file.yaml", "potato_users.jsonl"),
    ],
)
def test_another_way_to_a_store_gives_the_same_accounts_and_hashes(shell, tmp_path, source, same_as):
    shell("import", same_as)
    expected = shell.accounts()
    shell.set(data_dir=tmp_path / "second")

    shell("import", source)

    found = shell.accounts()
    if source == "potato_file.yaml":  # whose one plaintext password gets a new salt
        del found["longpass"]["password_hash"], expected["longpass"]["password_hash"]
    assert found == expected


def test_a_postgresql_store_is_imported_into_postgresql(shell, postgres):
    with psycopg.connect(url := postgres.database()) as app:
        app.execute(
            "CREATE TABLE users (id uuid PRIMARY KEY, username text, password_hash text, email text,"
            " is_active boolean, created_at timestamptz, is_admin boolean)"
        )
        rows = sql("rpodder.db", "SELECT * FROM users")
        app.cursor().executemany("INSERT INTO users VALUES (%s, %s, %s, %s, %s = 1, %s, %s = 1)", rows)
    shell.set(database_url=postgres.database())

    assert shell("import", url) == "Imported 6 of 6 accounts (rpodder).\n"

    assert shell.who_signs_in(PASSWORDS) == shell.who_signs_in(PASSWORDS) == set(PASSWORDS)
    assert [name for name, account in shell.accounts().items() if account["admin"]] == ["annotator1"]


@pytest.mark.parametrize("source", ["potato.db", "crudauth.db", "django_dumpdata.json"])
def test_no_password_in_the_app_means_sso_only(shell, source):
    shell("import", source)

    assert [name for name, account in shell.accounts().items() if account["sso_only"]] == ["sso_only"]


def test_the_source_is_left_as_it_was_with_nothing_beside_it(shell):
    (folder := Path("an app #1, 100%?")).mkdir()
    source = Path("potato.db").rename(folder / "potato.db")
    before = source.read_bytes()

    shell("import", source)

    assert (list(folder.iterdir()), source.read_bytes()) == ([source], before)


def test_a_running_apps_latest_rows_are_read(shell):
    with closing(sqlite3.connect("potato.db", isolation_level=None)) as app:
        app.execute("INSERT INTO users (username, password_hash) VALUES ('latest', '')")

        shell("import", "potato.db")

    assert "latest" in shell.accounts()


def test_a_csv_may_hold_passwords_or_hashes_and_no_policy_applies(shell):
    rows = f'username,password,password_hash\nada,123,\nbob,,"{HASH}"\ncy,"{HASH}",\ndi,,\n'

    assert imported(shell, rows)["imported"] == 4

    assert shell.who_signs_in({"ada": "123", "bob": PASSWORD, "cy": PASSWORD, "di": ""}) == {
        "ada",
        "bob",
        "cy",
    }
    assert not shell.accounts()["di"]["sso_only"]


def test_a_list_of_addresses_says_how_it_names_its_accounts(shell):
    assert "named by its address" in imported(shell, "ada@example.com\n")["warnings"][0]
    assert list(shell.accounts()) == ["ada@example.com"]


def test_in_potatos_file_no_password_means_sso_only_wherever_the_line_stands(shell):
    imported(shell, lines({"username": "ada"}, {"username": "bob", "password": "b"}, {"username": "cy"}))

    assert [account["sso_only"] for account in shell.accounts().values()] == [True, False, True]


def test_a_dry_run_counts_and_changes_nothing(shell):
    imported(shell, "username\nannotator1\n")

    told = shell("import", "potato_users.jsonl", "--dry-run")

    assert "Column 'email' is the email.\n" in told
    assert told.endswith(
        "Active: 6. Deactivated: 0. Admins: 0. Will need a reset: 0.\n"
        "Would import 5 of 6 accounts (potato). 1 existed already and are unchanged.\n"
    )
    assert list(shell.accounts()) == ["annotator1"]


def test_an_account_that_exists_is_left_alone_in_whatever_case_a_list_names_it(shell):
    imported(shell, f"username,password\nada,{PASSWORD}\n")
    before = shell.accounts()

    for name in ("ada", "ADA"):
        assert imported(shell, f"username,password\n{name},{NEW_PASSWORD}\n")["existing"] == 1

    assert shell.accounts() == before


@pytest.mark.parametrize(
    ("last_row", "message"),
    [
        ("bob,no address,,", "line 302: the email is not an address"),
        (",,secret,", "line 302: there is no username"),
        ("USER7,other@example.com,,", "line 302: the username 'USER7' is also at line 9"),
        (f'bob,,secret,"{HASH}"', "line 302: there is both a password and a password_hash"),
        (f"bob,,,$2b$31${'.' * 53}", "line 302: the bcrypt hash of 'bob' asks for a cost past the limit"),
        (f'bob,,,"{HASH.replace("m=64", "m=4194304")}"', "the Argon2 hash of 'bob' asks for a cost"),
    ],
    ids=["address", "username", "repeat", "both", "rounds", "memory"],
)
def test_a_fault_in_the_last_row_is_named_and_changes_nothing(shell, last_row, message):
    rows = "".join(f"user{number},,,\n" for number in range(300))

    with pytest.raises(Problem, match=f"^list: .*{message}.* Nothing was imported.$"):
        imported(shell, f"username,email,password,password_hash\n{rows}{last_row}\n")

    assert shell.accounts() == {}


@pytest.mark.parametrize("stored", ["$2b$12$cut-off", f"md5$salt${'a' * 32}"])
@pytest.mark.parametrize("column", ["password", "password_hash"])
def test_a_malformed_hash_keeps_its_account_with_a_warning_and_is_no_password(shell, column, stored):
    [warning] = imported(shell, f"username,{column}\nada,{stored}\n")["warnings"]

    assert warning.startswith("line 2: the hash of 'ada' is malformed")
    assert list(shell.accounts()) == ["ada"]
    assert not shell.who_signs_in({"ada": stored})


def test_an_apps_faults_are_warnings_and_its_older_hashes_work(shell):
    sql("crudauth.db", "UPDATE users SET email = 'none', hashed_password = ? WHERE username = 'short'", HASH)

    warnings = json.loads(shell("import", "crudauth.db", "--json"))["warnings"]

    assert ["'corrupt' is malformed" in warnings[0], "'short' is kept without one" in warnings[1]] == [
        True
    ] * 2
    assert shell.who_signs_in({"short": PASSWORD})


def test_from_is_asked_for_only_where_the_source_cannot_tell(shell):
    rows = f"username,hashed_password\nada,{BCRYPT}\n"
    with pytest.raises(Problem, match="Say --from crudauth or --from list"):
        imported(shell, rows)

    imported(shell, rows, "--from", "crudauth")
    imported(shell, f"username,hashed_password,token_version\nbob,{BCRYPT},0\n")

    assert shell.who_signs_in({"ada": PASSWORD, "bob": PASSWORD}) == {"ada", "bob"}


def test_a_database_with_no_user_table_or_several_says_what_it_holds(shell):
    with pytest.raises(Problem, match="expected the user table of django; found sessions, users"):
        shell("import", "rpodder.db", "--from", "django")
    sql("django.db", "CREATE TABLE users (username, password_hash, email, created_at, updated_at)")
    with pytest.raises(Problem, match=r"several user tables.*Say which with --from"):
        shell("import", "django.db")

    assert "7 of 7" in shell("import", "django.db", "--from", "django")


def test_a_database_that_is_cut_short_is_named(shell):
    Path("cut.db").write_bytes(Path("django.db").read_bytes()[:5000])

    with pytest.raises(Problem, match=r"^cut.db: .*malformed. Nothing was imported.$"):
        shell("import", "cut.db")


def test_a_urls_password_is_not_repeated(shell):
    with pytest.raises(Problem, match=r"^oracle://localhost/app: a database URL starts with"):
        shell("import", "oracle://app:secret@localhost/app")


def test_an_attached_store_takes_no_import(shell):
    with pytest.raises(Problem, match="attached to potato"):
        shell("import", "rpodder.db", "--config", "potato_db.yaml")


def test_an_export_has_hashes_only_on_request(shell):
    imported(shell, f"username,email,password\nbob,,{PASSWORD}\nada,ada@example.com,\n")

    flags = {"active": True, "admin": False, "verified": False, "sso_only": False, "language": None}
    assert shell("export") == lines(
        {"username": "ada", "email": "ada@example.com", **flags}, {"username": "bob", "email": None, **flags}
    )


def test_an_export_reads_back_as_it_was(shell, tmp_path):
    shell("import", "crudauth.db")
    imported(shell, "username,active,admin,verified,language\n007,no,yes,yes,de\n")
    imported(shell, lines({"username": "Ada", "password": "x"}, {"username": "ada", "password": "y"}))
    exported = shell("export", "--with-hashes")
    shell.set(data_dir=tmp_path / "second")

    assert imported(shell, exported)["imported"] == 11

    assert shell("export", "--with-hashes") == exported
