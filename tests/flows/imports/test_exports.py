"""The exports of other products: who comes in, as what, and who can sign in."""

import base64
import csv
import gzip
import hashlib
import hmac
import io
import json
import subprocess
from pathlib import Path

import bcrypt
import openpyxl
import pytest
from passlib import hash as passlib
from werkzeug.security import generate_password_hash

from sparekey import lists
from sparekey.core.errors import Problem
from tests.rig.exports import ADA, BCRYPT, BOB, EXPORTS
from tests.rig.service import NEW_PASSWORD
from tests.rig.shell import Shell

pytestmark = pytest.mark.slow


@pytest.fixture
def shell(tmp_path, monkeypatch):
    return Shell(tmp_path, monkeypatch)


def imported(shell, content, *options):
    Path("list").write_bytes(content.encode() if isinstance(content, str) else content)
    return json.loads(shell("import", "list", "--json", *options))


def one(column, cell):
    return json.dumps([{"login": "ada", column: cell}])


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_recognised_and_only_the_right_people_sign_in(shell, name):
    export = EXPORTS[name]

    report = imported(shell, export.text)

    ada, bob = export.names
    found = {key: (each["email"], each["active"], each["admin"]) for key, each in shell.accounts().items()}
    assert found == {ada: (ADA, True, export.ada_is_admin), bob: (BOB, not export.blocks_bob, False)}
    assert (report["kind"], report["deactivated"]) == (export.kind, export.blocks_bob)
    assert shell.who_signs_in({ada: NEW_PASSWORD}) == ({ada} if export.has_hashes else set())
    assert shell.accounts()[ada]["password_hash"].startswith("$argon2id$v=19$m=1024") == export.has_hashes


def saved_otherwise(export):
    yield gzip.compress(export.text.encode())
    yield export.text.replace("\n", "\r\n").encode("utf-16")
    yield export.text.encode("utf-8-sig")
    if export.is_csv:
        rows = list(csv.reader(io.StringIO(export.text)))
        for separator, case in ((";", str.upper), ("\t", str.lower)):
            csv.writer(text := io.StringIO(), delimiter=separator).writerows(
                [["Users, March"], [], map(case, rows[0]), *rows[1:]]
            )
            yield text.getvalue().encode("cp1252")
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(file := io.BytesIO())
        yield file.getvalue()


@pytest.mark.parametrize("only_who", [False, True])
@pytest.mark.parametrize("name", EXPORTS)
def test_it_reads_the_same_however_it_was_saved(name, only_who):
    def rows(content):
        return [
            row.fields
            for row in lists.named_rows(lists.read(io.BytesIO(content), lists.Reading(only_who=only_who)))
        ]

    clean = rows(EXPORTS[name].text.encode())

    assert [row["email"] for row in clean if "email" in row] == [ADA, BOB]
    assert all(rows(content) == clean for content in saved_otherwise(EXPORTS[name]))


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "****",
            "••••••",
            "NULL",
            "\\N",
            "(null)",
            "None",
            "[REDACTED]",
            "<hidden>",
            "n/a",
            "-",
            " ",
            "xxxxxxxx",
        ),
        hashlib.md5(b"a").hexdigest(),
        hashlib.sha256(b"a").hexdigest().upper() + ":salt",
        "*" + hashlib.sha1(b"a").hexdigest().upper(),
        "$S$D" + "aB3" * 17,
        "$y$j9T$" + "aB3" * 20,
        "{PKCS5S2}" + "aB3" * 21,
        "sha512$1000$salt$" + "aB3" * 20,
        "ypeBEsobvcr6wjGzmiPcTaeG7/gUfE5yuYB3ha/uSLs=",
    ],
)
def test_a_placeholder_or_an_unknown_hash_is_no_password(shell, cell):
    report = imported(shell, one("password", cell))

    assert (report["need_reset"], len(report["warnings"])) == (1, 1)
    assert not shell.who_signs_in({"ada": cell})
    assert not shell.accounts()["ada"]["sso_only"]


