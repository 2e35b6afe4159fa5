"""Accounts inside YAML and JSON files."""

import hashlib
import json

import argon2
import bcrypt
import pytest
import yaml

from sparekey.core.errors import Problem, Unavailable, WriteFailed
from sparekey.stores.files import preset
from sparekey.stores.files.document import Document
from tests.rig.password_files import AttachedFile, cheap_hash
from tests.rig.service import NEW_PASSWORD, PASSWORD, SAMPLES

pytestmark = pytest.mark.slow

HASH, OTHER = cheap_hash(), cheap_hash("another")
ARGON2 = argon2.PasswordHasher(1, 64, 4).hash(PASSWORD)
AUTHELIA = f"""# yaml-language-server: $schema=user-database.json
---
users:
    ada:   # 密码 🔑
        displayname: "Ada"
        password: "{ARGON2}"  # since May
        email: ada@example.com
        groups: [admins,   dev]

    007:
        displayname: Bo
        disabled: true
        password: '{OTHER}'
...
"""
ADGUARD = f"""http:
  address: 127.0.0.1:3000
users:
  - name: ada
    password: {HASH}
dns:
  upstream_dns: ["192.0.2.1"]
schema_version: 29
"""


def document(text):
    return Document(text.encode(), preset.load("authelia"), "")


