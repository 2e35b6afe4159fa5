"""The `attach` command, which writes a config for an app's database."""

import os
import shlex
import sys
import textwrap
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparekey import settings
from sparekey.cli import first_run, options
from sparekey.core.errors import Problem

if TYPE_CHECKING:
    from sparekey.stores.sql.attach.survey import Survey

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
    delete_from: Annotated[
        list[str] | None, typer.Option(metavar="TABLE", help="Let a reset delete the account's rows there.")
    ] = None,
    site_name: Annotated[str | None, typer.Option(metavar="NAME", help="The app's name, for mail.")] = None,
    sign_in_url: Annotated[str | None, typer.Option(metavar="URL", help="The app's sign-in page.")] = None,
) -> None:
    """Look at an app's database, without changing it, and write a config that resets its passwords."""
    from sparekey.operations import attach_config
    from sparekey.stores.sql.attach import report, survey

    names = [f"SPAREKEY_ACCOUNTS_{name}{end}" for name in ("PASSWORD", "PEPPER") for end in ("", "_FILE")]
    secrets = settings.load(environ={name: os.environ[name] for name in names if name in os.environ})
    url, asks = attach_config.usual_url(options.text(url, "URL")), sys.stdin.isatty() and not yes
    answers = first_run.checked({"site_name": site_name, "sign_in_url": sign_in_url})
    earlier = attach_config.read(out)
    with closing(survey.connect(url, secrets.accounts_password)) as db:
        catalogue = survey.catalogue_of(db)

        def surveyed(account: str | None) -> "Survey":
            name = account and options.text(account, "name").strip()
            plan = survey.find_plan(
                catalogue, kind and kind.lower(), preset, table, options.pairs(column), name
            )
            found = survey.Survey(catalogue, plan, secrets.accounts_pepper)
            if name:
                _prove(found, name)
            return found

        if (found := surveyed(prove)).choice.doubt and asks:
            print(found.choice.doubt)
            found = surveyed(options.read_line("An account whose password you know: "))
        if not preset and (steps := attach_config.earlier_preset(earlier, found.plan)) is not None:
            found.keep_steps_of(steps)
        for name in delete_from or ():
            found.delete_from(name)
        if asks and not found.choice.doubt:
            _ask_about_deletions(found)
        for label, text in report.lines(found, *found.settle()):
            _show(label, text)
    app_name = None if found.plan.preset.is_framework else found.plan.preset.title
    answers = first_run.completed(answers, earlier, app_name, asks=asks)
    if not yes:
        _confirm(out)
    bare, had_password = attach_config.without_password(url)
    needed = {"PASSWORD": had_password or secrets.accounts_password, "PEPPER": found.needs_pepper}
    variables = [f"SPAREKEY_ACCOUNTS_{name}" for name, is_needed in needed.items() if is_needed]
    attach_config.write(out, attach_config.settings_for(bare, found.plan), answers, variables)
    variables += [] if "smtp_url" in earlier | answers else ["SPAREKEY_SMTP_URL"]
    print(f"\nWrote {out}. {f'Set {_listed(variables)}, and run' if variables else 'Now run'}:")
    print(f"  sparekey up --config {shlex.quote(str(out))}")


def _prove(found: "Survey", name: str) -> None:
    """Asks for an account's password, and shows on standard error how far the search for its formula is."""
    account = found.account(name)
    if not (password := options.read_line(f"The present password of {account.username}: ", hidden=True)):
        raise Problem("No password was given. Nothing was written.")
    start, at_terminal, shown = time.monotonic(), sys.stderr.isatty(), -1

    def progress(tried: int) -> None:
        nonlocal shown
        if (turn := int((seconds := time.monotonic() - start) / (0.2 if at_terminal else 5))) > shown:
            shown, line = turn, f"Searching for the app's formula: {tried:,} tried in {seconds:.0f} s"
            print(line, end="\r" if at_terminal else "\n", file=sys.stderr, flush=True)

    try:
        found.prove(account, password, progress)
    finally:
        print("\033[K" * at_terminal, end="", file=sys.stderr, flush=True)


def _ask_about_deletions(found: "Survey") -> None:
    """Asks for a yes of its own for each deletion that is only a guess."""
    for name, doubts in found.offers().items():
        _show("", f"`{name}` may hold sign-ins.{f' It also has {_listed(doubts[:8])}.' * bool(doubts)}")
        if first_run.says_yes("Should a reset delete the account's rows there, for good?", default=False):
            found.delete_from(name)


def _show(label: str, text: str) -> None:
    line, indent = text if text.isprintable() else ascii(text), 13 if label else 0
    wrapped = textwrap.fill(
        line, 100, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )
    shown, encoding = label.ljust(indent) + (wrapped if sys.stdout.isatty() else line), sys.stdout.encoding
    print(shown.encode(encoding, "backslashreplace").decode(encoding))


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _confirm(out: Path) -> None:
    """Asks before the config is written. A new file needs no yes, so a script may leave --yes out."""
    exists = out.exists()
    question = f"\nUpdate {out}, which loses its comments?" if exists else f"\nWrite {out}?"
    if not first_run.says_yes(question, default=not exists):
        raise Problem(
            f"Nothing was written.{f' {out} exists: add --yes, or name another with --out.' * exists}"
        )
