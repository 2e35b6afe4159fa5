"""Potato's JSON Lines file, which people edit and several servers share."""

import codecs
import fcntl
import json
import multiprocessing
import resource
import shutil
import signal

import pytest

from sparekey.core.errors import Problem, Unavailable, Unsupported
from sparekey.settings import Settings
from sparekey.stores.abilities import (
    NewAccount,
)
from sparekey.stores.files.potato import PotatoFile
from sparekey.stores.hash_store import AccountChange
from sparekey.stores.protocol import Depth, StoreOptions
from tests.rig.logins import potato_code
from tests.rig.service import NEW_PASSWORD, PASSWORD, SAMPLES

HASH, OTHER_HASH = "0" * 32 + "$" + "1" * 64, "2" * 32 + "$" + "3" * 64


@pytest.fixture
def path(tmp_path):
    file = tmp_path / "users.jsonl"
    file.write_bytes(line("ada") + line("bo"))
    return file


def line(username, password=HASH, **more):
    return json.dumps({"username": username, "password": password, **more}).encode() + b"\n"


def warnings_of(store):
    return [finding.detail for finding in store.diagnose(Depth.SETUP)]


def open_file(path):
    warnings_of(store := PotatoFile(path, StoreOptions(Settings())))  # Start-up reads it like this.
    return store


def change(store, username, password_hash=OTHER_HASH):
    return store.update([store.by_name(username)], AccountChange(password_hash))


def potato_accepts(path, username, *passwords):
    backend = potato_code().UserAuthenticator(str(path)).auth_backend
    return [backend.authenticate(username, password) for password in passwords]


def in_processes(work, count):
    processes = [multiprocessing.get_context("fork").Process(target=work, args=[n]) for n in range(count)]
    for process in processes:
        process.start()
    for process in processes:
        process.join(120)
    return [process.exitcode for process in processes]


def test_potatos_config_attaches_the_file_and_potato_takes_the_password_reset_by_mail(install, inbox):
    service, address = install(smtp_url=inbox.url), "annotator1@file.example.com"
    path, sample = service.folder / "potato_users.jsonl", (SAMPLES / "potato_users.jsonl").read_text()
    path.write_text(sample.replace("annotator1@example.com", address))
    service.start("--config", shutil.copy(SAMPLES / "potato_file.yaml", service.folder))

    service.request_reset(address)
    assert service.choose_password(inbox.wait_for(address).link).status_code == 200

    assert potato_accepts(path, "annotator1", NEW_PASSWORD, PASSWORD) == [True, False]
    assert "past-the-bcrypt-limit" not in path.read_text()
    assert "only after a restart" in service.output


def test_a_change_keeps_every_other_byte_the_mode_and_a_symlink(path):
    head = codecs.BOM_UTF8 + b'{ "username":"first",  "password":"' + HASH.encode() + b'" }\r\n'
    head += b'\r\n# a note\r\n{"username": "cut-o\r\n\xff\xfe\r\n[1]\r\n{"username": "\\ud800"}\r\n  '
    tail = b' \r\n{"password": "", "username": "Zo\xc3\xab"}'
    more = {"cohort": [1, {"a": None}], "email": "ada@example.com"}
    path.write_bytes(head + line("ada", **more).strip() + tail)
    path.chmod(0o640)
    (link := path.with_name("link.jsonl")).symlink_to(path)
    store = open_file(link)

    change(store, "ada")
    store.add(NewAccount("new", None, HASH))

    changed = head + line("ada", OTHER_HASH, **more).strip() + tail
    assert path.read_bytes() == changed + b"\r\n" + line("new").strip() + b"\r\n"
    assert (path.stat().st_mode & 0o777, link.is_symlink()) == (0o640, True)
    assert store.by_name("Zoë").sso_only
    assert "byte-order mark" in warnings_of(store)[1]
    assert "no accounts: 3, 4, 5, 6, 7." in warnings_of(store)[2]


def test_plaintext_is_hashed_on_load_but_no_damaged_hash_or_other_value(path):
    kept = line("cut", HASH[:-3]) + line("padded", f" {HASH} ") + line("flag", True) + line("sso", "")
    path.write_bytes(line("ada", PASSWORD) + line("ada", "sample-second") + line("bang", "!") + kept)
    before = path.read_bytes()
    assert (
        PASSWORD
        not in PotatoFile(path, StoreOptions(Settings(), may_hash=False)).by_name("ada").password_hash
    )
    assert path.read_bytes() == before

    store = open_file(path)

    assert path.read_bytes().endswith(kept)
    assert b"sample-second" not in path.read_bytes()
    assert [account.username for account in store.walk() if account.sso_only] == ["sso"]
    path.write_bytes(path.read_bytes().removesuffix(kept) + line("late", 20261221))
    assert store.by_name("late")
    assert potato_accepts(path, "ada", PASSWORD, "sample-second") == [True, False]
    assert potato_accepts(path, "late", "20261221") == potato_accepts(path, "bang", "!") == [True]


