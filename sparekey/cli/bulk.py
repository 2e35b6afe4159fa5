"""The `sparekey bulk-reset` command and its options. `bulk_session` does the work."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sparekey.cli import options
from sparekey.cli.options import Columns, Config, Encoding, Json
from sparekey.core.errors import Problem

app = typer.Typer()

Action = Literal["start", "pause", "resume", "cancel", "retry", "remind", "undo"]


@app.command()
def bulk_reset(
    file: Annotated[
        Path | None, typer.Argument(help="Names or addresses: a table, JSON, or a leak list.")
    ] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Every account, instead of a list.")] = False,
    force: Annotated[
        bool, typer.Option("--force", help="First stop their passwords and end their sessions.")
    ] = False,
    distrust_since: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="With --force, drop recovery addresses added since. Else 7 days."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say who matches.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    rate: Annotated[float | None, typer.Option("--rate-per-minute", help="Send at most this fast.")] = None,
    message: Annotated[str | None, typer.Option(help="A note from you, shown in the mail.")] = None,
    link_hours: Annotated[
        float | None, typer.Option(help="How long its links last, up to 720. Else 24.")
    ] = None,
    match: Annotated[
        Literal["username", "email"] | None,
        typer.Option(help="The column that decides when a row's cells disagree."),
    ] = None,
    key: Annotated[
        str | None, typer.Option("--idempotency-key", help="A second run with it starts nothing.")
    ] = None,
    job_id: Annotated[
        str | None, typer.Option("--job", metavar="ID", help="Watch or steer an earlier job.")
    ] = None,
    action: Annotated[Action | None, typer.Option("--do", help="What to do to that job.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each account's outcome as CSV.")
    ] = None,
    wait: Annotated[bool, typer.Option(help="Show progress until the job ends.")] = True,
    column: Columns = None,
    domain: Annotated[
        str | None, typer.Option(help="For a list that has only what stands before the @.")
    ] = None,
    encoding: Encoding = None,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Mail reset links to many accounts, and show the progress. Ctrl-C leaves the job running."""
    from sparekey.cli.bulk_session import BulkSession
    from sparekey.flows.bulk.drafts import Options, time_to_distrust_from
    from sparekey.lists import Reading

    reading = Reading(encoding, only_who=True, columns=options.pairs(column), domain=domain)
    if (file is not None) + everyone + (job_id is not None) != 1:
        raise Problem("Give a FILE, or --all, or --job ID.")
    for_a_new_job = (
        force or dry_run or message or key or match or distrust_since or (rate, link_hours) != (None, None)
    )
    if (action and not job_id) or (job_id and for_a_new_job):
        raise Problem("--do goes with --job, which takes none of a new job's options.")
    if report and file and report.resolve() == file.resolve():
        raise Problem(f"The report would overwrite the list {file}. Give --report another name.")
    if report:
        report.touch()  # A wrong path then fails before the job, not after it.
    with options.services_for(config) as services:
        session = BulkSession(services, options.origin(), as_json)
        if job_id:
            session.steer(options.text(job_id, "job id"), action, confirmed=yes)
        else:
            since = time_to_distrust_from(distrust_since)
            session.draft(file, Options(force, rate, message, None, link_hours, match, since), reading)
            if not dry_run:
                session.start(confirmed=yes, idempotency_key=key and options.text(key, "key"))
        if wait:
            session.watch()
        session.conclude(report)
