"""The command that makes an app read its file again."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from sparekey.core.errors import Unavailable
from sparekey.flows.admin_resets import make_link
from sparekey.flows.outcomes import Changed
from sparekey.flows.reset_password import confirm_reset
from sparekey.stores.files.reload import Reload
from sparekey.stores.protocol import Depth
from tests.rig.apps import ORIGIN
from tests.rig.password_files import AttachedFile, cheap_hash
from tests.rig.service import NEW_PASSWORD
from tests.rig.waiting import wait_until

pytestmark = pytest.mark.slow

HASH = cheap_hash()
BEFORE = "".join(f"{name}:{HASH}\n" for name in ("ada", "bo", "cy"))


class App(AttachedFile):
    """An app whose reload copies the file to `loaded`, after whatever `before_loading` has set."""

    def __init__(self, folder, **more):
        super().__init__(folder, "users", BEFORE)
        self.script, self.loaded, self.runs = folder / "reload", folder / "loaded", folder / "runs"
        self.before_loading("")
        self.shown = self.attach("--kind", "traefik", preset={"reload": [str(self.script), "$HOME"], **more})

    def before_loading(self, line):
        self.script.write_text(f'#!/bin/sh\ncd {self.folder}\necho "$1" >> runs\n{line}\ncp users loaded\n')
        self.script.chmod(0o700)


def failures(store, depth):
    return [each.detail for each in store.diagnose(depth) if each.status == "failed"]


def test_the_app_reloads_once_for_a_reset_and_once_for_a_whole_chunk(tmp_path):
    app = App(tmp_path)
    assert "reload '$HOME', for at most 20 s" in app.shown
    assert "must be restarted" not in app.shown
    assert not app.runs.exists()

    app.reset_by_an_admins_link("ada", NEW_PASSWORD)
    assert app.loaded.read_text() == (after := app.path.read_text()) != BEFORE
    with app.locked_out("ada", "bo", "cy"):
        assert HASH not in app.loaded.read_text()

    assert (app.loaded.read_text(), app.runs.read_text()) == (after, "$HOME\n" * 3)


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("echo no such unit >&2; exit 5", "exited with 5: no such unit"),
        ("echo '# An edit' >> users; exit 1", "exited with 1"),
        (f"echo 'ada:{HASH}' > users; exit", "wrote other hashes"),
    ],
)
def test_a_failed_reload_is_no_reset_is_seen_by_others_and_leaves_the_link_good(tmp_path, line, told):
    app = App(tmp_path)
    app.before_loading(line)

    with app.opened() as services, app.opened() as other:
        token = make_link(services, ORIGIN, "ada").token
        with pytest.raises(Unavailable, match=told):
            confirm_reset(services, ORIGIN, token, NEW_PASSWORD)
        assert app.hash_of("ada") == HASH
        assert [len(failures(other.accounts, depth)) for depth in Depth] == [1, 0, 1]
        assert told in failures(other.accounts, Depth.OUTAGE)[0]

        app.before_loading("")
        assert isinstance(confirm_reset(services, ORIGIN, token, NEW_PASSWORD), Changed)
        assert [failures(other.accounts, depth) for depth in Depth] == [[], [], []]


def test_a_reload_that_hangs_is_stopped_and_a_workers_start_tries_it_again(tmp_path, monkeypatch):
    app = App(tmp_path, reload_seconds=0.1)
    app.before_loading("sleep 600")
    with pytest.raises(Unavailable, match=r"within 0\.1 s.* as they were before"):
        app.reset_by_an_admins_link("ada", NEW_PASSWORD)
    monkeypatch.setattr("sparekey.stores.files.reload.OUTAGE_SECONDS", -5)
    app.before_loading("")
    app.attach(preset={"reload": str(app.script)})

    with app.opened() as services:
        assert [len(failures(services.accounts, depth)) for depth in Depth] == [0, 0, 1]
        services.accounts.warm_up()
        assert (failures(services.accounts, Depth.EVERY_ACCOUNT), app.loaded.read_text()) == ([], BEFORE)


def test_a_lockout_that_a_crash_cut_short_is_reloaded_when_it_comes_round_again(tmp_path, monkeypatch):
    app = App(tmp_path)
    with app.opened() as services, monkeypatch.context() as patch:
        patch.setattr(Reload, "run", lambda _: sys.exit())
        lock = services.accounts.lock_hash()
        with pytest.raises(SystemExit):
            services.accounts.lock_out([services.accounts.by_name("ada")], lock)

    with app.opened() as services:
        assert services.accounts.lock_out([services.accounts.by_name("ada")], lock)

    assert lock in app.loaded.read_text()


def test_a_job_waits_before_it_runs_a_failed_reload_again(tmp_path, monkeypatch):
    app = App(tmp_path)
    app.before_loading("exit 5")

    with app.opened() as services:
        store, accounts = services.accounts, list(services.accounts.walk())
        for _ in range(3):
            with pytest.raises(Unavailable, match="exited with 5"):
                store.lock_out(accounts, store.lock_hash())
        assert (app.runs.read_text(), app.path.read_text()) == ("$HOME\n", BEFORE)

        app.before_loading("")
        monkeypatch.setattr("sparekey.stores.files.reload.RETRY_SECONDS", 0)
        assert len(store.lock_out(accounts, store.lock_hash())) == 3


def test_accounts_are_read_while_the_app_reloads(tmp_path):
    app = App(tmp_path)
    app.before_loading("until [ -e go ]; do sleep 0.01; done")

    with app.opened() as services, ThreadPoolExecutor() as pool:
        store = services.accounts
        locking = pool.submit(store.lock_out, [store.by_name("ada")], store.lock_hash())
        wait_until(app.runs.exists)
        assert store.by_name("bo")
        (tmp_path / "go").touch()
        assert locking.result()


def test_a_program_that_is_missing_is_named_before_anyone_needs_it(tmp_path):
    file = AttachedFile(tmp_path, "users", BEFORE)

    assert "no program 'no-such-sample'" in file.attach(preset={"reload": "no-such-sample reload"})
