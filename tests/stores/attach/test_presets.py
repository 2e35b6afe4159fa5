"""Apps that the tests do not run. Each has its tables, and a hash that its own code made of AWKWARD."""

import base64
import hashlib
import shutil
import struct
import unicodedata
from typing import NamedTuple

import argon2
import bcrypt
import pytest
from django.contrib.auth.hashers import PBKDF2PasswordHasher
from passlib.hash import phpass

from sparekey.flows.outcomes import Changed
from sparekey.stores.search import Search
from tests.rig.attaching import Store
from tests.rig.service import PASSWORD, SAMPLES

pytestmark = pytest.mark.slow

NEW = " it's ｗｉｄｅ crème 71 "
BCRYPT = "$2b$12$I1fikFwxGhRWYIbSuVAQWOnXLzQlopPhYLajdeKaniEQJDNJs4Dau"
DJANGO = "pbkdf2_sha256$1000000$bQeiZttqpMlQQw9cZ5xriV$3jKDH+NW0+0NRqqVNy+Am3GbSbpjyJKxWsbqfKunFGQ="
BETTER_AUTH = (
    "f8230d1ff300458170a796a63f03e85b:ab8958ef10a3cf4cc64a354b9beac610b38764a7b1ff0763376c2e5086e8a8e7067ddd34"
    "ea4424a0424c767f2cb9fcf12c976487fdf3d59bf26dc6ac0de53804"
)


def by_bcrypt(start, password=NEW):
    return lambda stored: (
        stored.startswith(start) and bcrypt.checkpw(password.encode(), stored[-60:].encode())
    )


def by_better_auth(stored):
    salt, digest = stored.split(":")
    secret = unicodedata.normalize("NFKC", NEW).encode()
    return hashlib.scrypt(secret, salt=salt.encode(), n=16384, r=16, p=1, maxmem=2**26).hex() == digest


def by_aspnet(stored):
    raw = base64.b64decode(stored)
    digest = hashlib.pbkdf2_hmac("sha512", NEW.encode(), raw[13:29], 100_000, 32)
    return (struct.unpack(">BIII", raw[:13]), raw[29:]) == ((1, 2, 100_000, 16), digest)


class App(NamedTuple):
    script: str
    stored: str
    hash_query: str
    accepts: object
    left: dict = {}  # noqa: RUF012 (what each query finds after the reset)
    remains: str = ""
    facts: str = (
        "aA"  # For each account: a or d for active or deactivated, s for SSO, in capitals if an admin.
    )
    pepper: str = ""
    password: str | None = None


WORDPRESS = """
    CREATE TABLE site_users ("ID" bigint unsigned PRIMARY KEY, user_login varchar(60), user_pass varchar(255),
        user_email varchar(100), user_activation_key varchar(255) NOT NULL, KEY (user_email)) CHARSET utf8mb3;
    CREATE TABLE site_usermeta (user_id bigint unsigned, meta_key varchar(255), meta_value longtext);
    INSERT INTO site_users VALUES (1, 'Ada', :stored, 'Ada@example.com', 'key'), (2, 'bob', :stored, 'b@example.com', 'key');
    INSERT INTO site_usermeta VALUES (1, 'session_tokens', 'x'), (2, 'session_tokens', 'x'),
        (1, 'description', '"administrator"'), (2, 'site_capabilities', '{s\\:13\\:"administrator"}')
"""
DEVISE = """
    CREATE TABLE members (id integer PRIMARY KEY, email text, encrypted_password text, reset_password_token text);
    INSERT INTO members VALUES (1, 'ada@example.com', :stored, 'token'), (2, 'bob@example.com', :stored, 'token')
"""
BETTER_AUTH_TABLES = """
    CREATE TABLE "user" (id varchar(36) PRIMARY KEY, email varchar(255), "emailVerified" boolean, role text, banned boolean,
        "banExpires" timestamp NULL);
    CREATE TABLE verification (identifier text, value varchar(99));
    CREATE TABLE account (id varchar(36) PRIMARY KEY, "userId" varchar(36), "providerId" text, password text);
    CREATE TABLE session (id varchar(36), "userId" varchar(36));
    INSERT INTO "user" VALUES ('a', 'ada@example.com', true, 'user,adminlike', true, '2020-01-02 03:04:05'),
        ('b', 'bob@example.com', true, 'user,admin', NULL, NULL), ('c', 'cy@example.com', true, NULL, true, NULL),
        ('d', 'di@example.com', true, NULL, NULL, NULL), ('e', 'ed@example.com', true, NULL, true, '2037-01-02 03:04:05');
    INSERT INTO verification VALUES ('reset-password:1', 'a'), ('reset-password:2', 'b');
    INSERT INTO account VALUES ('1', 'a', 'github', NULL), ('2', 'a', 'credential', :stored), ('3', 'b', 'credential', :stored),
        ('4', 'c', 'credential', :stored), ('5', 'd', 'github', NULL), ('6', 'e', 'credential', :stored);
    INSERT INTO session VALUES ('1', 'a'), ('2', 'b')
"""
BETTER_AUTH_APP = App(
    BETTER_AUTH_TABLES,
    BETTER_AUTH,
    "SELECT password FROM account WHERE id = '2'",
    by_better_auth,
    {
        "SELECT id FROM session": ["2"],
        "SELECT value FROM verification": ["b"],
        "SELECT password FROM account WHERE id = '1'": [None],
    },
    facts="aAdsd",
)
DRIZZLE = (
    BETTER_AUTH_TABLES.replace("emailVerified", "email_verified")
    .replace("Id", "_id")
    .replace("banExpires", "ban_expires")
)

