"""Apps with no preset, and databases that cannot be attached as they are."""

import base64
import hmac
import re
import unicodedata

import bcrypt
import pytest
from crudauth.utils import get_password_hash, verify_password

from sparekey.core.errors import Problem
from sparekey.flows.outcomes import Changed
from sparekey.operations.doctor import examine
from sparekey.operations.startup import prepare
from sparekey.stores.protocol import Depth
from tests.rig.attaching import AWKWARD, Store
from tests.rig.inbox import free_port
from tests.rig.service import NEW_PASSWORD

pytestmark = pytest.mark.slow

WERKZEUG = (
    "scrypt:32768:8:1$ySEEn7LC200ZbwIT$c55444db6113ca7b6131115e447bd6172c7213f68a846e59c1ea306a4520b54796acae2b48"
    "7c2ea3d515e7c25bd2dc82043d33d9538488fc1acf4c0e3418b14e"
)
PEOPLE = """
    CREATE TABLE people (id integer PRIMARY KEY, name varchar(99), mail varchar(99), pw varchar(200));
    INSERT INTO people VALUES (1, 'Ada L', 'ada@example.com', :stored)
"""


def hashed(text, cost=5):
    return bcrypt.hashpw(text.encode()[:72], bcrypt.gensalt(cost)).decode()


def accepts(store, text, query="SELECT pw FROM people"):
    return bcrypt.checkpw(text.encode()[:72], store.sql(query)[0][0].encode())


@pytest.fixture(params=["sqlite", "postgres", "mariadb", "mysql"])
def server(request):
    return None if request.param == "sqlite" else request.getfixturevalue(request.param)


def test_odd_names_are_found_and_quoted(tmp_path, server):
    script = """
        CREATE TABLE "site's %users; --" ("order" integer PRIMARY KEY, "Login Name" varchar(50), "E-Mail" varchar(99),
            "Pass Word" varchar(99), status varchar(20), deleted integer, role varchar(20));
        CREATE TABLE password_history (user_id integer, password varchar(99));
        CREATE TABLE user_sessions (token varchar(9), owner integer, FOREIGN KEY (owner) REFERENCES "site's %users; --" ("order"));
        CREATE TABLE sessions (topic varchar(9), owner integer, FOREIGN KEY (owner) REFERENCES "site's %users; --" ("order"));
        INSERT INTO "site's %users; --" VALUES (1, 'ada', 'ada@example.com', :stored, 'ACTIVE', 0, 'admin'),
            (2, 'bob', 'bob@example.com', :stored, 'BANNED', 0, 'user'), (3, 'cy', 'cy@example.com', :stored, 'ACTIVE', 1, 'user');
        INSERT INTO password_history VALUES (1, :stored);
        INSERT INTO user_sessions VALUES ('a', 1), ('b', 2);
        INSERT INTO sessions VALUES ('yoga', 1)
    """
    store = Store(tmp_path, script, server, stored=hashed(AWKWARD, 6))

    shown = store.attach("--prove", "ada")

    assert "3 accounts, 1 admin, 2 deactivated" in shown
    assert "cannot end all of the app's own sessions" in shown
    assert store.reset(NEW_PASSWORD) == Changed()
    query = """SELECT "Pass Word" FROM "site's %users; --" WHERE "order" = 1"""
    assert accepts(store, NEW_PASSWORD, query)
    assert store.sql(query)[0][0].startswith("$2b$06$")
    assert store.sql("SELECT token FROM user_sessions") + store.sql("SELECT topic FROM sessions") == [
        ("b",),
        ("yoga",),
    ]


def test_a_hash_in_a_second_table_and_as_bytes_is_written_there_so(tmp_path):
    script = """
        CREATE TABLE users (id integer PRIMARY KEY, email text);
        CREATE TABLE credentials (user_id integer REFERENCES users (id), type text, secret text);
        INSERT INTO users VALUES (1, 'ada@example.com');
        INSERT INTO credentials VALUES (1, 'password', :stored), (1, 'totp', 'SAMPLE')
    """
    store = Store(tmp_path, script, stored=hashed(AWKWARD).encode())

    store.attach("--prove", "ADA@example.com")
    store.reset(NEW_PASSWORD)

    (new,), other = store.sql("SELECT secret FROM credentials")
    assert (bcrypt.checkpw(NEW_PASSWORD.encode(), new), other) == (True, ("SAMPLE",))


def flask_security(text):
    return base64.b64encode(
        hmac.digest(b"sample-pepper", unicodedata.normalize("NFKD", text).encode(), "sha512")
    ).decode()


@pytest.mark.parametrize("mix", [flask_security, "{}sample-pepper".format, "sample-pepper{}".format])
def test_a_pepper_is_asked_for_proved_and_never_written_down(tmp_path, mix):
    store = Store(tmp_path, PEOPLE, stored=hashed(mix(AWKWARD)))

    with pytest.raises(Problem, match="--prove NAME"):
        store.attach("--yes")
    with pytest.raises(Problem, match=r"proof failed.*ACCOUNTS_PEPPER"):
        store.attach("--prove", "ada@example.com")
    assert not store.config.exists()
    store.set(accounts_pepper="sample-pepper")
    store.attach("--prove", "ada@example.com")

    assert "sample-pepper" not in store.config.read_text()
    store.reset("ﬁne crème 71")
    assert accepts(store, mix("ﬁne crème 71"))
    for pepper, told in (("", "Set SPAREKEY_ACCOUNTS_PEPPER"), ("another", "not the one that was proved")):
        store.set(accounts_pepper=pepper)
        with pytest.raises(Problem, match=told):
            store.opened()


