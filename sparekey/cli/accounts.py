"""Commands that bring accounts in, write them out, and set one's password."""

import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sparekey.cli import options
from sparekey.cli.options import Columns, Config, Encoding, Json
from sparekey.cli.progress import progress
from sparekey.core import caveats
from sparekey.core.errors import Problem, Unavailable

if TYPE_CHECKING:
    from sparekey.core.account import Account

app = typer.Typer()

SourceKind = Literal["potato", "rpodder", "crudauth", "django", "list"]


@app.command("import")
def import_accounts(
    source: Annotated[str, typer.Argument(help="A list, an app's user file or database, or a database URL.")],
    kind: Annotated[
        SourceKind | None, typer.Option("--from", help="Who wrote it, where that cannot be told.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check everything and change nothing.")] = False,
    column: Columns = None,
    status: Annotated[
        list[str] | None, typer.Option(metavar="VALUE=active|deactivated", help="What a status means.")
    ] = None,
    firebase: Annotated[
        Path | None,
        typer.Option(
            "--firebase-hash-config", metavar="FILE", help="The project's password hash parameters."
        ),
    ] = None,
    drop_costly_hashes: Annotated[
        bool,
        typer.Option(
            "--drop-costly-hashes", help="Import accounts whose hash costs too much as needing a reset."
        ),
    ] = False,
    encoding: Encoding = None,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Copy accounts in, hashes included. One that exists is left as it is, and a failure changes nothing."""
    from sparekey.flows.imports.hashes import Firebase
    from sparekey.flows.imports.importer import copy_accounts
    from sparekey.flows.imports.sources import open_source
    from sparekey.lists import Reading

    reading = Reading(encoding, columns=options.pairs(column), statuses=options.pairs(status, "status"))
    parameters = Firebase.read(firebase) if firebase else None
    with options.services_for(config) as services:
        try:
            with (
                open_source(source, kind, reading, parameters) as opened,
                progress("Reading", opened.about) as report_progress,
            ):
                report = copy_accounts(
                    services,
                    options.origin(),
                    opened,
                    dry_run=dry_run,
                    progress=report_progress,
                    drop_costly_hashes=drop_costly_hashes,
                )
        except (Problem, Unavailable) as problem:
            shown = re.sub(r"(?<=//).*@|\?.*", "", source) if "://" in source else source
            where = "" if str(problem).startswith((f"{shown}:", f"{shown},")) else f"{shown}: "
            raise Problem(f"{where}{problem} Nothing was imported.") from None
    if as_json:
        print(json.dumps(asdict(report) | {"dry_run": dry_run}))
        return
    for warning in report.warnings + [f"and {report.more_warnings:,} more."] * bool(report.more_warnings):
        typer.echo(f"warning: {warning}", err=True)
    if dry_run:
        for name, used in report.columns.items():
            print(f"Column {name!r} is the {used}.")
        if report.ignored_columns:
            print(f"Ignored: {', '.join(map(repr, report.ignored_columns))}.")
        print(
            f"Active: {report.active:,}. Deactivated: {report.deactivated:,}. Admins: {report.admins:,}. "
            f"Will need a reset: {report.need_reset:,}."
        )
    elif report.need_reset:
        print(f"Active accounts with no password that can be used: {report.need_reset:,}. They need a reset.")
    existing = f" {report.existing:,} existed already and are unchanged." if report.existing else ""
    verb = "Would import" if dry_run else "Imported"
    print(f"{verb} {report.imported:,} of {report.read:,} accounts ({report.kind}).{existing}")


@app.command()
def export(
    with_hashes: Annotated[
        bool, typer.Option("--with-hashes", help="Add password_hash, which `import` reads.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", hidden=True)] = True,
    config: Config = None,
) -> None:
    """Write the accounts as JSON Lines, in order of username."""
    with options.services_for(config) as services:
        if left_out := services.accounts.left_out():
            typer.echo(f"warning: {left_out}", err=True)
        for account in services.accounts.walk():
            print(
                json.dumps(
                    described(account) | ({"password_hash": account.password_hash} if with_hashes else {})
                )
            )


@app.command()
def reset_password(
    config_file: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="The same as --config.")
    ] = None,
    username: Annotated[str | None, typer.Option(help="Asked for if it is missing.")] = None,
    config: Config = None,
) -> None:
    """Set a password at the terminal, or from lines of standard input. Nothing else need be running."""
    from sparekey.flows.admin_resets import set_password, signs_in_by_sso
    from sparekey.flows.outcomes import Changed

    with options.services_for(config_file or config) as services:
        name = options.text(username or options.read_line("Username: ") or "", "username").strip()
        if not name:
            raise Problem("No username was given. Nothing was changed.")
        if options.existing(services, name).sso_only:
            raise Problem(signs_in_by_sso(services).message)
        if (password := options.read_password()) is None:
            raise Problem("No password was given. Nothing was changed.")
        options.expect(Changed, set_password(services, options.origin(), name, password))
        print(f"Password for {name!r} has been reset.")
        if warning := caveats.for_admin(services.accounts.caveats()):
            print(warning)


def described(account: "Account") -> dict[str, object]:
    """Returns the account's fields as `export` writes them, without its hash."""
    return {
        name: getattr(account, name)
        for name in ("username", "email", "active", "admin", "verified", "sso_only", "language")
    }