APPS = {
    "label-studio sqlite": App(
        """CREATE TABLE htx_user (id integer PRIMARY KEY, email text, username text, password text, last_login text,
            is_active boolean, is_superuser boolean);
        CREATE TABLE organizations_organizationmember (id integer);
        CREATE TABLE django_content_type (id integer);
        INSERT INTO htx_user VALUES (1, 'ada@example.com', 'x', :stored, NULL, 1, 0), (2, 'b@example.com', 'x', :stored, NULL, 1, 1)""",
        DJANGO,
        "SELECT password FROM htx_user WHERE id = 1",
        lambda stored: PBKDF2PasswordHasher().verify(NEW.strip(), stored),
        remains="api_keys",
    ),
    "netbox postgres": App(
        """CREATE TABLE users_user (id bigint PRIMARY KEY, email text, username text, password varchar(128),
            is_active boolean, is_superuser boolean);
        CREATE TABLE users_token (id integer);
        CREATE TABLE dcim_site (id integer);
        INSERT INTO users_user VALUES (1, 'ada@example.com', 'ada', :stored, true, false), (2, '', 'bob', :stored, true, true)""",
        DJANGO,
        "SELECT password FROM users_user WHERE id = 1",
        lambda stored: PBKDF2PasswordHasher().verify(NEW, stored),
        remains="api_keys",
    ),
    "open-webui sqlite postgres": App(
        """CREATE TABLE "user" (id text PRIMARY KEY, email text, role text, profile_image_url text, oauth json);
        CREATE TABLE auth (id text PRIMARY KEY, email text, password text, active boolean, session_stamp text);
        CREATE TABLE api_key (user_id text);
        INSERT INTO "user" VALUES ('a', 'ada@example.com', 'user', '', 'null'), ('b', 'bob@example.com', 'admin', '', NULL),
            ('c', 'cy@example.com', 'user', '', '{"oidc": {}}');
        INSERT INTO auth SELECT id, email, :stored, true, 'stamp' FROM "user" """,
        BCRYPT,
        "SELECT password FROM auth WHERE id = 'a'",
        by_bcrypt("$2b$12$"),
        {"SELECT id FROM auth WHERE session_stamp = 'stamp' ORDER BY id": ["b", "c"]},
        "api_keys",
        "aAa",  # The password of an account with OAuth opens it too.
    ),
    "better-auth sqlite postgres mariadb mysql": BETTER_AUTH_APP,
    "better-auth-drizzle postgres": BETTER_AUTH_APP._replace(script=DRIZZLE),
    "laravel sqlite mariadb mysql": App(
        """CREATE TABLE users (id integer PRIMARY KEY, name text, email varchar(255), email_verified_at datetime,
            password varchar(255), remember_token varchar(100), deleted_at datetime);
        CREATE TABLE sessions (id varchar(255), user_id integer);
        INSERT INTO users VALUES (1, 'A', 'ada@example.com', '2026-01-02 03:04:05', :stored, 'token', NULL),
            (2, 'B', 'bob@example.com', NULL, :stored, 'token', '2026-01-02 03:04:05');
        INSERT INTO sessions VALUES ('1', 1), ('2', 2)""",
        "$2y$12$3u23djVT556nQKmTLKFqmOlP6TUHWPts6RWSpkKDzdaG3s4N0MtS.",
        "SELECT password FROM users WHERE id = 1",
        by_bcrypt("$2y$12$"),
        {"SELECT id FROM sessions": ["2"], "SELECT remember_token FROM users ORDER BY id": [None, "token"]},
        facts="ad",
    ),
    "devise sqlite": App(
        DEVISE,
        "$2a$12$/Mi2sDmiyCLAbCHRBBnMKOlv/NA8ES/oz2deL.qUKrkbkB.UVNf.O",
        "SELECT encrypted_password FROM members WHERE id = 1",
        by_bcrypt("$2a$12$"),
        {"SELECT reset_password_token FROM members ORDER BY id": [None, "token"]},
        facts="aa",
    ),
    "devise postgres": App(
        DEVISE,
        "$2a$12$zeT6oqNb5BGtD41UerQZsuFC3a22QDGr/4tdCPl9./1BKFI660Ug.",
        "SELECT encrypted_password FROM members WHERE id = 1",
        by_bcrypt("$2a$12$", NEW + "sample-pepper"),
        facts="aa",
        pepper="sample-pepper",
    ),
    "spring sqlite mariadb": App(
        """CREATE TABLE users (username varchar(50) PRIMARY KEY, password varchar(500), enabled bit, email varchar(99));
        CREATE TABLE authorities (username varchar(50), authority varchar(50));
        CREATE TABLE persistent_logins (username varchar(50));
        INSERT INTO users VALUES ('ada', :stored, 1, 'ada@example.com'), ('bob', :stored, 1, NULL), ('cy', :stored, 0, NULL);
        INSERT INTO authorities VALUES ('ada', 'ROLE_USER'), ('bob', 'ROLE_ADMIN');
        INSERT INTO persistent_logins VALUES ('ada'), ('bob')""",
        "{bcrypt}$2a$10$Z.rWg9VMT4NxrZ4nG6JVY.bF7ivkq4b7Wm9HB57C3pmviJwEGeDvm",
        "SELECT password FROM users WHERE username = 'ada'",
        by_bcrypt("{bcrypt}$2a$10$"),
        {"SELECT username FROM persistent_logins": ["bob"]},
        "sessions",
        "aAd",
    ),
    "audiobookshelf sqlite": App(
        """CREATE TABLE users (id UUID PRIMARY KEY, username varchar(255), email varchar(255), pash varchar(255),
            type varchar(255), "isActive" tinyint(1));
        CREATE TABLE sessions (id text, "userId" UUID);
        INSERT INTO users VALUES ('a', 'ada', 'ada@example.com', :stored, 'user', 1), ('b', 'bob', NULL, :stored, 'root', 1),
            ('c', 'cy', NULL, '', 'user', 1);
        INSERT INTO sessions VALUES ('1', 'a'), ('2', 'b')""",
        "$2a$08$2JbHg.STHwkUZtwmza2ueO06CX0C5PV8IrIv9IyshY8K45RiyNIfq",
        "SELECT pash FROM users WHERE id = 'a'",
        by_bcrypt("$2a$08$"),
        {"SELECT id FROM sessions": ["2"]},
        "restart sessions",
        "aAs",
    ),
    "wordpress mariadb mysql": App(
        WORDPRESS,
        "$P$BKUe39ZnHh4IFzCDRuCjleGmwK0kCy0",
        'SELECT user_pass FROM site_users WHERE "ID" = 1',
        lambda stored: stored.startswith("$P$B") and phpass.verify("it\\'s ｗｉｄｅ crème 71", stored),
        {
            "SELECT user_id FROM site_usermeta WHERE meta_key = 'session_tokens'": [2],
            'SELECT user_activation_key FROM site_users ORDER BY "ID"': ["", "key"],
        },
        "api_keys",
    ),
    "immich postgres": App(
        """CREATE TABLE "user" (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), email varchar, password varchar,
            "isAdmin" boolean, status varchar, "deletedAt" timestamptz, "oauthId" varchar, "shouldChangePassword" boolean);
        CREATE TABLE session ("userId" uuid);
        INSERT INTO "user" (email, password, "isAdmin", status, "deletedAt") VALUES
            ('ada@example.com', :stored, false, 'active', NULL), ('bob@example.com', :stored, true, 'active', NULL),
            ('cy@example.com', :stored, false, 'removing', NULL), ('di@example.com', :stored, false, 'active', now()),
            ('ed@example.com', '', false, 'active', NULL);
        INSERT INTO session SELECT id FROM "user" """,
        BCRYPT,
        """SELECT password FROM "user" WHERE email LIKE 'ada%'""",
        by_bcrypt("$2b$12$"),
        {"SELECT count(*) FROM session": [4]},
        facts="aAdds",
    ),
    "fastapi-template postgres": App(
        """CREATE TABLE "user" (id uuid PRIMARY KEY, email varchar(255), hashed_password varchar, full_name varchar,
            is_active boolean, is_superuser boolean);
        INSERT INTO "user" VALUES (gen_random_uuid(), 'ada@example.com', :stored, '', true, true)""",
        "$argon2id$v=19$m=65536,t=3,p=4$wqXcmnANDDCZnSfkaZEn5g$POKboDXW2EDYd+4h4RYoGzw2sRtcCkt/gcFuC+u32DU",
        'SELECT hashed_password FROM "user"',
        lambda stored: "m=65536,t=3,p=4" in stored and argon2.PasswordHasher().verify(stored, NEW),
        remains="sessions",
        facts="A",
    ),
    "aspnet-identity sqlite postgres": App(
        """CREATE TABLE "AspNetUsers" ("Id" text PRIMARY KEY, "UserName" text, "NormalizedUserName" text, "Email" text,
            "EmailConfirmed" boolean, "PasswordHash" text, "SecurityStamp" text, "ConcurrencyStamp" text, "LockoutEnd" timestamptz);
        CREATE TABLE "AspNetRoles" ("Id" text, "NormalizedName" text);
        CREATE TABLE "AspNetUserRoles" ("UserId" text, "RoleId" text);
        INSERT INTO "AspNetUsers" VALUES ('a', 'ada', 'ADA', 'ada@example.com', true, :stored, 'old', 'old', CURRENT_TIMESTAMP),
            ('b', 'bob', 'BOB', NULL, true, :stored, 'old', 'old', '9999-12-31 23:59:59+00:00');
        INSERT INTO "AspNetRoles" VALUES ('r', 'ADMIN');
        INSERT INTO "AspNetUserRoles" VALUES ('b', 'r')""",
        "AQAAAAEAACcQAAAAEAABAgMEBQYHCAkKCwwNDg+yWU7rLgUwPZb1Itsmra7cbxw2EFpwpVFIEtP+JIuUEw==",
        """SELECT "PasswordHash" FROM "AspNetUsers" WHERE "Id" = 'a'""",
        by_aspnet,
        {
            """SELECT "Id" FROM "AspNetUsers" WHERE 'old' IN ("SecurityStamp", "ConcurrencyStamp") OR "LockoutEnd" IS NOT NULL""": [
                "b"
            ]
        },
        "sessions_linger",
        password="my password",
    ),
}
CASES = [(key, engine) for key in APPS for engine in key.split()[1:]]


