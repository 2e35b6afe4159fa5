"""`sparekey attach --command` in this process, and the programs of examples/commands."""

import json
import shutil
from contextlib import chdir, closing, contextmanager
from pathlib import Path

import yaml
from typer.testing import CliRunner

from sparekey import cli
from tests.rig.bench import Bench
from tests.rig.service import PASSWORD

EXAMPLES = Path(__file__).parents[2] / "examples/commands"
AWKWARD = "pâte '\"]] $(n) \\n <&> 密码-42"


def attach(folder, command, prove):
    """Returns what it printed, and the settings that it wrote. It raises what would end the command."""
    arguments = ["attach", "--command", str(command), "--prove", prove]
    with chdir(folder):
        done = CliRunner().invoke(cli.app, arguments, input=f"{PASSWORD}\n", catch_exceptions=False)
    return done.output, yaml.safe_load((folder / "sparekey.yaml").read_text())["sparekey"]


def install(name, folder, **config):
    (folder / f"{name}.json").write_text(json.dumps(config))
    return Path(shutil.copy(EXAMPLES / f"{name}.py", folder))


@contextmanager
def attached(program, prove):
    """The flows, on the config that `attach` writes for the program."""
    with closing(
        Bench(program.parent, registration="closed", **attach(program.parent, program, prove)[1])
    ) as bench:
        yield bench