@pytest.mark.parametrize(
    "password", ["$5$ a day", "null-and-void", "a*b*c", "{braces}", "correct horse battery staple"]
)
def test_an_odd_password_is_still_one(shell, password):
    imported(shell, one("password", password))

    assert shell.who_signs_in({"ada": password})


AWKWARD = "pâte à choux 密码 ﬁn"


def openssl(kind):
    return subprocess.check_output(["openssl", "passwd", kind, AWKWARD], text=True).strip()


def wordpress_bcrypt():
    secret = base64.b64encode(hmac.digest(b"wp-sha384", AWKWARD.encode(), "sha384"))
    return bcrypt.hashpw(secret, bcrypt.gensalt(4)).decode().replace("$2b", "$2y")


# A password, and a hash that its own software made of it: published, or made here by another library.
HASHES = [
    (AWKWARD, generate_password_hash(AWKWARD, "scrypt:1024:8:1")),
    (AWKWARD, generate_password_hash(AWKWARD, "pbkdf2:sha256:1000")),
    (AWKWARD, "$P$BKUe39ZnHh4IFzCDRuCjleGmwK0kCy0"),
    (AWKWARD, "$apr1$3sBKjXtK$aZTARaRifWubV5BptNtD//"),
    (AWKWARD, "{bcrypt}$2a$10$Z.rWg9VMT4NxrZ4nG6JVY.bF7ivkq4b7Wm9HB57C3pmviJwEGeDvm"),
    ("it's", passlib.phpass.using(rounds=7).hash("it\\'s")),
    ("password", "{pbkdf2}5d923b44a6d129f3ddf3e3c8d29412723dcbde72445e8ef6bf3b508fbf17fa4ed4d6b99ca763d8dc"),
    ("password", "{sha256}97cde38028ad898ebc02e690819fa220e88c62e0699403e94fff291cfffaf8410849f27605abcbc0"),
    (
        "password",
        "{scrypt}$e0801$8bWJaSu2IKSn9Z9kM+TPXfOc/9bdYSrN1oD9qfVThWEwdRTnO7re7Ei+fUZRJ68k9lTyuTeUp4of4g24hHnazw=="
        "$OAOec05+bXxvuu/1qZ6NUR+xQYvYv7BeL1QxwRpY5Pc=",
    ),
    ("password", "{noop}password"),
    ("my password", "AAABAgMEBQYHCAkKCwwNDg+ukCEMDf0yyQ29NYubggHIVY0sdEUfdyeM+E1LtH1uJg=="),
    ("my password", "AQAAAAEAACcQAAAAEAABAgMEBQYHCAkKCwwNDg+yWU7rLgUwPZb1Itsmra7cbxw2EFpwpVFIEtP+JIuUEw=="),
    (NEW_PASSWORD, "\\x" + BCRYPT.encode().hex()),
    *(
        (AWKWARD, maker.hash(AWKWARD))
        for maker in (passlib.ldap_salted_sha512, passlib.ldap_md5, passlib.ldap_sha1)
    ),
    (AWKWARD, passlib.pbkdf2_sha512.using(rounds=1000).hash(AWKWARD)),
    (AWKWARD, passlib.ldap_pbkdf2_sha256.using(rounds=1000).hash(AWKWARD)),
    *((AWKWARD, label + openssl(kind)) for label, kind in (("", "-1"), ("", "-5"), ("{CRYPT}", "-6"))),
    (AWKWARD, "$wp" + wordpress_bcrypt()),
]


@pytest.mark.parametrize(("password", "stored"), HASHES, ids=range(len(HASHES)))
def test_people_keep_their_password_and_its_hash_is_replaced(shell, password, stored):
    assert imported(shell, one("password", stored))["warnings"] == []

    assert not shell.who_signs_in({"ada": stored}) | shell.who_signs_in({"ada": "x" + password})
    assert shell.who_signs_in({"ada": password})
    assert shell.accounts()["ada"]["password_hash"].startswith("$argon2id$v=19$m=1024")
    assert shell.who_signs_in({"ada": password})


