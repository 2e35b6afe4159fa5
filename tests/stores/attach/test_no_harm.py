"""We are a guest in an app's data: a reset writes what was shown, in the right place, and nothing on a guess."""

import hashlib
from datetime import UTC, datetime, timedelta

import bcrypt
import pytest
import yaml

from sparekey.core.caveats import Caveat
from sparekey.core.errors import Problem, WriteFailed
from sparekey.flows import admin_accounts
from sparekey.flows.outcomes import Changed, Done
from sparekey.operations.doctor import examine
from sparekey.operations.startup import prepare
from sparekey.stores.protocol import Depth
from sparekey.stores.search import Search
from tests.rig.apps import ORIGIN, ask
from tests.rig.attaching import AWKWARD, Store
from tests.rig.service import NEW_PASSWORD

pytestmark = pytest.mark.slow

STORED = bcrypt.hashpw(AWKWARD.encode(), bcrypt.gensalt(4)).decode()
USERS = """
    CREATE TABLE users (id integer PRIMARY KEY, email varchar(99), password varchar(200));
    INSERT INTO users VALUES (1, 'ada@example.com', :stored), (2, 'bob@example.com', :stored);
"""
COLUMNS = {"id": "id", "username": "email", "email": "email", "password_hash": "password"}
PROVE = "--prove", "ada@example.com"


@pytest.fixture(params=["sqlite", "postgres", "mariadb", "mysql"])
def server(request):
    return None if request.param == "sqlite" else request.getfixturevalue(request.param)


def by_hand(store, kind="custom", **preset):
    """Writes a config as an operator would, without `attach`."""
    if kind == "custom":
        preset = {"table": "users", "columns": COLUMNS, "hashes": [{"scheme": "bcrypt", "cost": 4}]} | preset
    chosen = {"accounts_url": store.url, "accounts_kind": kind, "accounts_preset": preset or None}
    store.config.write_text(
        yaml.safe_dump({"sparekey": {name: item for name, item in chosen.items() if item}}, sort_keys=False)
    )
    return store


def takes_new(stored):
    return bcrypt.checkpw(NEW_PASSWORD.encode(), stored.encode())


def set_address(store, name, address):
    with store.opened() as services:
        return admin_accounts.set_address(services, ORIGIN, name, address)


def caveats(store):
    with store.opened() as services:
        return services.accounts.caveats()


def said_by_doctor(store, words):
    return [each.status for each in examine(store.settings) if words in each.detail]


def test_each_field_is_written_to_its_own_table_although_their_columns_share_a_name(tmp_path, server):
    script = """
        CREATE TABLE users (id integer PRIMARY KEY, name varchar(20));
        CREATE TABLE emails (user_id integer, value varchar(99));
        CREATE TABLE credentials (user_id integer, value varchar(99));
        INSERT INTO users VALUES (1, 'ada'), (2, 'bob');
        INSERT INTO emails VALUES (1, 'ada@example.com');
        INSERT INTO credentials VALUES (1, :stored), (2, :stored)
    """
    columns = {"id": "id", "username": "name", "email": "emails.value", "password_hash": "credentials.value"}
    store = by_hand(
        Store(tmp_path, script, server, stored=STORED),
        columns=columns,
        join={"emails.user_id": "id", "credentials.user_id": "id"},
    )

    assert store.reset(NEW_PASSWORD) == Changed()
    assert store.sql("SELECT value FROM emails") == [("ada@example.com",)]
    assert set_address(store, "ada", "new@example.com") == Done()
    assert store.sql("SELECT value FROM emails") == [("new@example.com",)]
    assert takes_new(store.sql("SELECT value FROM credentials WHERE user_id = 1")[0][0])
    with pytest.raises(WriteFailed, match="no row in `emails`"):
        set_address(store, "bob", "bob@example.com")


