"""The folder that holds the embedded database, the broker's files and the generated keys."""

import fcntl
import hashlib
import os
import re
import secrets
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sparekey.core.errors import Problem

MAX_SOCKET_PATH = 100  # macOS allows 104 bytes, Linux 108


class DataDir:
    """The data folder, which only its owner may open."""

    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().absolute()

    def file(self, name: str) -> Path:
        """Returns the path of a file in the folder, and makes the folder if it is missing."""
        return _private(self.path) / name

    def generate_key(self, name: str) -> None:
        """Writes a random key to the file, unless it exists. Two processes that race get the same key."""
        path = self.file(name)
        if not path.exists():
            with tempfile.NamedTemporaryFile("w", dir=self.path) as draft:
                draft.write(secrets.token_urlsafe(32) + "\n")
                draft.flush()
                os.fsync(draft.fileno())
                with suppress(FileExistsError):
                    os.link(draft.name, path)

    def key(self, name: str) -> str:
        """Reads the key in this file, or raises Problem if the file is empty."""
        if not (key := (path := self.path / name).read_text().strip()):
            raise Problem(f"{path} is empty. Restore it, or delete it to have a new key made.")
        return key

    def broker_socket(self) -> Path:
        """Returns the path of the embedded broker's Unix socket.

        It is in the data folder if that path is usable, or else in a folder of its own under /tmp, which the
        supervisor makes.
        """
        path = (self.path / "broker.sock").resolve()  # the same however the folder is spelled
        # Only a short, plain path is safe both in a socket address and in a URL.
        if len(str(path)) <= MAX_SOCKET_PATH and re.fullmatch(r"[\w/.-]+", str(path), re.ASCII):
            return path
        name = hashlib.sha256(os.fsencode(path)).hexdigest()[:16]
        folder = Path("/tmp", f"sparekey-{name}")  # not TMPDIR, which may differ between shells
        with suppress(FileNotFoundError):
            found = folder.lstat()
            if found.st_uid not in (os.geteuid(), self.path.stat().st_uid) or found.st_mode & 0o077:
                raise Problem(f"{folder} is open to another user. Remove it, or choose a shorter DATA_DIR.")
        return folder / "broker.sock"

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Locks the folder against a second service. The system frees the lock however its holder ends."""
        with self.file("lock").open("a+") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                lock.seek(0)
                raise Problem(
                    f"The data folder {self.path} is already in use by process {lock.read().strip()}. "
                    "Stop that Sparekey, or set SPAREKEY_DATA_DIR to another folder."
                ) from None
            lock.truncate(0)
            print(os.getpid(), file=lock, flush=True)
            try:
                yield
            finally:
                with suppress(OSError, Problem):
                    self.broker_socket().parent.rmdir()  # This succeeds only for a folder under /tmp.


def _private(folder: Path) -> Path:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        mode = folder.stat().st_mode
        if mode & stat.S_ISVTX:  # such as /tmp, which must not be closed to everyone else
            raise Problem(f"{folder} is a shared folder. Set DATA_DIR to a new folder inside it.")
        if mode & 0o077:
            folder.chmod(0o700)
    except OSError as error:
        raise Problem(f"Cannot use {folder} as a private folder (DATA_DIR): {error.strerror}.") from None
    return folder
