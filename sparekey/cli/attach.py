"""The `attach` command, which writes a config for an app's accounts."""

import os
import shlex
import sys
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from sparekey import settings
from sparekey.cli import first_run, options
from sparekey.core.errors import Problem

_SECRETS = [
    *(f"SPAREKEY_ACCOUNTS_{name}{end}" for name in ("PASSWORD", "TOKEN", "PEPPER") for end in ("", "_FILE")),
    "SPAREKEY_ACCOUNTS_CA_FILE",
]

_ABOUT_RECOVERY = (
    "Some accounts lack an address that a link could go to, so RECOVERY_ADDRESSES is turned on. People add "
    "theirs at /recovery, or you run `sparekey addresses import FILE`. With no relay, set RECOVERY_CODES."
)

app = typer.Typer()


@app.command()
def attach(
    url: Annotated[
        str | None,
        typer.Argument(help="A SQLite or password file, or the URL of a database, a directory or an app."),
    ] = None,
    command: Annotated[
        str | None, typer.Option(metavar="PROGRAM", help="A program that lists accounts and sets passwords.")
    ] = None,
    user: Annotated[
        str | None,
        typer.Option("--user", "--bind", metavar="NAME", help="The app's admin, or the DN to bind as."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The config to write.")] = Path("sparekey.yaml"),
    prove: Annotated[
        str | None, typer.Option(metavar="NAME", help="Check everything on this account's present password.")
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
    delete_from: Annotated[
        list[str] | None, typer.Option(metavar="TABLE", help="Let a reset delete the account's rows there.")
    ] = None,
    site_name: Annotated[str | None, typer.Option(metavar="NAME", help="The app's name, for mail.")] = None,
    sign_in_url: Annotated[str | None, typer.Option(metavar="URL", help="The app's sign-in page.")] = None,
) -> None:
    """Look at an app's accounts, without changing them, and write a config that resets their passwords."""
    from sparekey.cli import attach_database
    from sparekey.operations import attach_config
    from sparekey.stores import registry
    from sparekey.stores.attaching import AttachRequest

    if not (target := options.text(url or command or "", "URL").strip()) or (url and command):
        raise Problem("Name one place where the accounts are: a URL, a file, or --command PROGRAM.")
    asks = sys.stdin.isatty() and not yes
    answers = first_run.checked({"site_name": site_name, "sign_in_url": sign_in_url})
    earlier = attach_config.read(out)
    request = AttachRequest(
        target,
        settings.load(environ={name: os.environ[name] for name in _SECRETS if name in os.environ}),
        _show,
        _ask_password,
        earlier,
        print,
        kind and kind.lower(),
        preset,
        user and options.text(user, "user").strip(),
        prove and options.text(prove, "name").strip(),
    )
    choices = attach_database.Choices(table, column, delete_from)
    if (start := "command://" if command else attach_config.start_unless_database(target)) is None:
        found = attach_database.attach(request, choices, asks=asks)
    elif any(choices):
        raise Problem("--table, --column and --delete-from are for a database. Here, use --preset.")
    else:
        found = registry.attach(start, request)
    more = {}
    if found.lacks_addresses and earlier.get("recovery_addresses", True) is True:
        more["recovery_addresses"] = True
        _show("Recovery", _ABOUT_RECOVERY)
    answers = first_run.completed(answers, earlier, found.app_name, asks=asks)
    if not yes:
        _confirm(out)
    variables = [f"SPAREKEY_{name.upper()}" for name in found.secrets]
    attach_config.write(out, found.settings | more, answers, variables)
    variables += [] if "smtp_url" in earlier | answers else ["SPAREKEY_SMTP_URL"]
    print(f"\nWrote {out}. {f'Set {first_run.listed(variables)}, and run' if variables else 'Now run'}:")
    print(f"  sparekey up --config {shlex.quote(str(out))}")


def _ask_password(username: str) -> str:
    if not (password := options.read_line(f"The present password of {username}: ", hidden=True)):
        raise Problem("No password was given. Nothing was written.")
    return password


def _show(label: str, text: str) -> None:
    line, indent = text if text.isprintable() else ascii(text), 13 if label else 0
    wrapped = textwrap.fill(
        line, 100, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )
    print(label.ljust(indent) + (wrapped if sys.stdout.isatty() else line))


def _confirm(out: Path) -> None:
    """Asks before the config is written. A new file needs no yes, so a script may leave --yes out."""
    exists = out.exists()
    question = f"\nUpdate {out}, which loses its comments?" if exists else f"\nWrite {out}?"
    if not first_run.says_yes(question, default=not exists):
        raise Problem(
            f"Nothing was written.{f' {out} exists: add --yes, or name another with --out.' * exists}"
        )