@pytest.mark.parametrize(
    "stored",
    [
        "{bcrypt}$2b$04$" + "a1" * 26 + "a",
        "{SSHA}" + "aB1c" * 8,
        "$wp$2y$10$" + "a1" * 26 + "a",
        ":pbkdf2:sha512:30000:64:" + "aB1c" * 6 + ":" + "aB1c" * 22,
        "5f" * 32,
        "AQAAAAIAAYagAAAAE" + "aB1c" * 16 + "A==",
    ],
)
def test_another_apps_hash_is_never_taken_for_a_password(path, stored):
    path.write_bytes(before := line("ada", stored))

    open_file(path).by_name("ada")

    assert path.read_bytes() == before


def test_changes_by_others_are_seen_and_kept(path):
    store = open_file(path)
    stale = store.by_name("ada")

    for password_hash in (OTHER_HASH, HASH, OTHER_HASH):  # in place, at the same size, within a tick
        path.write_bytes(line("ada", password_hash) + line("cy"))
        assert store.by_name("ada").password_hash == password_hash

    assert store.update([stale], AccountChange(HASH)) == []
    change(store, "cy")
    assert path.read_bytes() == line("ada", OTHER_HASH) + line("cy", OTHER_HASH)


def test_a_deleted_name_does_not_come_back_from_a_second_line(path):
    path.write_bytes(line("ada") + line("bo") + line("ada", OTHER_HASH))
    store = open_file(path)

    store.delete(store.by_name("ada"))

    assert path.read_bytes() == line("bo")


def test_a_missing_file_is_made_at_the_first_registration_and_is_private(tmp_path):
    path = tmp_path / "new" / "user_config.json"
    store = open_file(path)
    assert "There is no file" in warnings_of(store)[1]
    with pytest.raises(Unsupported, match="no slash"):
        store.add(NewAccount("x/../ada", None, HASH))
    assert not path.exists()

    store.add(NewAccount("ada", None, HASH))

    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (line("ada"), 0o600)


def test_several_processes_at_once_lose_no_change_and_see_no_half_file(path):
    def work(number):
        store = open_file(path)
        for turn in range(10):
            assert store.add(NewAccount(f"sample-{number}-{turn}", None, HASH))
            assert change(store, f"sample-{number}-{turn}")
            assert path.read_bytes().startswith(line("ada") + line("bo"))

    assert in_processes(work, 4) == [0] * 4

    added = {line(f"sample-{number}-{turn}", OTHER_HASH) for number in range(4) for turn in range(10)}
    assert sorted(path.read_bytes().splitlines(keepends=True)[2:]) == sorted(added)


def test_a_disk_that_fills_leaves_the_old_file_whole_and_no_change_in_memory(path):
    before, store = path.read_bytes(), open_file(path)

    def work(_):
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, len(before) // 2))
        with pytest.raises(Unavailable, match="left as it was"):
            change(store, "ada")
        assert store.by_name("ada").password_hash == HASH

    assert in_processes(work, 1) == [0]
    assert path.read_bytes() == before
    assert {file.name for file in path.parent.iterdir()} == {path.name, f"{path.name}.lock"}


def test_a_server_killed_in_mid_save_leaves_the_old_file_and_blocks_nobody(path):
    before, store = path.read_bytes(), open_file(path)

    def work(_):
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, len(before) // 2))
        change(store, "ada")

    assert in_processes(work, 1) == [-signal.SIGXFSZ]
    assert path.read_bytes() == before
    assert change(store, "ada")
    assert {file.name for file in path.parent.iterdir()} == {path.name, f"{path.name}.lock"}


def test_a_lock_that_is_never_let_go_is_an_outage_and_not_a_hang(path, monkeypatch):
    monkeypatch.setattr("sparekey.stores.files.shared_file.LOCK_WAIT_SECONDS", 0.1)
    store = open_file(path)

    with path.with_name(f"{path.name}.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(Unavailable, match="held its lock"):
            change(store, "ada")

    assert change(store, "ada")


@pytest.mark.parametrize(
    ("content", "found"),
    [
        (line("ada").decode().encode("utf-16"), "UTF-16"),
        (b"[" + line("ada").strip() + b"]", "a JSON array"),
        (b'{"ada": {"password": "sample"}}', "no such line"),
        (b"SQLite format 3\0", "starts with sqlite:///"),
    ],
)
def test_a_file_of_another_kind_stops_start_up(path, content, found):
    path.write_bytes(content)

    with pytest.raises(Problem, match=f"one JSON object a line.*; found .*{found}"):
        open_file(path)
