"""Commands that look after an installation."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sparekey import settings
from sparekey.cli.options import Config, Json
from sparekey.core.errors import Problem

app = typer.Typer()


@app.command()
def doctor(as_json: Json = False, config: Config = None) -> None:
    """Check settings, database, broker, workers and SMTP, and say how to mend each."""
    from sparekey.operating.doctor import Finding, examine

    try:
        findings = list(examine(settings.load(config)))
    except Problem as problem:
        findings = [Finding("settings", "failed", str(problem))]
    failed = [finding.check for finding in findings if finding.status == "failed"]
    if as_json:
        print(json.dumps({"ok": not failed, "checks": [finding._asdict() for finding in findings]}))
    else:
        print("\n".join(f"{finding.status:8} {finding.check:9} {finding.detail}" for finding in findings))
    if failed:
        raise Problem(f"Failed: {', '.join(dict.fromkeys(failed))}.")


@app.command()
def backup(folder: Annotated[Path, typer.Argument(help="A new folder.")], config: Config = None) -> None:
    """Copy the data folder, even while it is in use. To restore, make the copy the data folder."""
    from sparekey.operating.backup import back_up

    back_up(chosen := settings.load(config), folder)
    print(f"Backed up to {folder}. Keep it as private as the data folder.")
    if chosen.secret_key:
        print("SECRET_KEY is not in it. Keep that too.")
    if chosen.accounts_url:
        print("The accounts are the app's own, and are not in it.")
