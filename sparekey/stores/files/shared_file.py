"""A file that several processes read, and that one at a time replaces whole."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sparekey.core.errors import Unavailable
from sparekey.stores.protocol import LOCK_WAIT_SECONDS

COARSEST_TICK = 2  # seconds; two changes within a tick of the file system's clock look like one


class SharedFile:
    """Reads a file through a cache, and replaces it atomically under a lock. It is not thread-safe."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._data = b""
        self._trusted: tuple[float, ...] | None = None

    def read(self) -> bytes:
        """Returns the file's bytes, which are empty if it is missing.

        It returns the same object while the content is unchanged, so a caller can compare with `is`.
        """
        try:
            status = self.path.stat()
            version = status.st_ino, status.st_size, status.st_mtime, status.st_ctime
            if version != self._trusted:
                settled = abs(time.time() - status.st_ctime) > COARSEST_TICK
                if (data := self.path.read_bytes()) != self._data:
                    self._data = data
                self._trusted = version if settled else None
        except FileNotFoundError:
            self._data, self._trusted = b"", None
        except OSError as error:
            raise Unavailable(f"Cannot read {self.path}: {error.strerror}.") from None
        return self._data

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Holds the lock that writers share, or raises Unavailable if it cannot be had in time."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            # The lock has a file of its own, since saving replaces the other.
            with self.path.with_name(f"{self.path.name}.lock").open("a") as lock:
                self._wait_for(lock.fileno())
                self._trusted = None  # a network file system may have cached the status
                yield
        except OSError as error:
            raise self._unsaved(error.strerror) from None

    def replace(self, data: bytes) -> None:
        """Replaces the file atomically, so that a crash or a full disk leaves the old one whole.

        Call it inside `locked`, and after a `read`.
        """
        old, draft = self._data, self.path.with_name(f".{self.path.name}.new")
        draft.unlink(missing_ok=True)  # left by a crash
        try:
            with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                self._pass_on_access(file.fileno())
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if self.read() != old:
                raise self._unsaved("a program that does not take the lock is writing to it")
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)
        self._data, self._trusted = data, None
        with suppress(OSError):  # the change is made, and not every file system can sync a folder
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _wait_for(self, lock: int) -> None:
        deadline = time.monotonic() + LOCK_WAIT_SECONDS
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            time.sleep(0.005)
        raise self._unsaved(f"another process has held its lock for {LOCK_WAIT_SECONDS} s")

    def _pass_on_access(self, draft: int) -> None:
        with suppress(FileNotFoundError):
            old = self.path.stat()
            for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):  # only root may give a file away
                with suppress(PermissionError):
                    os.fchown(draft, owner, group)
            os.fchmod(draft, old.st_mode & 0o7777)

    def _unsaved(self, reason: str | None) -> Unavailable:
        return Unavailable(f"Cannot save {self.path}, which is left as it was: {reason}.")
