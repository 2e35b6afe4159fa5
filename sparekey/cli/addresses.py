"""The `sparekey addresses` commands, which bring recovery addresses in and write them out."""

import csv
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from sparekey.cli import options
from sparekey.cli.options import Columns, Config, Encoding, Json
from sparekey.core.errors import Problem
from sparekey.core.times import moment

app = typer.Typer(help="Import and export recovery addresses.")


@app.command("import")
def import_addresses(
    file: Annotated[Path, typer.Argument(help="Any list with usernames and addresses.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check everything and change nothing.")] = False,
    column: Columns = None,
    encoding: Encoding = None,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Give accounts recovery addresses, which you vouch for. No mail is sent."""
    from sparekey import lists
    from sparekey.flows.recovery import address_list

    reading = lists.Reading(encoding, for_recovery=True, columns=options.pairs(column))
    with options.services_for(config) as services, file.open("rb") as opened:
        try:
            table = lists.read(opened, reading)
            report = address_list.import_addresses(services, options.origin(), table, dry_run=dry_run)
        except Problem as problem:
            raise Problem(f"{file}: {problem} Nothing was imported.") from None
    if as_json:
        print(json.dumps(vars(report) | {"dry_run": dry_run}))
        return
    for warning in report.warnings:
        typer.echo(f"warning: {warning}", err=True)
    for name, field in table.understood.items():
        print(f"Column {name!r} is {f'the {field}' if field else 'ignored'}.")
    add, replace = ("Would add", "replace") if dry_run else ("Added", "replaced")
    print(f"{add} {report.added:,} and {replace} {report.replaced:,}. Unchanged: {report.unchanged:,}.")
    if report.skipped:
        print(f"Skipped: {', '.join(f'{count:,} ({why})' for why, count in report.skipped.items())}.")


@app.command()
def export(config: Config = None) -> None:
    """Write the recovery addresses as CSV, in order of username. `import` reads that."""
    from sparekey.flows.recovery import admin
    from sparekey.lists import name_cell, report_cell

    with options.services_for(config) as services:
        admin.require_addresses(services)
        with open(sys.stdout.fileno(), "w", encoding="utf-8", newline="", closefd=False) as output:
            writer = csv.writer(output, lineterminator="\n")
            writer.writerow(["username", "email", "added_by", "added_at"])
            for account, kept in admin.every_address(services):
                when = moment(kept.added_at).isoformat(timespec="seconds")
                writer.writerow([name_cell(account.username), report_cell(kept.address), kept.added_by, when])