@pytest.mark.parametrize(
    "columns",
    [
        "coach text, starts_at text, price_cents integer, video_room_token text",
        "title text, transcript text, total_tokens integer",
        "token text, notes text",
    ],
)
def test_a_guessed_deletion_needs_a_yes_of_its_own(tmp_path, columns):
    script = f"{USERS}CREATE TABLE sessions (id integer, user_id integer, {columns});\nINSERT INTO sessions (id, user_id) VALUES (1, 1), (2, 2)"
    store = Store(tmp_path, script, stored=STORED)

    assert "add --delete-from sessions" in store.attach(*PROVE, "--yes")
    store.reset(AWKWARD)
    assert store.sql("SELECT id FROM sessions") == [(1,), (2,)]

    assert "deletes    1 row of `sessions`" in store.attach(*PROVE, "--yes", "--delete-from", "sessions")
    assert "deletes    1 row of `sessions`" in store.attach(*PROVE, "--yes")
    store.reset(NEW_PASSWORD)
    assert store.sql("SELECT id FROM sessions") == [(2,)]


@pytest.mark.parametrize(
    "remove", [lambda preset: preset.pop("sign_out"), lambda preset: preset["sign_out"].clear()]
)
def test_a_step_that_was_removed_stays_removed(tmp_path, remove):
    store = Store(
        tmp_path,
        f"{USERS}CREATE TABLE sessions (token text, user_id integer, expires_at text)",
        stored=STORED,
    )
    assert "deletes    0 rows of `sessions`" in store.attach(*PROVE)
    config = yaml.safe_load(store.config.read_text())
    remove(config["sparekey"]["accounts_preset"])
    store.config.write_text(yaml.safe_dump(config))

    assert "deletes" not in store.attach(*PROVE, "--yes")


def test_a_deletion_that_an_earlier_release_guessed_is_warned_of_and_not_written_again(tmp_path):
    store = Store(
        tmp_path,
        f"{USERS}CREATE TABLE sessions (user_id integer, coach text, room_token text)",
        stored=STORED,
    )
    by_hand(store, sign_out=[{"delete": "sessions", "join": {"sessions.user_id": "id"}}])
    store.config.write_text(store.config.read_text() + "  accounts_table: users\n")

    assert said_by_doctor(store, "`sessions`, which also has coach") == ["warning"]
    assert "deletes" not in store.attach(*PROVE, "--yes")


def test_a_frameworks_table_of_sessions_is_left_alone_if_the_app_keeps_something_else_there(tmp_path):
    script = """
        CREATE TABLE users (id integer PRIMARY KEY, email text, email_verified_at datetime, password text, remember_token text);
        CREATE TABLE sessions (id integer, user_id integer, coach text);
        INSERT INTO users VALUES (1, 'ada@example.com', NULL, :stored, NULL);
        INSERT INTO sessions VALUES (1, 1, 'A sample coach')
    """
    store = Store(tmp_path, script, stored=STORED)

    assert "Laravel" in store.attach(*PROVE)
    store.reset(NEW_PASSWORD)

    assert (store.sql("SELECT id FROM sessions"), caveats(store)) == ([(1,)], [Caveat.SESSIONS])


MIXED = """
    CREATE TABLE users (id integer PRIMARY KEY, email text, password text, salt text, hash_algo text);
    INSERT INTO users VALUES (1, 'ada@example.com', :stored, '', 'bcrypt$4'), (2, 'bob@example.com', :other, 'ab12', 'pbkdf2$1000'),
        (3, 'cy@example.com', :stored, '', 'bcrypt$4')
"""
OTHER = hashlib.pbkdf2_hmac("sha256", b"other", b"ab12", 1000, 50).hex()


def test_the_algorithm_is_written_with_the_hash(tmp_path):
    store = Store(tmp_path, MIXED, stored=STORED, other=OTHER)

    shown = store.attach(*PROVE)
    assert "cannot read 1 of the stored hashes" in shown
    assert said_by_doctor(store, "cannot read 1 of the stored hashes") == ["warning"]
    with store.changing_only(shown):
        assert store.reset(NEW_PASSWORD, "bob@example.com") == Changed()

    [(stored, algorithm)] = store.sql("SELECT password, hash_algo FROM users WHERE id = 2")
    assert (takes_new(stored), algorithm) == (True, "bcrypt$4")