def test_a_proof_finds_a_digest_inside_bcrypt(tmp_path):
    store = Store(tmp_path, PEOPLE, stored=get_password_hash(AWKWARD))

    store.attach("--prove", "ada@example.com")
    store.reset(NEW_PASSWORD)

    assert verify_password(NEW_PASSWORD, store.sql("SELECT pw FROM people")[0][0])


def test_a_format_that_names_itself_needs_no_proof_and_a_config_keeps_its_other_settings(tmp_path):
    store = Store(tmp_path, PEOPLE, stored=WERKZEUG)
    store.config.write_text("sparekey:\n  site_name: Sample\n  accounts_hash_cost: 4\n")

    with pytest.raises(Problem, match="exists: add --yes"):
        store.attach()
    store.attach("--yes")

    assert (store.settings.site_name, store.settings.accounts_hash_cost) == ("Sample", None)
    assert store.settings.accounts_columns["username"] == "mail"


@pytest.mark.parametrize(
    ("script", "told"),
    [
        ("PRAGMA user_version = 1", "no tables"),
        ("CREATE TABLE books (title text)", "tables are books"),
        ("CREATE TABLE users (email text, password text)", "Make an account"),
        (
            "CREATE TABLE users (email text, password text);\nINSERT INTO users VALUES ('a', 'sample-secret')",
            "no hash of a format",
        ),
        (
            PEOPLE + ";\nCREATE TABLE admins AS SELECT * FROM people",
            "`admins`.`pw` and `people`.`pw`.*--table",
        ),
        (
            "CREATE TABLE users (a text, pw text);\nINSERT INTO users VALUES ('a', :stored)",
            "has a, pw.*--column username=",
        ),
    ],
)
def test_what_cannot_be_attached_is_told_with_what_to_pass(tmp_path, script, told):
    store = Store(tmp_path, script, stored=WERKZEUG)

    with pytest.raises(Problem, match=told) as problem:
        store.attach("--yes")

    assert "sample-secret" not in str(problem.value)
    assert not store.config.exists()


@pytest.mark.parametrize("scheme", ["postgresql+psycopg2", "mysql"])
def test_a_server_that_is_down_is_named_without_its_password(tmp_path, scheme):
    with pytest.raises(Problem, match=r"app:\*\*\*@.*refused.*Check the URL"):
        Store(tmp_path, "").attach(url=f"{scheme}://app:sample-secret@127.0.0.1:{free_port()}/app")


@pytest.mark.parametrize("engine", ["postgres", "mariadb", "mysql"])
def test_a_role_that_only_reads_is_told_the_grant_and_its_password_stays_out(tmp_path, engine, request):
    store = Store(tmp_path, PEOPLE, request.getfixturevalue(engine), stored=WERKZEUG)
    role = f"reader{free_port()}"
    account = role if engine == "postgres" else f"{role}@localhost"
    store.sql(
        f"CREATE USER {account} {'PASSWORD' if engine == 'postgres' else 'IDENTIFIED BY'} 'sample-secret'"
    )
    store.sql(f"GRANT SELECT ON people TO {account}")

    shown = store.attach(url=re.sub(r"//\w+@", f"//{role}:sample-secret@", store.url))

    assert "sample-secret" not in shown + store.config.read_text()
    assert "SPAREKEY_ACCOUNTS_PASSWORD" in store.config.read_text()
    store.sql(re.search("may not write.*Run: (.*)", shown)[1])
    store.sql(re.search("Add one: (.*)", shown)[1].replace("CONCURRENTLY", ""))
    store.set(accounts_password="sample-secret")
    assert store.reset(NEW_PASSWORD) == Changed()
    with store.opened() as services:
        assert services.accounts.diagnose(Depth.SETUP) == []


def test_a_preset_of_ones_own_is_used_and_its_faults_are_named(tmp_path):
    store = Store(tmp_path, PEOPLE, stored=hashed(AWKWARD))
    text = "table: people\ncolumns: {id: id, username: name, email: mail, password_hash: pw}\nhashes: [{scheme: bcrypt, cost: 7}]\n"
    (preset := tmp_path / "mine.yaml").write_text(text + "sign_out: [{remove: x}]")

    with pytest.raises(Problem, match=r"mine.yaml: `sign_out.0.remove` is wrong: there is no such key"):
        store.attach("--preset", str(preset))
    preset.write_text(text, "utf-16")
    store.set(accounts_url=store.url, accounts_preset=str(preset))

    assert store.reset(NEW_PASSWORD) == Changed()
    assert store.sql("SELECT pw FROM people")[0][0].startswith("$2b$07$")


def test_our_cost_follows_the_apps_and_another_format_stops_start_up(tmp_path):
    store = Store(tmp_path, PEOPLE, stored=hashed(AWKWARD))
    store.attach("--prove", "ada@example.com")

    store.sql("UPDATE people SET pw = :new", new=hashed(AWKWARD, 7))
    store.reset(NEW_PASSWORD)
    assert store.sql("SELECT pw FROM people")[0][0].startswith("$2b$07$")

    store.sql("UPDATE people SET pw = :new", new=WERKZEUG)
    with pytest.raises(Problem, match=r"would write bcrypt.*hashes are werkzeug_scrypt"):
        prepare(store.settings, is_worker=True)
    for strict, status in (("true", "failed"), ("false", "warning")):
        store.set(accounts_strict=strict)
        assert [each.status for each in examine(store.settings) if "would write" in each.detail] == [status]
