"""Which tests a run leaves out, and what it says of them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

SAMPLE = """
import pytest

@pytest.fixture
def postgres(): ...

@pytest.fixture
def database(postgres): ...

def test_by_fixture(database): ...

@pytest.mark.parametrize("store", ["own-sqlite", "own-mariadb"])
def test_by_parameter(store): ...

@pytest.mark.slow
def test_by_mark(): ...

@pytest.mark.quick
def test_main_flow(database): ...
"""


@pytest.mark.parametrize(
    ("arguments", "passed", "left_out"),
    [
        ("", 2, 3),
        ("-n2", 2, 3),
        (".", 2, 3),
        ("--all", 5, 0),
        ("test_sample.py", 5, 0),
        ("-n1 test_sample.py::test_by_mark", 1, 0),
        ("-k by_fixture", 1, 0),
        ("-m slow", 3, 0),
    ],
)
def test_slow_tests_run_only_when_asked_for_and_are_counted(tmp_path, arguments, passed, left_out):
    (tmp_path / "test_sample.py").write_text(SAMPLE)
    env = {name: text for name, text in os.environ.items() if not name.startswith("PYTEST_")}
    env["PYTHONPATH"] = str(Path(__file__).parents[1])
    plugins = ["--disable-plugin-autoload", "-p", "xdist", "-p", "tests.rig.slow"]

    output = subprocess.check_output(
        [sys.executable, "-m", "pytest", *plugins, *arguments.split()], cwd=tmp_path, env=env, text=True
    )

    assert f" {passed} passed" in output
    said = re.findall(r"Left out (\d+) slow tests\. Add --all", output)
    assert said == ([str(left_out)] if left_out else [])