def test_strict_mode_leaves_a_row_alone_that_another_column_may_govern(tmp_path):
    store = by_hand(Store(tmp_path, MIXED, stored=STORED, other=OTHER))
    store.set(accounts_strict="true")

    with pytest.raises(WriteFailed, match=r"`users`\.`(salt|hash_algo)` may tell the app how to read it"):
        store.reset(NEW_PASSWORD, "bob@example.com")
    with store.locked_out("ada@example.com", "bob@example.com") as summary:
        assert (summary.locked, store.sql("SELECT password FROM users WHERE id = 2")) == (1, [(OTHER,)])

    assert said_by_doctor(store, "overwrites 1 of the hashes") == ["warning"]
    assert store.reset(NEW_PASSWORD) == Changed()


def test_a_scheme_that_fits_no_hash_runs_but_fails_doctor_until_the_operator_decides(tmp_path):
    store = by_hand(
        Store(tmp_path, USERS + "INSERT INTO users VALUES (3, 'cy@example.com', :stored)", stored=STORED),
        hashes=[{"scheme": "argon2id"}],
    )

    prepare(store.settings, is_worker=True)
    assert said_by_doctor(store, "ACCOUNTS_STRICT=false") == ["failed"]
    store.reset(NEW_PASSWORD)
    assert said_by_doctor(store, "ACCOUNTS_STRICT=false") == ["failed"]
    store.set(accounts_strict="false")
    assert said_by_doctor(store, "ACCOUNTS_STRICT=false") == []


ADDRESSES = """
    CREATE TABLE users (id integer PRIMARY KEY, username varchar(20), password varchar(200), recovery_email varchar(99));
    CREATE TABLE emails (id integer PRIMARY KEY, user_id integer, address varchar(99), confirmed boolean, is_primary boolean);
    INSERT INTO users VALUES (1, 'ada', :stored, NULL), (2, 'bob', :stored, NULL), (3, 'cy', :stored, 'cy@example.net');
    INSERT INTO emails VALUES (1, 1, 'old@example.org', true, false), (2, 1, 'Ada@example.com', true, true),
        (3, 1, 'typed@example.net', false, false), (4, 2, 'bob@example.com', false, true)
"""
BY_A_JOIN = {
    "columns": {"id": "id", "username": "username", "email": "emails.address", "password_hash": "password"},
    "join": {"emails.user_id": "id"},
}


@pytest.mark.parametrize(
    "configure",
    [lambda store: store.attach("--prove", "old@example.org"), lambda store: by_hand(store, **BY_A_JOIN)],
    ids=["guessed", "by hand"],
)
def test_an_account_with_several_addresses_is_one_and_is_found_by_each_that_the_app_trusts(
    tmp_path, server, configure
):
    configure(store := Store(tmp_path, ADDRESSES, server, stored=STORED))

    with store.opened() as services:
        assert (services.accounts.count(), len(list(services.accounts.walk()))) == (3, 3)
        assert services.accounts.by_name("ada").addresses == ["Ada@example.com", "old@example.org"]
        assert [services.accounts.count(Search(text)) for text in ("old@", "typed@")] == [1, 0]
        for address in ("typed@example.net", "bob@example.com", "old@example.org"):
            ask(services, address)
        assert [row["email"] for row in services.history.deliveries({})] == ["old@example.org"]
    assert store.reset(NEW_PASSWORD, "ada@example.com") == Changed()


def test_a_recovery_column_is_found_and_only_the_main_of_several_addresses_changes(tmp_path):
    store = Store(tmp_path, ADDRESSES, stored=STORED)
    store.attach("--prove", "ada")
    assert store.reset(NEW_PASSWORD, "cy@example.net") == Changed()

    set_address(by_hand(store, **BY_A_JOIN), "ada", "new@example.com")

    assert store.sql("SELECT address FROM emails WHERE user_id = 1 ORDER BY id") == [
        ("old@example.org",),
        ("new@example.com",),
        ("typed@example.net",),
    ]


DJANGO = """
    CREATE TABLE auth_user (id integer PRIMARY KEY, username varchar(99), email varchar(99), password varchar(200), is_active boolean, is_superuser boolean);
    INSERT INTO auth_user VALUES (1, 'ada', 'ada@example.com', '', true, false), (2, 'bob', 'bob@example.com', '', true, false);
"""


