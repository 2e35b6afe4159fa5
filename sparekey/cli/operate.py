"""Commands that look after an installation."""

import json
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from sparekey import settings
from sparekey.cli.options import Config, Json
from sparekey.cli.progress import progress
from sparekey.core.data_dir import DataDir
from sparekey.core.errors import Problem
from sparekey.settings import sources

app = typer.Typer()


@app.command()
def doctor(as_json: Json = False, config: Config = None) -> None:
    """Check settings, database, broker, workers and SMTP, and say how to mend each."""
    from sparekey.core.findings import Finding
    from sparekey.operations.doctor import examine

    try:
        findings = list(examine(settings.load(config), sources.config_warning(config)))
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
    from sparekey.operations.backup import back_up

    back_up(chosen := settings.load(config), folder)
    print(f"Backed up to {folder}. Keep it as private as the data folder.")
    if chosen.secret_key:
        print("SECRET_KEY is not in it. Keep that too.")
    if chosen.accounts_url:
        print("The accounts are the app's own, and are not in it.")


@app.command()
def move(
    url: Annotated[str, typer.Argument(help="An empty database, as postgresql://… or sqlite:///PATH.")],
    config: Config = None,
) -> None:
    """Copy Sparekey's whole database into an empty one. Stop the service first."""
    from sparekey.operations.move import move_to

    moved = move_to(chosen := settings.load(config), url, progress)
    data = DataDir(chosen.data_dir).path
    print(
        f"Moved and checked {moved.rows:,} rows, and {moved.requests:,} waiting requests. The source is "
        "as it was."
    )
    print("Give every shim, worker and command these settings, beside those that you have:\n")
    print(f"  SPAREKEY_DATABASE_URL={shlex.quote(moved.url)}")
    for key in ("secret_key", "admin_api_key"):
        if not getattr(chosen, key) and (data / key).exists():
            print(f"  SPAREKEY_{key.upper()}_FILE={shlex.quote(str(data / key))}")
    if "***" in moved.url:
        print("\nPut the password in place of ***.")
    if not chosen.broker_url:
        print("\nFor several machines, set SPAREKEY_BROKER_URL too, and copy the key files to each.")


@app.command()
def claim_broker(config: Config = None) -> None:
    """Give the broker to this database, after a deliberate change of database. Stop the service first."""
    from sparekey.broker import embedded
    from sparekey.operations import identity

    data = DataDir((chosen := settings.load(config)).data_dir)
    with ExitStack() as held:
        if not chosen.broker_url:
            held.enter_context(data.in_use())
            held.enter_context(embedded.running(data))
        identity.claim_broker(chosen)
    print("The broker now serves this database. Parts with any other are turned away.")
