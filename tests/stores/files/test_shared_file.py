"""Saving a file that belongs to another program. Potato's tests cover crashes, full disks and rivals."""

import multiprocessing
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from sparekey.core.errors import Unavailable
from sparekey.stores.files.shared_file import SharedFile

APP, SERVICE = 61001, 61002  # Ids that no real user has.
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="Only root can act as other users.")


@pytest.fixture
def path():
    with tempfile.TemporaryDirectory() as folder:  # Other users cannot enter pytest's own.
        Path(folder).chmod(0o755)
        (file := Path(folder, "users")).write_bytes(b"old")
        yield file


def save(file, new):
    with file.locked():
        file.save(file.read(), new)


def in_a_process(work):
    (process := multiprocessing.get_context("fork").Process(target=work)).start()
    process.join()
    assert process.exitcode == 0


def become_the_service():
    os.setgroups([APP])
    os.setgid(SERVICE)
    os.setuid(SERVICE)


@as_root
def test_a_replaced_file_keeps_its_owner_and_mode(path):
    os.chown(path, APP, SERVICE)
    path.chmod(0o440)
    before = path.stat()

    save(SharedFile(path), b"new")

    after = path.stat()
    assert (after.st_uid, after.st_gid, after.st_mode) == (APP, SERVICE, before.st_mode)
    assert after.st_ino != before.st_ino


def test_a_replaced_file_keeps_its_extended_attributes(path):
    try:
        os.setxattr(path, "user.sample", b"kept")
    except (AttributeError, OSError):
        pytest.skip("This file system has no extended attributes.")

    save(SharedFile(path), b"new")

    assert os.getxattr(path, "user.sample") == b"kept"


@as_root
@pytest.mark.parametrize("folder_mode", [0o755, 0o777])
def test_a_member_of_the_files_group_saves_it_without_taking_it_over(path, folder_mode):
    os.chown(path, APP, APP)
    path.chmod(0o660)
    path.parent.chmod(folder_mode)
    os.utime(path, (0, 0))

    def work():
        become_the_service()
        file = SharedFile(path)
        assert file.why_in_place()
        assert not file.why_read_only()
        save(file, b"new")

    in_a_process(work)

    assert (path.read_bytes(), path.stat().st_uid, path.stat().st_mode & 0o777) == (b"new", APP, 0o660)


@as_root
def test_a_file_that_we_may_only_read_is_not_replaced_through_its_folder(path):
    os.chown(path, APP, APP)
    path.parent.chmod(0o777)

    def work():
        become_the_service()
        file = SharedFile(path)
        assert "may not write" in file.why_read_only()
        with pytest.raises(Unavailable, match="left as it was: Permission denied"):
            save(file, b"new")

    in_a_process(work)

    assert (path.read_bytes(), path.stat().st_uid) == (b"old", APP)


@pytest.mark.slow
def test_a_file_that_is_mounted_by_itself_is_written_in_place(path):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("This machine allows no mounts of our own.")
    (inside := path.with_name("inside")).touch()
    code = f"from {__name__} import *; save(file := SharedFile(Path('{inside}')), b'new')"
    code += "; print(file.why_in_place())"
    script = 'mount --bind "$1" "$2" && exec "$3" -c "$4"'

    told = subprocess.check_output(
        ["unshare", "-rm", "sh", "-c", script, "sh", path, inside, sys.executable, code]
    )

    assert (path.read_bytes(), told) == (b"new", b"it is a mount of its own\n")


@pytest.mark.parametrize("new", [b"n", b"new", b"much longer"])
def test_a_second_hard_link_and_an_open_file_see_the_change_when_it_is_written_in_place(path, new):
    with path.open("rb") as held:
        save(SharedFile(path, in_place=True), new)
        assert held.read() == new

    (link := path.with_name("link")).hardlink_to(path)
    save(SharedFile(path), b"again")
    assert link.read_bytes() == b"again"


def test_a_disk_that_fills_leaves_a_file_whole_that_is_written_in_place(path):
    def work():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5, 5))
        with pytest.raises(Unavailable, match="left as it was"):
            save(SharedFile(path, in_place=True), b"much longer")

    in_a_process(work)

    assert path.read_bytes() == b"old"


def test_a_symlink_that_is_pointed_elsewhere_is_followed(path):
    (link := path.with_name("current")).symlink_to(path)
    save(file := SharedFile(link), b"first")
    (other := path.with_name("other")).write_bytes(b"second")
    link.unlink()
    link.symlink_to(other)

    save(file, file.read() + b"!")

    assert (path.read_bytes(), other.read_bytes(), link.is_symlink()) == (b"first", b"second!", True)


@pytest.mark.parametrize("in_place", [False, True])
def test_changes_of_one_size_each_get_a_second_of_their_own(path, in_place):
    file, seconds = SharedFile(path, in_place=in_place), [int(path.stat().st_mtime)]

    for new in (b"one", b"two", b"six"):
        save(file, new)
        seconds.append(int(path.stat().st_mtime))

    assert len(set(seconds)) == 4


@pytest.mark.parametrize("in_place", [False, True])
def test_an_edit_by_a_program_that_takes_no_lock_is_not_overwritten(path, in_place):
    file = SharedFile(path, in_place=in_place)

    with file.locked():
        old = file.read()
        path.write_bytes(b"theirs")
        with pytest.raises(Unavailable, match="does not take the lock"):
            file.save(old, b"new")

    assert path.read_bytes() == b"theirs"