def test_an_address_with_a_copy_elsewhere_is_not_changed_by_half(tmp_path, server):
    script = f"""{DJANGO}
        CREATE TABLE account_emailaddress (user_id integer, email varchar(99), verified boolean);
        CREATE TABLE shop_order (user_id integer, email varchar(99));
        INSERT INTO account_emailaddress VALUES (1, 'ADA@example.com', true);
        INSERT INTO shop_order VALUES (2, 'bob@example.com')
    """
    store = by_hand(Store(tmp_path, script, server), "django")

    with pytest.raises(WriteFailed, match=r"also keeps this address in `account_emailaddress`\.`email`"):
        set_address(store, "ada", "new@example.com")

    assert set_address(store, "bob", "new@example.com") == Done()
    assert store.sql("SELECT email FROM auth_user ORDER BY id") == [
        ("ada@example.com",),
        ("new@example.com",),
    ]


@pytest.mark.parametrize("marks", ["reset_password_token", "reset_token"], ids=["devise", "unknown"])
def test_a_lock_from_wrong_tries_ends_with_the_reset_and_a_ban_stays(tmp_path, server, marks):
    script = f"""
        CREATE TABLE users (id integer PRIMARY KEY, email varchar(99), encrypted_password varchar(99), {marks} varchar(20),
            failed_attempts integer NOT NULL, locked_at timestamp NULL);
        INSERT INTO users VALUES (1, 'ada@example.com', :stored, 'pending', 20, '2026-01-02 03:04:05'),
            (2, 'bob@example.com', :stored, NULL, 0, '2026-01-02 03:04:05')
    """
    store = Store(tmp_path, script, server, stored=STORED)
    shown = store.attach(*PROVE)
    with store.locked_out("ada@example.com"):
        assert store.sql("SELECT failed_attempts FROM users WHERE id = 1") == [(20,)]

    for address in ("ada@example.com", "bob@example.com"):
        with store.changing_only(shown):
            store.reset(NEW_PASSWORD, address)

    found = store.sql(f"SELECT failed_attempts, locked_at IS NULL, {marks} FROM users ORDER BY id")
    assert found == [(0, True, None), (0, False, None)]


@pytest.mark.parametrize(
    ("kind", "spell"),
    [
        ("text", lambda time: f"{time:%Y-%m-%d %H:%M:%S}.1234567+00:00"),
        ("bigint", lambda time: int(time.timestamp() * 1000)),
        ("timestamp NULL", lambda time: f"{time:%Y-%m-%d %H:%M:%S}"),
    ],
    ids=["text", "milliseconds", "time"],
)
def test_a_lock_that_ends_soon_is_from_wrong_tries_however_its_time_is_stored(tmp_path, server, kind, spell):
    script = f"""
        CREATE TABLE users (id integer PRIMARY KEY, email varchar(99), password varchar(99), locked_until {kind});
        INSERT INTO users VALUES (1, 'ada@example.com', :stored, :soon), (2, 'bob@example.com', :stored, :late)
    """
    soon, late = (spell(datetime.now(UTC) + each) for each in (timedelta(minutes=5), timedelta(days=400)))
    store = Store(tmp_path, script, server, stored=STORED, soon=soon, late=late)
    store.attach(*PROVE)

    for address in ("ada@example.com", "bob@example.com"):
        store.reset(NEW_PASSWORD, address)

    assert [bool(until) for (until,) in store.sql("SELECT locked_until FROM users ORDER BY id")] == [
        False,
        True,
    ]


