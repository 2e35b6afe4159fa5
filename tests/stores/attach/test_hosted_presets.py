"""Apps that people host, on tables written after their source. Each judge is the app's formula in hashlib."""

import base64
import hashlib
import unicodedata
from typing import NamedTuple

import bcrypt
import pytest
from passlib.hash import md5_crypt, sha512_crypt
from werkzeug.security import check_password_hash, generate_password_hash

from sparekey.core.errors import Problem
from sparekey.flows.outcomes import Changed
from sparekey.stores.sql.store import HAS_A_TAG
from tests.rig.attaching import Store

pytestmark = pytest.mark.slow

OLD, NEW = "sample old 71", " it's ｗｉｄｅ crème 71 "
BCRYPT = bcrypt.hashpw(OLD.encode(), bcrypt.gensalt(4, b"2a")).decode()
SALT = bytes(range(32, 64))


class App(NamedTuple):
    script: str
    stored: object
    cells: str  # The query for what `accepts` takes.
    accepts: object
    facts: str  # For each account: a or d for active or deactivated, s for SSO, in capitals if an admin.
    remains: str
    left: dict = {}  # noqa: RUF012 (what each query finds after the reset)
    name: str = "ada"
    password: str = OLD
    parameters: dict = {}  # noqa: RUF012


def by_bcrypt(password=NEW):
    return lambda stored: bcrypt.checkpw(password.encode(), stored.encode())


def jellyfin(password, salt):
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, 210_000)
    return f"$PBKDF2-SHA512$iterations=210000${salt.hex().upper()}${digest.hex().upper()}"


def mediawiki(password, salt):
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), base64.b64decode(salt), 30_000)
    return b":pbkdf2:sha512:30000:64:%s:%s" % (salt, base64.b64encode(digest))


def gitea(password, salt):
    return hashlib.pbkdf2_hmac("sha256", password.encode(), bytes.fromhex(salt), 50_000, 50).hex()


def postfixadmin(stored, accepts):
    script = """
        CREATE TABLE mailbox (username varchar(99) PRIMARY KEY, password varchar(255), active boolean, maildir text,
            email_other varchar(99) NOT NULL, token varchar(99) NOT NULL, token_validity text);
        CREATE TABLE admin AS SELECT * FROM mailbox;
        INSERT INTO mailbox VALUES ('ada@example.org', :stored, true, '', 'ada@example.com', 'pending', ''), ('bob@example.org', :stored, false, '', '', 'pending', '');
        INSERT INTO admin VALUES ('root@example.org', :stored, true, '', '', '', '')"""
    left = {"SELECT token FROM mailbox ORDER BY username": ["", "pending"]}
    return App(
        script,
        stored,
        "SELECT password FROM mailbox ORDER BY username",
        accepts,
        "ad",
        "sessions",
        left,
        "ada@example.org",
    )


