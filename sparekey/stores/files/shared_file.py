"""A file that several processes read, and that one at a time changes."""

import errno
import fcntl
import os
import re
import stat
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sparekey.core.errors import Unavailable
from sparekey.stores.protocol import LOCK_WAIT_SECONDS

COARSEST_TICK = 2  # seconds; two changes within a tick of the file system's clock look like one

# A rename fails so if the file is a mount of its own, or if the folder or the file's owner is not ours.
_NO_RENAME = {errno.EBUSY, errno.EXDEV, errno.EACCES, errno.EPERM, errno.EROFS}


class SharedFile:
    """Reads a file through a cache, and saves it under a lock.

    With `in_place`, saving keeps the inode, for a reader that has the file mounted by itself. With
    `may_create`, a missing file counts as empty, and saving may make the file ours.
    """

    def __init__(self, path: Path, *, in_place: bool = False, may_create: bool = False) -> None:
        self._named, self._in_place, self._may_create = path.absolute(), in_place, may_create
        self._turn = threading.Lock()
        self._data = b""
        self._trusted: tuple[float, ...] | None = None

    @property
    def path(self) -> Path:
        """Where the file is just now, behind any symlinks."""
        return Path(os.path.realpath(self._named))

    def read(self) -> bytes:
        """Returns the file's bytes. They are the same object while unchanged, so `is` can compare them."""
        with self._turn:
            try:
                status = self._named.stat()
                version = status.st_ino, status.st_size, status.st_mtime, status.st_ctime
                if version != self._trusted:
                    settled = abs(time.time() - status.st_ctime) > COARSEST_TICK
                    if (data := self._named.read_bytes()) != self._data:
                        self._data = data
                    self._trusted = version if settled else None
            except OSError as error:
                if not (self._may_create and error.errno == errno.ENOENT):
                    raise Unavailable(f"Cannot read {self.path}: {error.strerror}.") from None
                self._data, self._trusted = b"", None
            return self._data

    @contextmanager
    def locked(self, longer: float = 0) -> Iterator[None]:
        """Holds the lock that writers share, or raises Unavailable if it cannot be had in time."""
        path, seconds = self.path, LOCK_WAIT_SECONDS + longer
        try:
            if path.exists() and not path.is_file():
                raise self._unsaved("it is not a regular file")
            with ExitStack() as held:
                if self._may_create:
                    path.parent.mkdir(parents=True, exist_ok=True)
                # The first outlives a rename. The second is for writers that share the file but no folder.
                for each, flags in ((path.with_name(f"{path.name}.lock"), os.O_CREAT), (path, 0)):
                    if (lock := _open_to_lock(each, flags)) is not None:
                        held.callback(os.close, lock)
                        self._wait_for(lock, seconds)
                self._keep(self._data)  # a network file system may have cached the status
                yield
        except OSError as error:
            raise self._unsaved(error.strerror) from None

    def pause(self, seconds: float) -> None:
        """Waits until the file's last change is this long ago."""
        time.sleep(min(max(0, self._named.stat().st_ctime + seconds - time.time()), seconds))

    def save(self, old: bytes, new: bytes) -> None:
        """Changes the file from `old` to `new`, and keeps its owner, mode and ACL. Call it inside `locked`.

        It is replaced atomically, so that a crash or a full disk leaves the old one whole. Only where that
        cannot be done without harm is it written in place.
        """
        path = self.path
        before = path.stat() if path.exists() else None
        if before and (self._in_place or before.st_nlink > 1):
            self._overwrite(path, old, new)
        else:
            try:
                self._replace(path, before, old, new)
            except OSError as error:
                if not before or error.errno not in _NO_RENAME:
                    raise
                self._overwrite(path, old, new)
        self._keep(new)

    def why_read_only(self) -> str | None:
        """Returns why this user cannot save the file, or None if it seems that they can."""
        path = self.path
        if not path.exists() or os.access(path, os.W_OK):
            return None
        is_ours = self._may_create or path.stat().st_uid == os.geteuid()
        if is_ours and os.access(path.parent, os.W_OK) and not (self._in_place or _is_on_read_only(path)):
            return None
        return (
            f"The user with the id {os.geteuid()} may not write to {path}. "
            "Run Sparekey as the file's owner, or let its user write to the file."
        )

    def why_in_place(self) -> str | None:
        """Returns why the file cannot be replaced atomically, as far as can be seen without trying."""
        path = self.path
        status, user = path.stat(), os.geteuid()
        is_ours = user == status.st_uid and status.st_gid in (os.getegid(), *os.getgroups())
        reasons = {
            "the preset says so": self._in_place,
            "it has a second hard link": status.st_nlink > 1,
            "it is a mount of its own": _is_a_mount(path),
            "this user may not write to its folder": not os.access(path.parent, os.W_OK),
            "a new file could not get its owner": user != 0 and not is_ours,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def _replace(self, path: Path, before: os.stat_result | None, old: bytes, new: bytes) -> None:
        draft = path.with_name(f".{path.name}.new")
        draft.unlink(missing_ok=True)  # left by a crash
        try:
            with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                file.write(new)
                file.flush()
                if before:
                    self._pass_on_access(path, before, file.fileno())
                    _mark_as_changed(file.fileno(), before)
                os.fsync(file.fileno())
            self._expect(old)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        with suppress(OSError):  # the change is made, and not every file system can sync a folder
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _overwrite(self, path: Path, old: bytes, new: bytes) -> None:
        """Writes into the file itself, which is never empty meanwhile, and is put back after an error."""
        with path.open("r+b", buffering=0) as file:
            self._expect(old)
            before = os.fstat(file.fileno())
            try:
                _write_over(file.fileno(), old, new)
            except OSError:
                with suppress(OSError):
                    _write_over(file.fileno(), path.read_bytes(), old)
                raise
            with suppress(OSError):  # the change is made
                _mark_as_changed(file.fileno(), before)

    def _expect(self, old: bytes) -> None:
        if self.read() != old:
            raise self._unsaved("a program that does not take the lock is writing to it")

    def _keep(self, data: bytes) -> None:
        with self._turn:
            self._data, self._trusted = data, None

    def _wait_for(self, lock: int, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            time.sleep(0.005)
        raise self._unsaved(f"another process has held its lock for {seconds:g} s")

    def _pass_on_access(self, path: Path, before: os.stat_result, draft: int) -> None:
        try:
            os.fchown(draft, -1, before.st_gid)
            _copy_attributes(path, draft)
            os.fchown(draft, before.st_uid, -1)  # only root may give a file away
        except PermissionError:
            if not self._may_create or os.access(path, os.W_OK):
                raise
        os.fchmod(draft, stat.S_IMODE(before.st_mode))

    def _unsaved(self, reason: str | None) -> Unavailable:
        return Unavailable(f"Cannot save {self.path}, which is left as it was: {reason}.")


def _open_to_lock(path: Path, flags: int) -> int | None:
    """Opens a file for `flock`, or returns None if it is neither there nor ours to make."""
    for mode in (os.O_RDWR | flags, os.O_RDONLY):  # NFS needs the first. The second locks one of root's.
        try:
            return os.open(path, mode | os.O_NOFOLLOW, 0o666)
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.EACCES, errno.EPERM, errno.EROFS):
                raise
    return None


def _is_a_mount(path: Path) -> bool:
    """Returns whether Linux lists the path as a mount. `os.path.ismount` misses one of the same device."""
    spelled = re.sub(rb"[ \t\n\\]", lambda found: b"\\%03o" % found[0][0], os.fsencode(path))
    with suppress(OSError):
        return any(line.split(b" ")[1] == spelled for line in Path("/proc/mounts").read_bytes().splitlines())
    return False


def _is_on_read_only(path: Path) -> bool:
    return bool(os.statvfs(path).f_flag & os.ST_RDONLY)


def _copy_attributes(path: Path, draft: int) -> None:
    """Gives the draft the file's extended attributes, which hold its ACL and its SELinux label."""
    try:
        wanted, present = ({n: os.getxattr(each, n) for n in os.listxattr(each)} for each in (path, draft))
    except (AttributeError, OSError):  # This system, or this file system, has none.
        return
    for name in present.keys() - wanted.keys():  # as the folder's default ACL
        os.removexattr(draft, name)
    for name, value in wanted.items() - present.items():
        os.setxattr(draft, name, value)


def _write_over(file: int, old: bytes, new: bytes) -> None:
    """Turns an open file's `old` bytes into `new`. It grows first, so a full disk stops it unharmed."""
    for start, end in ((len(old), len(new)), (0, min(len(old), len(new)))):
        while start < end:
            start += os.pwrite(file, new[start:end], start)
    os.ftruncate(file, len(new))
    os.fsync(file)


def _mark_as_changed(file: int, before: os.stat_result) -> None:
    """Moves the time of change into another second than before, unless the size shows the change.

    Dovecot compares only these two, so it would miss a second change within one second for good.
    """
    now = os.fstat(file)
    if now.st_size != before.st_size or int(now.st_mtime) > int(before.st_mtime):
        return
    later = int(before.st_mtime) + 1
    try:
        os.utime(file, (now.st_atime, later))
    except PermissionError:  # Only its owner may choose a time. Any writer may set the present one.
        time.sleep(min(max(0, later - time.time()), 1) + 0.02)
        os.utime(file)