def test_the_apps_own_reset_ends_with_a_change_of_address_or_is_named_as_remaining(tmp_path):
    script = """
        CREATE TABLE users (id integer PRIMARY KEY, name text, email text, password text);
        CREATE TABLE password_resets (email text, token text);
        INSERT INTO users VALUES (1, 'ada', 'ada@example.com', :stored);
        INSERT INTO password_resets VALUES ('ada@example.com', 'a'), ('bob@example.com', 'b')
    """
    store, preset = (
        Store(tmp_path, script, stored=STORED),
        {"columns": COLUMNS | {"username": "name"}, "remains": {}},
    )
    assert caveats(by_hand(store, **preset)) == [Caveat.PENDING_RESETS]

    by_hand(
        store,
        **preset,
        pending_resets=[{"delete": "password_resets", "join": {"password_resets.email": "email"}}],
    )
    set_address(store, "ada", "new@example.com")

    assert (store.sql("SELECT token FROM password_resets"), caveats(store)) == ([("b",)], [])


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        ("oauth_access_tokens", "id varchar(99), user_id integer, revoked boolean"),
        ("oauth_access_tokens", "resource_owner_id integer, token varchar(99)"),
        ("knox_authtoken", "digest varchar(99), user_id integer"),
        ("oauth2_provider_accesstoken", "token varchar(99), user_id integer"),
        ("oauthRefreshToken", 'token varchar(99), "userId" integer'),
        ("gadgets", "api_key varchar(99), holder integer, FOREIGN KEY (holder) REFERENCES auth_user (id)"),
    ],
)
def test_tokens_that_no_step_ends_withdraw_the_claim_and_are_named(tmp_path, server, table, columns):
    store = by_hand(
        Store(tmp_path, DJANGO + "CREATE TABLE yoga_sessions (user_id integer, topic text)", server), "django"
    )
    assert caveats(store) == []

    store.sql(f'CREATE TABLE "{table}" ({columns})')

    assert caveats(store) == [Caveat.API_KEYS]
    with store.opened() as services:
        assert any(f"`{table}`" in each.detail for each in services.accounts.diagnose(Depth.EVERY_ACCOUNT))
    assert caveats(by_hand(store, "django", accounted_for=[table])) == []


@pytest.mark.parametrize(
    ("remains", "left"),
    [
        ({"restart": True}, "restart api_keys"),
        ({"api_keys": "other_keys"}, "api_keys"),
        ({"api_keys": False, "restart": True}, "restart"),
    ],
)
def test_an_operators_remains_adds_to_the_shipped_one_unless_it_says_otherwise(tmp_path, remains, left):
    store = Store(tmp_path, DJANGO + 'CREATE TABLE authtoken_token ("key" text, user_id integer)')

    assert " ".join(caveats(by_hand(store, "django", remains=remains))) == left


def test_accounts_that_an_sso_rule_keeps_out_of_a_forced_reset_are_counted_if_they_hold_a_hash(tmp_path):
    store = by_hand(Store(tmp_path, USERS, stored=STORED), sso=[{"column": "id", "one_of": 2}])

    assert said_by_doctor(store, "`sso` mark 1 of the accounts that hold a hash") == ["warning"]


def test_the_proof_picks_the_table_that_holds_the_account(tmp_path):
    script = f"""
        CREATE TABLE admin (email text, password text);
        CREATE TABLE bot_passwords (bp_user integer, bp_password text);
        INSERT INTO admin VALUES ('root@example.com', :stored);{USERS}"""
    store = Store(tmp_path, script, stored=STORED)

    assert "`users`: 2 accounts" in store.attach(*PROVE)
    assert "`admin`: 1 account" in store.attach("--prove", "root@example.com", "--yes")


def test_a_column_of_names_that_is_empty_is_passed_over_or_refused(tmp_path):
    store = Store(tmp_path, f"{USERS}ALTER TABLE users ADD username text NOT NULL DEFAULT ''", stored=STORED)

    assert "username=email" in store.attach(*PROVE)
    with pytest.raises(Problem, match=r"`users`\.`username` is empty in every row.*--column username=NAME"):
        store.attach(*PROVE, "--yes", "--column", "username=username")


def test_a_file_that_is_no_database_is_named_as_it_was_typed(tmp_path):
    (path := tmp_path / "my notes.txt").write_text("Nothing but text.")

    with pytest.raises(Problem, match=f"^{path} is not a SQLite database"):
        Store(tmp_path, "").attach(url=str(path))