@pytest.mark.parametrize(
    "stored",
    [
        f"$6$rounds=999999999$salt${'a' * 86}",
        f"$P$S{'a' * 30}",
        f"scrypt:4194304:8:1$salt${'a' * 128}",
        f"pbkdf2:sha256:999999999$salt${'a' * 64}",
        f"$pbkdf2$4000000$c2FsdA${'A' * 340}",
        f"AQAAAAI/////AAAAE{'A' * 65}==",
        f"{{scrypt}}$1e0801$c2FsdA${'A' * 43}",
        f"$fbscrypt$v=1,n=30,r=8,p=1,ss=Bw,sk={'A' * 86}$c2FsdA${'A' * 86}",
    ],
)
def test_each_format_has_a_highest_cost(shell, stored):
    with pytest.raises(Problem, match="past the limit"):
        imported(shell, one("password_hash", stored))


def test_firebases_hashes_work_with_the_projects_parameters(shell):
    """The example in the README of Firebase's scrypt."""
    Path("hash.txt").write_text(
        "hash_config "
        "{\n  algorithm: SCRYPT,\n  base64_signer_key: jxspr8Ki0RYycVU8zykbdLGjFQ3McFUH0uiiTvC8pVMXAn210wj"
        "LNmdZJzxUECKbm0QsEmYUSDzZvpjeJ9WmXA==,\n  base64_salt_separator: Bw==,\n  rounds: 8,\n  "
        "mem_cost: 14,\n}"
    )
    digest = "lSrfV15cpx95/sZS2W9c9Kp6i/LVgQNDNC/qzrCnh1SAyZvqmZqAjTdn3aoItz+VHjoZilo78198JAdRuid5lQ=="
    export = json.dumps(
        {"users": [{"localId": "1", "email": ADA, "passwordHash": digest, "salt": "42xEC+ixf3L2lw=="}]}
    )

    without = imported(shell, export, "--dry-run")
    imported(shell, export, "--firebase-hash-config", "hash.txt")

    assert without["need_reset"] == 1
    assert any("--firebase-hash-config" in warning for warning in without["warnings"])
    assert shell.who_signs_in({ADA: "user1password"})


def test_htpasswd_gives_its_accounts_and_no_line_as_a_password(shell):
    old = passlib.des_crypt.hash("sample12")
    imported(shell, f"# ours\nada:{BCRYPT.replace('$2b', '$2y')}\nbob:{old}\ncy:left-in-plain\n")

    assert shell.who_signs_in({"ada": NEW_PASSWORD, "bob": "sample12", "cy": "left-in-plain"}) == {
        "ada",
        "bob",
    }


def test_an_unknown_status_is_asked_about(shell):
    rows = "username,Account Status\nada,On leave\nbob,active\n"
    with pytest.raises(Problem, match=r"line 2: .*--status 'on leave=deactivated'"):
        imported(shell, rows)

    report = imported(shell, rows, "--status", "on leave=deactivated")

    assert (report["active"], report["deactivated"], report["need_reset"]) == (1, 1, 1)


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (
            f"Wer;Wohin;Login;Geheim\nada;{ADA};2026;{NEW_PASSWORD}\n",
            "username=wer email=Wohin password=Geheim",
        ),
        (f"{NEW_PASSWORD},{ADA},ada\n", "username=3 email=2 password=1"),
        (json.dumps([{"who": "ada", "mail": ADA, "key": NEW_PASSWORD}]), "username=who password=key"),
    ],
)
def test_a_column_can_be_named(shell, rows, options):
    with pytest.raises(Problem, match=r"(?i)no column is named|no line has the header"):
        imported(shell, rows, "--column", "email=Nowhere")

    imported(shell, rows, *(f"--column={each}" for each in options.split()))

    assert (shell.accounts()["ada"]["email"], shell.who_signs_in({"ada": NEW_PASSWORD})) == (ADA, {"ada"})


