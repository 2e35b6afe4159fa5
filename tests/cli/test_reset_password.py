"""sparekey reset-password, with nothing else running."""

import os
import pty
import select
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from sparekey.core.errors import Problem
from tests.rig.service import NEW_PASSWORD, PASSWORD, SPAREKEY
from tests.rig.shell import Shell
from tests.rig.waiting import wait_until

TWICE = f"{NEW_PASSWORD}\n" * 2


@pytest.fixture
def shell(tmp_path, monkeypatch):
    return Shell(tmp_path, monkeypatch)


def at_a_terminal(answers):
    """Types each answer at its prompt. Returns the exit code and all that the terminal showed."""
    ours, theirs = pty.openpty()
    command, shown = [SPAREKEY, "reset-password", "potato_db.yaml"], bytearray()

    def read():
        with suppress(OSError):
            while select.select([ours], [], [], 0)[0] and (more := os.read(ours, 4096)):
                shown.extend(more)
        return shown.decode()

    with (
        subprocess.Popen(
            command, stdin=theirs, stdout=theirs, stderr=theirs, start_new_session=True
        ) as process,
        os.fdopen(ours, "wb", buffering=0) as keyboard,
    ):
        os.close(theirs)
        for prompt, typed in answers.items():
            wait_until(lambda prompt=prompt: prompt in read(), 60, prompt)
            keyboard.write(typed.encode())
        return process.wait(60), read()


def test_a_terminal_is_asked_for_the_name_and_twice_for_the_unechoed_password(shell):
    password = f"{NEW_PASSWORD} é"

    code, shown = at_a_terminal(
        {"Username:": "Zoë\n", "New password:": f"{password}\n", "Repeat": f"{password}\n"}
    )

    assert (code, "Zoë" in shown, NEW_PASSWORD in shown) == (0, True, False)
    assert shell.who_signs_in({"Zoë": password}, Path("potato_db.yaml"))


def test_ctrl_d_at_the_prompt_stops_with_one_line(shell):
    code, shown = at_a_terminal({"Username:": "annotator1\n", "New password:": "\x04"})

    assert (code, shown.splitlines()[-1].endswith("sparekey: Stopped.")) == (1, True)


@pytest.mark.parametrize("config", ["potato_db.yaml", "potato_file.yaml"])
@pytest.mark.parametrize(
    ("options", "typed"),
    [(["--username", "annotator1"], TWICE), ([], f"\ufeffannotator1\n{TWICE}".replace("\n", "\r\n"))],
    ids=["named", "from-windows"],
)
def test_piped_lines_are_saved_at_once(shell, config, options, typed):
    assert "has been reset" in shell("reset-password", config, *options, input=typed)

    assert shell.who_signs_in({"annotator1": NEW_PASSWORD}, Path(config))


def test_it_works_on_our_own_store_without_a_config(shell):
    shell("users", "add", "ada", input=PASSWORD)

    shell("reset-password", input=f"ada\n{TWICE}")

    assert shell.who_signs_in({"ada": NEW_PASSWORD})


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("", "No username was given"),
        (f"nobody\n{TWICE}", "User 'nobody' not found"),
        ("sso_only\n", "signs in through SSO"),
        ("annotator1\n", "No password was given"),
        (f"annotator1\n{NEW_PASSWORD}\n", "Give the password twice"),
        (f"annotator1\n{NEW_PASSWORD}\n{PASSWORD}\n", "do not match"),
        ("annotator1\nabc\nabc\n", "at least 8 characters"),
    ],
)
def test_a_refusal_says_why_and_changes_nothing(shell, typed, message):
    before = shell("export", "--with-hashes", "--config", "potato_db.yaml")

    with pytest.raises(Problem, match=message):
        shell("reset-password", "potato_db.yaml", input=typed)

    assert shell("export", "--with-hashes", "--config", "potato_db.yaml") == before


def test_a_bad_config_is_one_line_and_a_failing_exit_code(shell):
    Path("config.yaml").write_text("authentication: {method: database, user_config_path: users.jsonl}")

    done = subprocess.run(
        [SPAREKEY, "reset-password", "config.yaml"], capture_output=True, text=True, input=""
    )

    expected = "sparekey: config.yaml: database and user_config_path are mutually exclusive. Remove one.\n"
    assert (done.returncode, done.stderr) == (1, expected)