APPS = {
    "gitea postgres mysql": App(
        """CREATE TABLE "user" (id bigint PRIMARY KEY, lower_name varchar(99), name varchar(99), email varchar(99), passwd varchar(255), salt varchar(32),
            passwd_hash_algo varchar(99), must_change_password boolean, type integer, login_type integer, is_active boolean, is_admin boolean, prohibit_login boolean);
        CREATE TABLE auth_token (id varchar(9), user_id bigint);
        INSERT INTO "user" VALUES (1, 'ada', 'ada', 'ada@example.com', :stored, 'ab12', 'pbkdf2$50000$50', true, 0, 6, true, true, false),
            (2, 'bob', 'bob', '', :stored, 'ab12', 'pbkdf2$50000$50', true, 0, 2, true, false, false),
            (3, 'cy', 'cy', '', :stored, 'ab12', 'pbkdf2$50000$50', true, 0, 0, true, false, true),
            (4, 'team', 'team', 'ada@example.com', '', '', '', false, 1, 0, true, false, false);
        INSERT INTO auth_token VALUES ('a', 1), ('b', 2)""",
        gitea(OLD, "ab12"),
        'SELECT passwd, salt FROM "user" WHERE id = 1',
        lambda stored, salt: gitea(NEW, salt) == stored,
        "Asd",
        "sessions",
        {
            "SELECT id FROM auth_token": ["b"],
            'SELECT id FROM "user" WHERE must_change_password ORDER BY id': [2, 3],
        },
    ),
    "mediawiki mariadb mysql": App(
        """CREATE TABLE wiki_user (user_id int unsigned PRIMARY KEY, user_name varbinary(255) NOT NULL, user_password tinyblob NOT NULL,
            user_newpassword tinyblob NOT NULL, user_email tinytext NOT NULL, user_touched binary(14) NOT NULL, user_token binary(32) NOT NULL) CHARSET binary;
        CREATE TABLE wiki_user_groups (ug_user int unsigned, ug_group varbinary(255), ug_expiry varbinary(14));
        INSERT INTO wiki_user VALUES (1, 'Ada', :stored, 'pending', 'ada@example.com', '20260102030405', 'old'),
            (2, 'Maintenance script', '', '', '', '20260102030405', '*** INVALID ***');
        INSERT INTO wiki_user_groups VALUES (1, 'sysop', NULL)""",
        mediawiki(OLD, base64.b64encode(SALT[:16])),
        "SELECT user_password FROM wiki_user WHERE user_id = 1",
        lambda stored: mediawiki(NEW, stored.split(b":")[5]) == stored,
        "A",
        "sessions_linger",
        {"SELECT user_newpassword FROM wiki_user WHERE user_token NOT LIKE 'old%'": [b"", b""]},
        "Ada",
    ),
    "synapse sqlite postgres": App(
        """CREATE TABLE users (name text UNIQUE, password_hash text, admin smallint, is_guest smallint, appservice_id text, deactivated smallint, locked boolean);
        CREATE TABLE user_threepids (user_id text, medium text, address text, validated_at bigint);
        CREATE TABLE access_tokens (id bigint, user_id text, token text);
        CREATE TABLE devices (user_id text, device_id text, user_agent text);
        CREATE TABLE threepid_validation_session (session_id text, address text);
        CREATE TABLE threepid_validation_token (token text, session_id text);
        INSERT INTO users VALUES ('@ada:sample', :stored, 1, 0, NULL, 0, false), ('@bob:sample', :stored, 0, 0, NULL, 0, true), ('@bot:sample', NULL, 0, 0, 'bridge', 0, false);
        INSERT INTO user_threepids VALUES ('@ada:sample', 'email', 'ada@example.com', 1), ('@ada:sample', 'email', 'ada@example.org', 1), ('@ada:sample', 'msisdn', '1', 1);
        INSERT INTO access_tokens VALUES (1, '@ada:sample', 'a'), (2, '@bob:sample', 'b');
        INSERT INTO devices VALUES ('@ada:sample', 'a', '');
        INSERT INTO threepid_validation_session VALUES ('a', 'ada@example.org'), ('b', 'bob@example.com');
        INSERT INTO threepid_validation_token VALUES ('1', 'a'), ('2', 'b')""",
        BCRYPT,
        "SELECT password_hash FROM users WHERE admin = 1",
        by_bcrypt(unicodedata.normalize("NFKC", NEW)),
        "Ad",
        "sessions",
        {
            "SELECT token FROM access_tokens": ["b"],
            "SELECT token FROM threepid_validation_token": ["2"],
            "SELECT session_id FROM threepid_validation_session": ["b"],
        },
        "@ada:sample",
    ),
    "postfixadmin sqlite mysql": postfixadmin(
        md5_crypt.hash(OLD), lambda stored: md5_crypt.verify(NEW, stored)
    ),
    "postfixadmin postgres": postfixadmin(
        "{SHA512-CRYPT}" + sha512_crypt.using(rounds=5000).hash(OLD),
        lambda stored: stored.startswith("{SHA512-CRYPT}") and sha512_crypt.verify(NEW, stored[14:]),
    ),
    "calibre-web sqlite": App(
        """CREATE TABLE user (id integer PRIMARY KEY, name text, email text, role smallint, password text, kindle_mail text);
        CREATE TABLE book_shelf_link (id integer);
        CREATE TABLE user_session (id integer, user_id integer, session_key text);
        INSERT INTO user VALUES (1, 'ada', 'ada@example.com', 479, :stored, 'reader@example.com'), (2, 'bob', '', 18, :stored, ''), (3, 'Guest', 'no@email', 32, '', '');
        INSERT INTO user_session VALUES (1, 1, 'a'), (2, 2, 'b')""",
        generate_password_hash(OLD),
        "SELECT password FROM user WHERE id = 1",
        lambda stored: check_password_hash(stored, NEW),
        "Aa",
        "",
        {"SELECT id FROM user_session": [2]},
    ),
    "grafana sqlite postgres mysql": App(
        """CREATE TABLE "user" (id bigint PRIMARY KEY, login varchar(190), email varchar(190), password varchar(255), salt varchar(50), rands varchar(50),
            is_admin boolean, help_flags1 bigint, is_disabled boolean, is_service_account boolean);
        CREATE TABLE user_auth_token (id bigint, user_id bigint, auth_token text);
        CREATE TABLE login_attempt (id bigint, username varchar(190));
        INSERT INTO "user" VALUES (1, 'ada', 'ada@example.com', :stored, 'pepper', 'x', true, 0, false, false),
            (2, 'bob', 'bob@example.com', :stored, 'pepper', 'x', false, 0, true, NULL), (3, 'sa-1', 'sa-1', '', '', '', false, 0, false, true);
        INSERT INTO user_auth_token VALUES (1, 1, 'a'), (2, 2, 'b');
        INSERT INTO login_attempt VALUES (1, 'ada'), (2, 'ada@example.com'), (3, 'bob')""",
        "e59c568621e57756495a468f47c74e07c911b037084dd464bb2ed72410970dc849cabd71b48c394faf08a5405dae53741ce9",
        'SELECT password, salt FROM "user" WHERE id = 1',
        lambda stored, salt: (
            hashlib.pbkdf2_hmac("sha256", NEW.encode(), salt.encode(), 10_000, 50).hex() == stored
        ),
        "Ad",
        "",
        {"SELECT id FROM user_auth_token": [2], "SELECT id FROM login_attempt": [3]},
        password="iamgod",
    ),
    "guacamole postgres mysql": App(
        """CREATE TABLE guacamole_entity (entity_id integer PRIMARY KEY, name varchar(128), type varchar(20));
        CREATE TABLE guacamole_user (user_id integer PRIMARY KEY, entity_id integer UNIQUE, password_hash BYTES NOT NULL, password_salt BYTES,
            password_date timestamp NULL, disabled boolean, expired boolean, email_address varchar(256), full_name text,
            FOREIGN KEY (entity_id) REFERENCES guacamole_entity (entity_id));
        CREATE TABLE guacamole_system_permission (entity_id integer, permission varchar(20));
        INSERT INTO guacamole_entity VALUES (7, 'ada', 'USER'), (8, 'bob', 'USER'), (9, 'ada', 'USER_GROUP');
        INSERT INTO guacamole_user VALUES (1, 7, :stored, :salt, NULL, false, true, 'ada@example.com', 'A'), (2, 8, :stored, :salt, NULL, true, true, NULL, 'B');
        INSERT INTO guacamole_system_permission VALUES (7, 'ADMINISTER')""",
        bytes.fromhex("CA458A7D494E3BE824F5E1E175A1556C0F8EEF2C2D7DF3633BEC4A29C4411960"),
        "SELECT password_hash, password_salt FROM guacamole_user WHERE user_id = 1",
        lambda stored, salt: hashlib.sha256((NEW + salt.hex().upper()).encode()).digest() == stored,
        "Ad",
        "sessions",
        {"SELECT user_id FROM guacamole_user WHERE expired OR password_date IS NULL": [2]},
        password="guacadmin",
        parameters={
            "salt": bytes.fromhex("FE24ADC5E11E2B25288D1704ABE67A79E342ECC26064CE69C5B3177795A82264")
        },
    ),
    "tt-rss postgres mariadb": App(
        """CREATE TABLE ttrss_users (id integer PRIMARY KEY, login varchar(120), pwd_hash varchar(250), access_level integer, email varchar(250), salt varchar(250), resetpass_token varchar(250));
        CREATE TABLE ttrss_feeds (id integer);
        CREATE TABLE ttrss_app_passwords (owner_uid integer, pwd_hash text);
        INSERT INTO ttrss_users VALUES (1, 'ada', :stored, 10, 'ada@example.com', 'ab12', 'pending'), (2, 'bob', :stored, -2, '', 'ab12', 'pending')""",
        "SSHA-512:" + hashlib.sha512(b"ab12" + OLD.encode()).hexdigest(),
        "SELECT pwd_hash, salt FROM ttrss_users WHERE id = 1",
        lambda *cells: (
            cells == ("SSHA-512:" + hashlib.sha512(b"ab12" + NEW.strip().encode()).hexdigest(), "ab12")
        ),
        "Ad",
        "api_keys",
        {"SELECT resetpass_token FROM ttrss_users ORDER BY id": [None, "pending"]},
    ),
    "memos sqlite mysql": App(
        """CREATE TABLE "user" (id integer PRIMARY KEY, row_status varchar(20), username varchar(99), role varchar(20), email varchar(99), password_hash text);
        CREATE TABLE memo (id integer);
        CREATE TABLE user_setting (user_id integer, "key" varchar(99));
        INSERT INTO "user" VALUES (1, 'NORMAL', 'ada', 'HOST', 'ada@example.com', :stored), (2, 'ARCHIVED', 'bob', 'USER', '', :stored);
        INSERT INTO user_setting VALUES (1, 'REFRESH_TOKENS'), (1, 'GENERAL'), (2, 'REFRESH_TOKENS')""",
        BCRYPT,
        'SELECT password_hash FROM "user" WHERE id = 1',
        by_bcrypt(),
        "Ad",
        "sessions api_keys",
        {'SELECT "key" FROM user_setting ORDER BY user_id': ["GENERAL", "REFRESH_TOKENS"]},
    ),
    "komga sqlite": App(
        """CREATE TABLE USER (ID varchar PRIMARY KEY, EMAIL varchar, PASSWORD varchar, SHARED_ALL_LIBRARIES boolean);
        CREATE TABLE USER_ROLE (USER_ID varchar, ROLE varchar);
        CREATE TABLE USER_API_KEY (USER_ID varchar, API_KEY varchar);
        INSERT INTO USER VALUES ('A', 'ada@example.com', :stored, 1), ('B', 'bob@example.com', :stored, 1);
        INSERT INTO USER_ROLE VALUES ('A', 'ADMIN')""",
        BCRYPT,
        "SELECT PASSWORD FROM USER WHERE ID = 'A'",
        by_bcrypt(),
        "Aa",
        "sessions api_keys",
        name="ada@example.com",
    ),
    "jellyfin sqlite": App(
        """CREATE TABLE Users (Id text PRIMARY KEY, Username text, Password text, AuthenticationProviderId text, InvalidLoginAttemptCount integer);
        CREATE TABLE Permissions (UserId text, Kind integer, Value integer);
        CREATE TABLE Devices (UserId text, AccessToken text);
        INSERT INTO Users VALUES ('A', 'ada', :stored, :own, 3), ('B', 'bob', :stored, :own, 0), ('C', 'cy', :stored, 'Ldap', 0);
        INSERT INTO Permissions VALUES ('A', 0, 1), ('A', 2, 1), ('B', 0, 0), ('B', 2, 1)""",
        jellyfin(OLD, SALT[:16]),
        "SELECT Password FROM Users WHERE Id = 'A'",
        lambda stored: jellyfin(NEW, bytes.fromhex(stored.split("$")[3])) == stored,
        "Ads",
        "sessions",
        {"SELECT Value FROM Permissions ORDER BY UserId, Kind": [1, 0, 0, 1]},
        parameters={"own": "Jellyfin.Server.Implementations.Users.DefaultAuthenticationProvider"},
    ),
    "miniflux postgres": App(
        """CREATE TABLE users (id serial PRIMARY KEY, username text, password text, is_admin boolean, openid_connect_id text, entry_direction text);
        CREATE TABLE web_sessions (id text, user_id integer, secret_hash text);
        CREATE TABLE api_keys (user_id integer, token text);
        INSERT INTO users VALUES (1, 'ada', :stored, true, '', 'asc'), (2, 'bob', '', false, 'x', 'asc');
        INSERT INTO web_sessions VALUES ('a', 1, ''), ('b', 2, '')""",
        BCRYPT,
        "SELECT password FROM users WHERE id = 1",
        by_bcrypt(NEW.strip()),
        "As",
        "api_keys",
        {"SELECT id FROM web_sessions": ["b"]},
    ),
    "umami postgres": App(
        """CREATE TABLE "user" (user_id uuid PRIMARY KEY, username varchar(255), password varchar(60), role varchar(50), updated_at timestamptz, deleted_at timestamptz);
        CREATE TABLE website_event (id integer);
        CREATE TABLE team_user (user_id uuid);
        CREATE TABLE session (session_id uuid, browser text);
        INSERT INTO "user" VALUES (gen_random_uuid(), 'ada', :stored, 'admin', NULL, NULL), (gen_random_uuid(), 'bob', :stored, 'user', NULL, now());
        INSERT INTO session SELECT user_id, '' FROM "user" """,
        "$2b$10$BUli0c.muyCW1ErNJc3jL.vFRFtFJWrT8/GcR4A.sUdCznaXiqFXa",
        """SELECT password FROM "user" WHERE username = 'ada'""",
        by_bcrypt(),
        "Ad",
        "sessions",
        {"SELECT count(*) FROM session": [2]},
        password="umami",
    ),
    "langflow sqlite": App(
        """CREATE TABLE user (id char(32) PRIMARY KEY, username varchar, password varchar, is_active boolean, is_superuser boolean, create_at datetime, store_api_key varchar);
        CREATE TABLE flow (id char(32));
        CREATE TABLE apikey (user_id char(32), api_key varchar);
        INSERT INTO user VALUES ('a', 'ada', :stored, 1, 1, NULL, NULL), ('b', 'bob', :stored, 0, 0, NULL, NULL)""",
        BCRYPT.replace("$2a$", "$2b$"),
        "SELECT password FROM user WHERE id = 'a'",
        by_bcrypt(),
        "Ad",
        "sessions api_keys",
    ),
    "uptime-kuma sqlite mariadb": App(
        """CREATE TABLE "user" (id integer PRIMARY KEY, username varchar(255), password varchar(255), active boolean, twofa_last_token varchar(6));
        CREATE TABLE heartbeat (id integer);
        INSERT INTO "user" VALUES (1, 'ada', :stored, true, NULL)""",
        BCRYPT,
        'SELECT password FROM "user"',
        by_bcrypt(),
        "a",
        "sessions_linger",
    ),
    "zabbix postgres mysql": App(
        """CREATE TABLE users (userid bigint PRIMARY KEY, username varchar(100), passwd varchar(60), attempt_failed integer NOT NULL, attempt_clock integer, roleid bigint);
        CREATE TABLE role (roleid bigint, type integer);
        CREATE TABLE usrgrp (usrgrpid bigint, gui_access integer, users_status integer);
        CREATE TABLE users_groups (usrgrpid bigint, userid bigint);
        CREATE TABLE sessions (sessionid varchar(32), userid bigint);
        CREATE TABLE token (userid bigint, token varchar(128));
        INSERT INTO users VALUES (1, 'ada', :stored, 5, 1, 3), (2, 'guest', :stored, 0, 0, 1), (3, 'bob', :stored, 5, 1, 1), (4, 'cy', :stored, 0, 0, 1);
        INSERT INTO role VALUES (3, 3), (1, 1);
        INSERT INTO usrgrp VALUES (9, 0, 1), (10, 2, 0);
        INSERT INTO users_groups VALUES (9, 3), (10, 4);
        INSERT INTO sessions VALUES ('a', 1), ('b', 3)""",
        "$2y$10$92nDno4n0Zm7Ej7Jfsz8WukBfgSS/U0QkIuu8WkJPihXBb2A1UrEK",
        "SELECT passwd FROM users WHERE userid = 1",
        by_bcrypt(),
        "Ads",
        "api_keys",
        {"SELECT sessionid FROM sessions": ["b"], "SELECT userid FROM users WHERE attempt_failed > 0": [3]},
        password="zabbix",
    ),
}
CASES = [(key, engine) for key in APPS for engine in key.split()[1:]]