def test_names_in_binary_columns_and_a_flag_in_where_work(tmp_path, server):
    binary = {"Postgres": "bytea", "NoneType": "blob"}.get(type(server).__name__, "varbinary(99)")
    script = f"""
        CREATE TABLE users (id integer PRIMARY KEY, name {binary}, password {binary});
        CREATE TABLE emails (user_id integer, address {binary}, is_primary boolean);
        INSERT INTO users VALUES (1, :name, :stored);
        INSERT INTO emails VALUES (1, :other, false), (1, :address, true)
    """
    cells = {"name": "Émile", "stored": STORED, "other": "other@example.com", "address": "Ada@example.com"}
    store = Store(tmp_path, script, server, **{name: text.encode() for name, text in cells.items()})
    columns = {"id": "id", "username": "name", "email": "emails.address", "password_hash": "password"}
    by_hand(store, columns=columns, join={"emails.user_id": "id"}, where={"emails.is_primary": True})

    assert store.reset(NEW_PASSWORD) == Changed()
    assert takes_new(store.sql("SELECT password FROM users")[0][0].decode())
    with store.opened() as services:
        assert services.accounts.by_name("Émile").addresses == ["Ada@example.com"]
        assert [account.username for account in services.accounts.page(Search("éMI"), 0, 9)] == ["Émile"]


@pytest.mark.parametrize(
    "more",
    [
        "CREATE TABLE contacts (user_id integer, email text, verified integer);\nINSERT INTO contacts VALUES (1, :other, 1)",
        "CREATE TABLE emails (user_id integer, address text, subject text, confirmed_at text);\nINSERT INTO emails VALUES (1, :other, 'Hi', '2026')",
        "CREATE TABLE user_emails (user_id integer, email text, verified text, deleted_at text);\nINSERT INTO user_emails VALUES (1, :other, '1', '2026')",
        "CREATE TABLE user_emails (user_id integer, email text, verified text);\nINSERT INTO user_emails VALUES (1, :other, 'pending')",
        "ALTER TABLE users ADD backup_email text;\nALTER TABLE users ADD backup_email_token text;\nUPDATE users SET backup_email = :other, backup_email_token = 'a'",
    ],
    ids=["an address book", "sent mail", "removed", "pending", "unanswered"],
)
def test_an_address_that_may_not_be_the_persons_own_finds_no_account(tmp_path, more):
    store = Store(tmp_path, USERS + more, stored=STORED, other="other@example.com")

    store.attach(*PROVE)

    with store.opened() as services:
        assert services.accounts.by_address("other@example.com") == []


def test_rows_that_name_another_tables_accounts_are_not_deleted(tmp_path):
    script = f"""
        CREATE TABLE admins (id integer PRIMARY KEY, email text, password text);
        CREATE TABLE sessions (user_id integer, token text);
        INSERT INTO admins VALUES (1, 'root@example.com', :stored);{USERS}"""

    assert (
        "sessions`"
        not in Store(tmp_path, script, stored=STORED)
        .attach("--prove", "root@example.com")
        .split("Cannot end")[0]
    )


def test_a_lock_for_which_the_row_gives_another_reason_is_a_ban(tmp_path, server):
    script = """
        CREATE TABLE users (id integer PRIMARY KEY, email text, password text, locked boolean, failed_attempts integer, lock_reason text);
        INSERT INTO users VALUES (1, 'ada@example.com', :stored, true, 4, 'Too many attempts'), (2, 'bob@example.com', :stored, true, 4, 'Fraud')
    """
    store = Store(tmp_path, script, server, stored=STORED)
    store.attach(*PROVE)

    for address in ("ada@example.com", "bob@example.com"):
        store.reset(NEW_PASSWORD, address)

    assert store.sql("SELECT locked FROM users ORDER BY id") == [(0,), (1,)]


def test_a_second_hash_of_the_password_and_an_address_that_is_no_text_are_named(tmp_path):
    more = "ALTER TABLE users ADD old_pass text;\nUPDATE users SET old_pass = :other;\nUPDATE users SET email = x'ff00' WHERE id = 2"

    shown = Store(tmp_path, USERS + more, stored=STORED, other="5f" * 16).attach(*PROVE)

    assert "`users`.`old_pass` holds hashes too" in shown
    assert "No request can reach 1 of the stored addresses" in shown