@pytest.mark.parametrize(
    ("key", "engine"), CASES, ids=[f"{key.split()[0]}-{engine}" for key, engine in CASES]
)
def test_the_app_is_recognised_proved_and_reset(key, engine, tmp_path, request):
    app, server = APPS[key], None if engine == "sqlite" else request.getfixturevalue(engine)
    store = Store(tmp_path, app.script, server, stored=app.stored)
    store.set(accounts_pepper=app.pepper)

    shown = store.attach("--prove", "ada@example.com", **{"password": app.password} if app.password else {})

    assert store.settings.accounts_kind == key.split()[0]
    with store.changing_only(shown):
        assert store.reset(NEW) == Changed()
    assert app.accepts(store.sql(app.hash_query)[0][0])
    assert {query: [row[0] for row in store.sql(query)] for query in app.left} == app.left
    with store.opened() as services:
        letters = [
            (a.admin, "s" if a.sso_only else "a" if a.active else "d") for a in services.accounts.walk()
        ]
        assert "".join(letter.upper() if admin else letter for admin, letter in letters) == app.facts
        assert len(services.accounts.admins()) == app.facts.count("A")
        assert " ".join(services.accounts.caveats()) == app.remains
        assert services.accounts.by_names_or_addresses(["\N{KEY}@example.com", "\N{KEY}"]) == {}
        assert services.accounts.count(Search("ADA@")) == 1
        assert (
            services.accounts.hasher.verify(
                NEW, services.accounts.by_address("ada@example.com")[0].password_hash
            ).name
            == "RIGHT"
        )


@pytest.mark.parametrize("kind", ["potato", "rpodder", "crudauth"])
def test_a_reset_in_an_app_that_we_replace_changes_only_what_was_shown(tmp_path, kind):
    shutil.copyfile(SAMPLES / f"{kind}.db", tmp_path / "app.db")
    store = Store(tmp_path, "")

    with store.changing_only(store.attach("--prove", "annotator1", password=PASSWORD)):
        assert store.reset(NEW, "annotator1@example.com") == Changed()

    assert store.settings.accounts_kind == kind