@pytest.mark.parametrize(
    ("ending", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-8-sig"), ("\r\n", "utf-16"), ("\r", "utf-8")]
)
def test_authelias_file_changes_in_the_hash_alone_however_it_was_saved(tmp_path, ending, encoding):
    text = AUTHELIA.replace("\n", ending)
    file = AttachedFile(tmp_path, "users_database.yml", text.encode(encoding))

    shown = file.attach("--prove", "ada@example.com", preset={"pause_seconds": 0})
    file.reset(NEW_PASSWORD)

    assert "Authelia" in shown
    assert "2 accounts, 1 disabled" in shown
    assert argon2.PasswordHasher().verify(new := file.hash_of("ada"), NEW_PASSWORD)
    assert file.path.read_bytes() == (after := text.replace(ARGON2, new).encode(encoding))
    with file.locked_out("ada", "007"):
        assert not {new, OTHER} & {file.hash_of("ada"), file.hash_of("007")}
    assert file.path.read_bytes() == after


def test_authelias_file_is_not_changed_again_while_its_watcher_ignores_changes(tmp_path):
    file = AttachedFile(tmp_path, "users_database.yml", AUTHELIA)
    file.attach()

    with file.opened() as services:
        store, times = services.accounts, []
        for name in ("ada", "007"):
            store.lock_out([store.by_name(name)], HASH)
            times.append(file.path.stat().st_ctime)

    assert times[1] - times[0] > 0.5


def test_adguard_homes_config_is_recognised_and_needs_a_restart(tmp_path):
    file = AttachedFile(tmp_path, "AdGuardHome.yaml", ADGUARD)

    assert "must be restarted" in file.attach("--prove", "ada")
    file.reset_by_an_admins_link("ada", NEW_PASSWORD)

    new = yaml.safe_load(file.path.read_text())["users"][0]["password"]
    assert bcrypt.checkpw(NEW_PASSWORD.encode(), new.encode())
    assert (file.path.read_text(), file.settings.accounts_kind) == (
        ADGUARD.replace(HASH, new),
        "adguard-home",
    )


@pytest.mark.parametrize("new", [OTHER, ARGON2, "{SSHA}aB1c/+==", "1234", 'it\'s "odd": \\ #'])
@pytest.mark.parametrize(
    "ada",
    [
        "\n    password: HASH # a note",
        "\n    password: 'HASH'",
        "\n    password:\n      HASH",
        "\n    password: >-\n      HASH\n",
        "\n    password: !!str HASH",
        "\n    password: &unused HASH",
        '\n    password: "\\x24escaped"',
        "\n    password:",
        "\n    password: null",
        "\n    password: *hash",
        "\n    <<: *usual\n    email: ada@example.com",
        "\n    <<: [*usual]\n    password: HASH",
        " {password: HASH, displayname: Ada}",
        " {<<: *usual}",
    ],
)
def test_each_way_to_write_a_value_takes_any_hash_and_changes_nothing_else(ada, new):
    text = f"usual: &usual {{password: &hash HASH}}\nusers:\n  ada:{ada}\n  bo:\n    <<: *usual\n"
    expected = yaml.safe_load(text := text.replace("HASH", HASH))
    expected["users"]["ada"]["password"] = new

    (changed := document(text)).set_hashes({"ada": new})

    assert yaml.safe_load(bytes(changed)) == expected
    assert bytes(changed).decode().count("# a note") == text.count("# a note")


@pytest.mark.parametrize(
    "users",
    [
        "ada: {password: &shared HASH}\n  bo: {password: *shared}",
        "ada: &shared {password: HASH}\n  bo: {<<: *shared}",
        "ada: &shared {password: HASH}\n  bo: *shared",
        "ada: {password: !secret ada}\n  bo: {password: HASH}",
    ],
)
def test_a_hash_that_is_not_one_accounts_own_is_named_and_left_alone(tmp_path, users):
    file = AttachedFile(tmp_path, "users.yml", before := f"users:\n  {users}\n".replace("HASH", HASH))

    assert "The password of 'ada'" in file.attach("--kind", "authelia")
    with pytest.raises(WriteFailed, match="YAML"):
        file.reset_by_an_admins_link("ada", NEW_PASSWORD)
    with file.locked_out("ada"):
        assert file.path.read_text() == before


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.json", '[{"login":"ada","passwordHash":"HASH","n":1.10,"note":"\\ud83d\\udd11 }"}]'),
        ("a.json", '{\n\t"auth": {"users": {"ada": {"name": "Ada L.", "pass": "HASH"}}}\n}'),
        ("a.json", '{"users": [{"id": 7, "username": "ada", "password": "HASH"}, {"username": "sso"}]}'),
        ("a.db", '{"ada": "HASH"}'),
        ("web.yml", "tls: {}\nbasic_auth_users:\n  ada: HASH\n"),
        (
            "dynamic.yml",
            "http:\n  middlewares:\n    a.b:\n      basicAuth:\n        users:\n          - 'ada:HASH'",
        ),
        ("a.conf", "realms:\n- users:\n  - user: ada\n    hash: HASH\n---\n"),
    ],
)
def test_accounts_are_found_without_a_preset(tmp_path, name, text):
    file = AttachedFile(tmp_path, name, text.replace("HASH", HASH))

    assert "Not one that Sparekey knows" in file.attach("--prove", "ada")
    file.reset_by_an_admins_link("ada", NEW_PASSWORD)

    assert bcrypt.checkpw(NEW_PASSWORD.encode(), (new := file.hash_of("ada")).encode())
    assert file.path.read_text() == text.replace("HASH", new)


def test_a_preset_describes_other_keys_and_a_formula(tmp_path):
    def digest(password):
        return "v1!" + hashlib.sha256(password.encode()).hexdigest()

    people = [{"who": who, "on": who == "ada", "auth": {"secret": digest(PASSWORD)}} for who in ("ada", "bo")]
    file = AttachedFile(tmp_path, "state.json", json.dumps({"people": people}))
    described = {
        "accounts": "people",
        "fields": {"username": "who", "password_hash": "auth.secret", "active": "on"},
        "hashes": [{"formula": "hex(sha256(password))", "prefix": "v1!"}],
    }

    shown = file.attach("--prove", "ada", preset=described)
    assert file.attach("--prove", "ada") == shown  # Attaching again keeps the preset.
    file.reset_by_an_admins_link("ada", NEW_PASSWORD)

    assert "1 disabled" in shown
    assert "has no salt" in shown
    people[0]["auth"]["secret"] = digest(NEW_PASSWORD)
    assert file.path.read_text() == json.dumps({"people": people})


