"""The `attach` command, which writes a config for an app's database."""

import os
import shlex
import sys
import textwrap
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from sparekey import settings
from sparekey.cli import options
from sparekey.core.errors import Problem

app = typer.Typer()


@app.command()
def attach(
    url: Annotated[str, typer.Argument(help="The app's SQLite file, or a postgresql:// or mysql:// URL.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The config to write.")] = Path("sparekey.yaml"),
    prove: Annotated[
        str | None, typer.Option(metavar="NAME", help="Check the recipe on this account's present password.")
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", "-y", help="Ask nothing, and update a config that exists.")
    ] = False,
    kind: Annotated[
        str | None, typer.Option(metavar="NAME", help="The app, where it is not recognised.")
    ] = None,
    preset: Annotated[Path | None, typer.Option(metavar="FILE", help="A preset of your own.")] = None,
    table: Annotated[str | None, typer.Option(metavar="NAME", help="The user table.")] = None,
    column: Annotated[list[str] | None, typer.Option(metavar="FIELD=NAME", help="Overrides a guess.")] = None,
) -> None:
    """Look at an app's database, without changing it, and write a config that resets its passwords."""
    from sparekey.operations import attach_config
    from sparekey.stores.sql.attach import survey

    names = [f"SPAREKEY_ACCOUNTS_{name}{end}" for name in ("PASSWORD", "PEPPER") for end in ("", "_FILE")]
    secrets = settings.load(environ={name: os.environ[name] for name in names if name in os.environ})
    url, asks = attach_config.usual_url(options.text(url, "URL")), sys.stdin.isatty() and not yes
    with closing(survey.connect(url, secrets.accounts_password)) as db:
        plan = survey.find_plan(db, kind and kind.lower(), preset, table, options.pairs(column))
        found = survey.Survey(db, plan, secrets.accounts_pepper)
        if found.choice.doubt and asks and not prove:
            print(found.choice.doubt)
            prove = options.read_line("An account whose password you know: ")
        if prove:
            account = found.account(options.text(prove, "name").strip())
            if not (
                password := options.read_line(f"The present password of {account.username}: ", hidden=True)
            ):
                raise Problem("No password was given. Nothing was written.")
            found.prove(account, password)
        for label, text in found.findings(found.settle()):
            line = text if text.isprintable() else ascii(text)
            wrapped = textwrap.fill(
                line, 100, subsequent_indent=" " * 13, break_long_words=False, break_on_hyphens=False
            )
            print(f"{label:13}{wrapped if sys.stdout.isatty() else line}")
    if not yes:
        _confirm(out)
    bare, had_password = attach_config.without_password(url)
    needed = {
        "PASSWORD": had_password or secrets.accounts_password,
        "PEPPER": found.choice.preparation.pepper,
    }
    variables = [f"SPAREKEY_ACCOUNTS_{name}" for name, is_needed in needed.items() if is_needed]
    attach_config.write(out, attach_config.settings_for(bare, plan), variables)
    print(f"\nWrote {out}. Set {' and '.join([*variables, 'SPAREKEY_SMTP_URL'])}, and run:")
    print(f"  sparekey up --config {shlex.quote(str(out))}")


def _confirm(out: Path) -> None:
    """Asks before the config is written. A new file needs no yes, so a script may leave --yes out."""
    exists = out.exists()
    question = f"\nUpdate {out}, which loses its comments? [y/N] " if exists else f"\nWrite {out}? [Y/n] "
    answer = (options.read_line(question) or "").strip().lower()
    if answer not in ("y", "yes") and (exists or answer):
        raise Problem(
            f"Nothing was written.{f' {out} exists: add --yes, or name another with --out.' * exists}"
        )
