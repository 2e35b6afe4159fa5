"""Where the tests get servers: from the machine's own packages, or else from conda-forge."""

import fcntl
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest

CONDA = Path(tempfile.gettempdir(), f"sparekey-conda-{os.getuid()}")


@cache
def program(name, debian, conda=None):
    """Its path. Without it the test is skipped, but in CI it fails."""
    versioned = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    path = os.pathsep.join(map(str, [os.environ["PATH"], "/usr/sbin", *versioned]))
    if found := shutil.which(name, path=path) or (conda and _from_conda_forge(name, conda)):
        return Path(found)
    other = f", or micromamba, which fetches {conda} from conda-forge" if conda else ""
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(
        f"No {name}. Install Debian's {debian}{other}."
    )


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