def test_a_repeated_name_is_left_out_and_named(tmp_path):
    file = AttachedFile(
        tmp_path, "a.yaml", ADGUARD.replace("users:", "users:" + "\n  - {name: bo, password: a}" * 2)
    )

    shown = file.attach()

    assert "1 account," in shown
    assert "more than once: 'bo'. They are left out." in shown


def test_a_file_that_someone_has_broken_is_an_outage_until_it_is_mended(tmp_path):
    file = AttachedFile(tmp_path, "users.yml", AUTHELIA)
    file.attach()

    with file.opened() as services:
        file.path.write_text(AUTHELIA.replace("dev]", "dev"))
        with pytest.raises(Unavailable, match=r"users\.yml, line 1\d: not valid YAML"):
            services.accounts.by_name("ada")
        file.path.write_text(AUTHELIA.replace("ada@", "lovelace@"))
        assert services.accounts.by_name("ada").email == "lovelace@example.com"


def test_potatos_file_is_attached_and_its_plaintext_is_left_for_the_service(tmp_path):
    before = (SAMPLES / "potato_users.jsonl").read_bytes() + b'{"username": "new", "password": "sample"}\n'
    file = AttachedFile(tmp_path, "user_config.json", before)

    assert "Potato must be restarted" in file.attach("--prove", "annotator1")
    assert file.path.read_bytes() == before

    file.reset(NEW_PASSWORD, "annotator1@example.com")
    assert file.signs_in("annotator1", NEW_PASSWORD)


@pytest.mark.parametrize(
    ("name", "text", "own", "told"),
    [
        (
            "a.yml",
            "users: [{name: a, password: HASH}]\nbots: [{name: b, password: HASH}]",
            None,
            "`users` and `bots`",
        ),
        ("a.yml", "admin_password: HASH", None, "no list or mapping of accounts"),
        ("a.yml", "users: [{name: a, password: sample-secret}]", None, "no list or mapping of accounts"),
        ("a.yml", "users: [{name: a, token: HASH}]", None, "no list or mapping of accounts"),
        ("a.yml", "users: {a: HASH}\n---\nusers: {b: HASH}", None, "line 3: a second YAML document"),
        ("a.yml", "users: {a: HASH}\nusers: {b: HASH}", {"accounts": "users"}, "line 2: `users` is repeated"),
        ("a.yml", "users: {a: *sample-secret}", None, "line 1: not valid YAML"),
        ("a.yml", "a: &a [*a, *a]", None, "no list or mapping of accounts"),
        ("a.yml", b"a: 1\nb: \xeb", None, "line 2: this is not UTF-8"),
        ("a.yml", "annotation_task_name: Sample", None, "Potato's config"),
        ("a.json", '{"users": {"a": "HASH",\n}}', None, "line 2: not valid JSON"),
        ("a.json", "[" * 5000, None, "nested too deeply"),
        ("a.jsonl", '{"username": "a", "password": "HASH"}', None, "--kind potato"),
        ("a.yml", "users: {a: HASH}", {"accounts": "people"}, "accounts under `people`"),
        ("a.yml", "users:\n  a: HASH", {"format": "htpasswd"}, "Expected NAME:HASH"),
        ("a", "a:HASH", {"hashes": [{"scheme": "werkzeug_scrypt", "cost": 2}]}, "cannot hold a hash of"),
        ("a.yml", "users: {a: HASH}", {"table": "users"}, "preset.yaml: `table` is wrong"),
        ("a.yml", "users: {a: HASH}", {"reload": "true && true"}, "without a shell"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_a_file_in_doubt_is_refused_with_its_cause(tmp_path, name, text, own, told):
    file = AttachedFile(tmp_path, name, text if isinstance(text, bytes) else text.replace("HASH", HASH))

    with pytest.raises(Problem, match=told) as refusal:
        file.attach(preset=own)

    assert "sample-secret" not in str(refusal.value)
    assert not file.config.exists()