def store_of(key, engine, tmp_path, request):
    app, server = APPS[key], None if engine == "sqlite" else request.getfixturevalue(engine)
    script = app.script.replace("BYTES", "bytea" if engine == "postgres" else "binary(32)")
    return Store(tmp_path, script, server, stored=app.stored, **app.parameters)


@pytest.mark.parametrize(
    ("key", "engine"), CASES, ids=[f"{key.split()[0]}-{engine}" for key, engine in CASES]
)
def test_the_app_is_recognised_and_a_reset_changes_only_what_was_shown(key, engine, tmp_path, request):
    app, store = APPS[key], store_of(key, engine, tmp_path, request)

    shown = store.attach("--prove", app.name, password=app.password)
    with store.changing_only(shown):
        assert store.reset_by_an_admins_link(app.name, NEW) == Changed()

    assert store.settings.accounts_kind == key.split()[0]
    assert app.accepts(*store.sql(app.cells)[0])
    assert {query: [row[0] for row in store.sql(query)] for query in app.left} == app.left
    with store.opened() as services:
        letters = [
            (a.admin, "s" if a.sso_only else "a" if a.active else "d") for a in services.accounts.walk()
        ]
        assert "".join(letter.upper() if admin else letter for admin, letter in letters) == app.facts
        assert " ".join(services.accounts.caveats()) == app.remains
        assert len(services.accounts.by_address("ada@example.com")) == ("ada@example.com" in app.script)


