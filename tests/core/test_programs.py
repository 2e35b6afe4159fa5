"""Programs that the operator names, such as the one that makes an app reload."""

import os
import signal

import psutil
import pytest

from sparekey.core import programs
from tests.rig.processes import wait_until_gone


def sh(script, *arguments, seconds=30, **more):
    return programs.run(["sh", "-c", script, "sh", *map(str, arguments)], seconds=seconds, **more)


def test_arguments_and_input_reach_the_program_as_they_are():
    text, data = "$(id); `id` * 'Zoë'", bytes(range(256)) * 1000

    assert sh('printf %s "$1"; cat', text, stdin=data) == (0, text.encode() + data, b"")
    assert sh("true", stdin=data).status == 0


def test_a_program_gets_none_of_our_variables(monkeypatch):
    for name in ("SPAREKEY_SECRET_KEY", "ANY_TOKEN"):
        monkeypatch.setenv(name, "sample-secret")

    seen = programs.run(["env"], seconds=30, env={"GIVEN": "1"}).stdout.decode()

    assert "sample-secret" not in seen
    assert {"GIVEN=1", f"PATH={os.environ['PATH']}"} <= set(seen.splitlines())


def test_a_failure_is_told_in_one_printable_line():
    assert sh(r"printf 'first\nlast\033[2J\n' >&2; exit 3").complaint == r"exited with 3: 'last\x1b[2J'"
    assert sh("kill -9 $$").complaint == "was ended by signal 9"


def test_a_program_that_hangs_is_stopped():
    with pytest.raises(programs.TimedOut, match=r"within 0\.1 s"):
        sh("sleep 600", seconds=0.1)


def test_a_program_that_prints_too_much_is_stopped_with_its_children(tmp_path):
    with pytest.raises(programs.TooMuchOutput):
        sh('sleep 600 & echo $! > "$1"; echo too much; wait', tmp_path / "pid", max_output=3)

    child = int((tmp_path / "pid").read_text())
    wait_until_gone([each for each in psutil.process_iter() if each.pid == child])


def test_a_server_that_the_program_leaves_running_is_not_waited_for_and_stays():
    server = psutil.Process(int(sh("sleep 600 & echo $!").stdout))

    assert server.status() != psutil.STATUS_ZOMBIE
    server.send_signal(signal.SIGKILL)


@pytest.mark.parametrize("name", ["no-such-sample-program", __file__, "a\0b"])
def test_a_program_that_cannot_start_is_named(name):
    assert repr(name) in programs.lacking(name)
    with pytest.raises(programs.NotStarted, match="Cannot start"):
        programs.run([name], seconds=30)
