"""Where the tests get servers: from the machine's own packages, or else from conda-forge."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import pytest

CONDA = Path(tempfile.gettempdir(), f"sparekey-conda-{os.getuid()}")


@cache
def program(name, debian, conda=None):
    """Returns the path of a program that runs. Without one the test is skipped, but in CI it fails."""
    if found := working(name) or (conda and _from_conda_forge(name, conda)):
        return Path(found)
    return missing(name, debian, conda)


@cache
def environment(name, requirements, python=sys.executable):
    """Returns the `bin` of a Python environment that is made once for each set of pinned versions."""
    uv = program("uv", "uv")
    mark = hashlib.sha256(requirements.read_bytes() + sys.version.encode()).hexdigest()[:12]
    folder = Path(tempfile.gettempdir(), f"sparekey-{name}-{os.getuid()}-{mark}")
    folder.mkdir(mode=0o700, exist_ok=True)
    assert folder.stat().st_uid == os.getuid(), f"{folder} belongs to another user"
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        subprocess.run([uv, "venv", "-q", "--allow-existing", "-p", python, folder / "env"], check=True)
        subprocess.run(
            [uv, "pip", "install", "-q", "-p", folder / "env", "-r", requirements], check=True, cwd=folder
        )
    return folder / "env/bin"


def missing(what, debian, conda=None):
    """Skips the test, or fails it in CI, and says what to install."""
    other = f", or micromamba, which fetches {conda} from conda-forge" if conda else ""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"No {what}. Install Debian's {debian}{other}.")


def working(*names):
    """Returns the path of the first of these programs that can print its version, or None.

    A launcher can be there without its program, as npm without Node, or Ubuntu's chromium-browser
    without the snap.
    """
    versioned = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    folders = [*os.get_exec_path(), "/usr/sbin", *versioned]
    found = (shutil.which(name, path=folder) for name in names for folder in folders)
    return next(filter(_runs, filter(None, found)), None)


def _runs(path):
    try:
        return not subprocess.run([path, "--version"], input=b"", capture_output=True).returncode
    except OSError:  # a script whose interpreter is missing
        return False


def _from_conda_forge(name, package):
    if not shutil.which("micromamba"):
        return None
    CONDA.mkdir(mode=0o755, exist_ok=True)
    assert CONDA.stat().st_uid == os.getuid(), f"{CONDA} belongs to another user"
    with (CONDA / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (CONDA / package / "bin" / name).exists():
            options = [
                "--yes",
                "--override-channels",
                "--channel",
                "conda-forge",
                "--prefix",
                CONDA / package,
            ]
            subprocess.run(["micromamba", "create", *options, package], capture_output=True)
    return shutil.which(name, path=CONDA / package / "bin")