@pytest.mark.parametrize(
    "key",
    [
        "grafana sqlite postgres mysql",
        "guacamole postgres mysql",
        "postfixadmin sqlite mysql",
        "tt-rss postgres mariadb",
        "mediawiki mariadb mysql",
        "synapse sqlite postgres",
    ],
)
def test_the_app_attaches_without_its_preset_too(key, tmp_path, request):
    app, store = APPS[key], store_of(key, key.split()[1], tmp_path, request)

    with store.changing_only(store.attach("--kind", "custom", "--prove", app.name, password=app.password)):
        assert store.reset(NEW) == Changed()

    assert (store.signs_in(app.name, NEW), store.signs_in(app.name, app.password)) == (True, False)


def test_a_password_that_tiny_tiny_rss_would_cut_is_refused(tmp_path, request):
    store = store_of("tt-rss postgres mariadb", "sqlite", tmp_path, request)
    store.attach("--yes")

    assert store.reset("a <sample> password") == HAS_A_TAG


def test_a_version_that_has_moved_its_accounts_is_not_written_to(tmp_path, request):
    store = store_of("uptime-kuma sqlite mariadb", "sqlite", tmp_path, request)
    store.attach("--yes")

    store.sql("CREATE TABLE better_auth_user AS SELECT 'a' AS id")

    with pytest.raises(Problem, match="keeps its accounts in `better_auth_user`"):
        store.opened()
