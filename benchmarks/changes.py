"""Measures what a change to the source does to the rates of mail and of sign-ins.

With no argument, each hand-made fast path is taken out in turn. With a commit, that is run instead.
"""

import argparse
import asyncio
import json
import random
import shutil
import statistics
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.stage import staged
from benchmarks.work import Target

ROOT = Path(__file__).parents[1]
PACKAGES = ("sparekey", "api_shim", "workers", "email_templates")
FLOOD, SIGN_INS = 2000, 64

# For each fast path, the edit that takes it out: the file, the old text and the new.
WITHOUT = {
    "without the fast path": ("api_shim/app.py", "FastPath(api)", "api"),
    "without many rows a statement": ("sparekey/storage/engine.py", "not (self.is_sqlite and rows)", "True"),
    "without cached renderings": (
        "sparekey/mail/renderer.py",
        "if self._settings.templates_dir:",
        "if True:",
    ),
}


def source(folder: Path, name: str) -> Path:
    """Fills `folder` with the code to run: the working tree ("today"), a variant in WITHOUT, or a commit."""
    folder.mkdir()
    if name == "today" or name in WITHOUT:
        for package in PACKAGES:
            shutil.copytree(ROOT / package, folder / package)
    else:
        archive = subprocess.check_output(["git", "archive", name, *PACKAGES], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    if name in WITHOUT:
        path, old, new = WITHOUT[name]
        text = (folder / path).read_text()
        assert old in text, f"{path} no longer has {old}"
        (folder / path).write_text(text.replace(old, new))
    return folder


async def rates(target: Target) -> dict[str, float]:
    return {
        "mails_per_s": await target.mails_per_s(FLOOD),
        "sign_ins_per_s": await target.sign_ins_per_s(SIGN_INS),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("others", nargs="*", default=list(WITHOUT), metavar="COMMIT")
    parser.add_argument("--rounds", type=int, default=25, help="many short turns even out a noisy machine")
    given = parser.parse_args()
    accounts, targets = FLOOD * given.rounds + 100, {}
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as running:
        for number, name in enumerate(["today", *given.others]):
            folder = source(Path(scratch, str(number)), name)
            service, arrivals = running.enter_context(staged(accounts, source=folder))
            targets[name] = Target(service.start().port, arrivals, iter(range(accounts)))
            asyncio.run(targets[name].warm_up())
        rounds = []
        for _ in range(given.rounds):
            order = random.sample(list(targets), len(targets))
            rounds.append({name: asyncio.run(rates(targets[name])) for name in order})
    for name in targets:
        figures = {}
        for figure in rounds[0][name]:
            ratios = [each["today"][figure] / each[name][figure] for each in rounds]
            figures[figure] = round(statistics.median(each[name][figure] for each in rounds))
            figures[f"{figure}, quartiles of today's over it"] = [
                round(q, 2) for q in statistics.quantiles(ratios)
            ]
        print(json.dumps({name: figures}))


if __name__ == "__main__":
    main()
