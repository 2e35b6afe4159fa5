"""sparekey bulk-reset, piped and at a terminal."""

import json
import re
import secrets
import shutil

import pytest

from tests.rig.processes import Terminal
from tests.rig.service import NEW_PASSWORD, SAMPLES, usual_hash

pytestmark = pytest.mark.slow


def listing(tmp_path, people):
    (path := tmp_path / "leaked.csv").write_text("\n".join(["E-Mail", *(person.email for person in people)]))
    return path


def test_a_dry_run_of_a_piped_list_changes_nothing(service):
    person, silent = service.account(), service.account(email=None)
    names = f"{person.email}\n{silent.username}\nnobody\n"

    said = service.cli("bulk-reset", "/dev/stdin", "--force", "--dry-run", input=names).stdout

    assert "1 of 3 will be mailed" in said
    assert "1 unknown: 'nobody'" in said
    assert "2 will be locked out first, of whom 1 cannot be mailed" in said
    assert service.sign_in(person.username).status_code == 200


def test_what_it_cannot_do_gets_one_line_and_starts_nothing(service, tmp_path):
    person = service.account()
    path = listing(tmp_path, [person])
    causes = {
        "add --yes": [path, "--force"],
        "Give a FILE": [path, "--all"],
        "overwrite the list": [path, "--yes", "--report", path],
        "no job": ["--job", "none", "--do", "pause"],
    }

    for cause, arguments in causes.items():
        done = service.cli("bulk-reset", *arguments, check=False)
        assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
        assert cause in done.stderr
    assert service.sign_in(person.username).status_code == 200


def test_piped_it_prints_plain_lines_and_a_second_run_with_its_key_starts_nothing(service, inbox, tmp_path):
    people = service.accounts(9)
    command = ["bulk-reset", listing(tmp_path, people), "--force", "--yes", "--rate-per-minute", 120]
    command += ["--idempotency-key", secrets.token_hex(8), "--json", "--report", tmp_path / "report.csv"]

    first, second = service.cli(*command), service.cli(*command)

    job = json.loads(first.stdout)
    assert (job["state"], job["sent"], job["locked"]) == ("done", 9, 9)
    assert re.search(r"^Sending: \d of 9, ", first.stderr, re.MULTILINE)
    assert "\x1b" not in first.stderr
    assert json.loads(second.stdout) == job
    assert "started before" in second.stderr
    assert [len(inbox.to(person.email)) for person in people] == [1] * 9
    assert (tmp_path / "report.csv").read_text().count("250 Kept") == 9


def test_at_a_terminal_it_asks_shows_a_bar_and_leaves_the_job_running_on_ctrl_c(service, inbox, tmp_path):
    people = service.accounts(3)
    inbox.replies[people[0].email] = ["451 Come back later"] * 50
    path = listing(tmp_path, people)

    with Terminal(service, "bulk-reset", path, "--force", "--rate-per-minute", 0.1) as terminal:
        terminal.wait_for("Start?")
        assert service.sign_in(people[2].username).status_code == 200
        terminal.type("y\n")
        terminal.wait_for("Waiting for the relay: '451 Come back later'")
        assert re.search(r"Sending .*0/3.*/s", terminal.screen)
        terminal.type("\x03")
        assert terminal.wait_for_exit() != 0
        job_id = re.search(r"The job goes on. `sparekey bulk-reset --job (\w+)`", terminal.screen)[1]

    assert service.admin.get(f"/api/admin/bulk-resets/{job_id}").json()["state"] == "running"
    said = service.cli("bulk-reset", "--job", job_id, "--do", "cancel").stdout
    assert "is cancelled: 0 sent" in said
    assert "A job was cancelled before their mail went (3)" in said


def test_with_nothing_running_it_locks_at_once_and_leaves_the_mail_for_later(install, own_inbox):
    service = install()
    last = service.accounts(2500)[-1]
    assert "No SMTP" in service.cli("bulk-reset", "--all", "--force", "--yes", check=False).stderr
    service.set(smtp_url=own_inbox.url)

    said = service.cli("bulk-reset", "--all", "--force", "--yes").stdout

    assert "2,500 are locked out" in said
    assert "The mail goes out once one is" in said
    assert service.inside.accounts.by_name(last.username).password_hash != usual_hash()


def test_with_nothing_running_a_job_on_potatos_file_is_previewed_locked_and_undone(install):
    service = install(smtp_url="smtp://127.0.0.1:9", accounts_kind="potato", accounts_url="users.jsonl")
    shutil.copy(SAMPLES / "potato_users.jsonl", service.folder / "users.jsonl")
    (service.folder / "leak.csv").write_text("email,username\nannotator1@example.com,o'brien\n")
    before = service.cli("export", "--with-hashes").stdout

    assert "1 in conflict" in service.cli("bulk-reset", "leak.csv", "--force", "--dry-run").stdout
    said = service.cli("bulk-reset", "leak.csv", "--force", "--yes", "--match", "email").stdout
    assert "Potato must be restarted" in said.splitlines()[-1]
    assert service.cli("users", "list", "--locked").stdout.split() == [
        "annotator1",
        "annotator1@example.com",
        "locked",
    ]

    undo = "bulk-reset", "--job", re.search(r"Job (\w+)", said)[1], "--do", "undo"
    unconfirmed = service.cli(*undo, check=False)
    assert "leaked password will work again" in unconfirmed.stdout
    assert "Nothing was undone" in unconfirmed.stderr
    assert "1 have their old password back" in service.cli(*undo, "--yes").stdout
    assert service.cli("export", "--with-hashes").stdout == before
    typed = f"{NEW_PASSWORD}\n" * 2
    assert (
        "Potato must be restarted"
        in service.cli("reset-password", "--username", "annotator1", input=typed).stdout
    )
