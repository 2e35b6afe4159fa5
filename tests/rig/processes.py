"""A command at a real terminal, and the end of a whole family of processes."""

import os
import pty
import select
import subprocess
import sys
from contextlib import suppress

import psutil

from tests.rig.service import is_alive
from tests.rig.waiting import wait_until

# The terminal must be the command's controlling one, or Ctrl-C is only a character.
_TAKE_TERMINAL = (
    "import os, signal, sys; os.login_tty(0); signal.signal(signal.SIGINT, signal.SIG_DFL); "
    "os.execv(sys.argv[1], sys.argv[1:])"
)


class Terminal:
    def __init__(self, service, *arguments):
        self._keyboard, theirs = pty.openpty()
        command = [sys.executable, "-c", _TAKE_TERMINAL, service.command, *map(str, arguments)]
        env = service.env | {"TERM": "xterm", "COLUMNS": "120"}
        self.process = subprocess.Popen(command, cwd=service.folder, env=env, stdin=theirs)
        os.close(theirs)
        self._shown = b""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self._keyboard)

    @property
    def screen(self):
        with suppress(OSError):  # which is how Linux says that the command has ended
            while select.select([self._keyboard], [], [], 0)[0] and (more := os.read(self._keyboard, 65536)):
                self._shown += more
        return self._shown.decode(errors="replace")

    def wait_for(self, text):
        wait_until(lambda: text in self.screen or self.process.poll() is not None, 60, repr(text))
        assert text in self.screen, self.screen

    def type(self, keys):
        os.write(self._keyboard, keys.encode())

    def wait_for_exit(self):
        wait_until(lambda: self.screen is not None and self.process.poll() is not None, 60, "its end")
        return self.process.returncode


def family(process):
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


def wait_until_gone(processes):
    try:
        wait_until(lambda: not any(map(is_alive, processes)), 30, "every process to end")
    finally:
        kill_all(processes)


def kill_all(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