def test_potatos_records_in_an_array_keep_sso_only(shell):
    imported(shell, json.dumps([{"username": "ada", "password": "", "email": ADA}]))

    assert shell.accounts()["ada"]["sso_only"]


def keycloak(credential):
    user = {
        "username": "ada",
        "enabled": True,
        "realmRoles": [],
        "credentials": [{"type": "otp"}, credential],
    }
    return json.dumps({"realm": "sample", "users": [user]})


@pytest.mark.parametrize(
    "content",
    [
        keycloak({"type": "password", "value": NEW_PASSWORD, "temporary": False}),
        keycloak({"type": "password", "value": BCRYPT}),
        keycloak({"type": "password", "secretData": json.dumps({"value": BCRYPT}), "credentialData": "{}"}),
        one("credentials", {"password": {"value": NEW_PASSWORD}}),
    ],
    ids=["plaintext", "hash as the value", "bcrypt provider", "okta"],
)
def test_a_password_among_the_credentials_is_hashed(shell, content):
    assert imported(shell, content)["need_reset"] == 0

    assert NEW_PASSWORD not in shell("export", "--with-hashes")
    assert not shell.who_signs_in({"ada": BCRYPT})
    assert shell.who_signs_in({"ada": NEW_PASSWORD})


@pytest.mark.parametrize("value", ["${ADMIN_PASSWORD}", "**********", "\ud800"], ids=range(3))
def test_what_stands_in_for_a_password_among_the_credentials_opens_nothing(shell, value):
    assert imported(shell, keycloak({"type": "password", "value": value}))["need_reset"] == 1


def test_an_import_names_the_columns_that_it_passed_over_and_counts_who_has_no_password(shell, capsys):
    rows = [f"sample{number}@example.com,{NEW_PASSWORD},,," for number in range(300)]
    Path("list").write_text("\n".join(rows) + "late")

    told = shell("import", "list", "--column", "email=1")

    assert "no password that can be used: 300." in told
    assert "Ignored columns: 'column 2', 'column 5'." in (warnings := capsys.readouterr().err)
    assert "--column password=" in warnings
    assert NEW_PASSWORD not in warnings


@pytest.mark.parametrize(("width", "options"), [(27, []), (53, []), (53, ["--column=email=2"]), (80, [])])
def test_firebases_csv_is_known_whatever_follows_its_columns(shell, width, options):
    rows = [
        (row + ["1", "apple@example.com"] * 30)[:width]
        for row in csv.reader(EXPORTS["firebase csv"].text.split())
    ]

    report = imported(shell, "\n".join(map(",".join, rows)), *options)

    assert (report["kind"], report["columns"]["column 4"]) == ("firebase", "password_hash")
    assert {name: each["active"] for name, each in shell.accounts().items()} == {ADA: True, BOB: False}


def test_another_wide_list_is_not_taken_for_firebases(shell):
    with pytest.raises(Problem, match="no header says which"):
        imported(shell, f"1,{ADA},true{',text' * 50}\n")


def test_a_costly_hash_stops_the_import_unless_a_flag_drops_it(shell):
    secret = json.dumps({"value": "A" * 86, "salt": "c2FsdA=="})
    facts = json.dumps({"algorithm": "pbkdf2", "hashIterations": 1_300_000})
    realm = keycloak({"type": "password", "secretData": secret, "credentialData": facts})
    with pytest.raises(Problem, match=r"'ada' .* Add --drop-costly-hashes"):
        imported(shell, realm)

    report = imported(shell, realm, "--drop-costly-hashes")

    assert (report["imported"], report["need_reset"]) == (1, 1)
    assert "'ada' asks for a cost past the limit" in report["warnings"][0]
    assert "1300000" not in shell.accounts()["ada"]["password_hash"]
