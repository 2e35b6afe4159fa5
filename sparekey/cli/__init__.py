"""The `sparekey` command.

Commands import what they need when they run, so that --help is quick and `up` stays small.
"""

import codecs
import io
import os
import sys
from typing import Annotated

import typer

from sparekey import __version__
from sparekey.cli import accounts, addresses, attach, bulk, keys, mail, operate, serve, users
from sparekey.core import logs
from sparekey.core.errors import Problem, Unavailable

app = typer.Typer(
    help="Password recovery that runs beside your app. Try: sparekey up --demo",
    epilog="Settings are SPAREKEY_* variables, or keys under `sparekey:` in the --config file.",
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
for group in (serve, attach, accounts, bulk, operate):
    app.add_typer(group.app)
app.add_typer(users.app, name="users")
app.add_typer(addresses.app, name="addresses")
app.add_typer(keys.app, name="keys")
app.add_typer(mail.app, name="mail")


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        print(f"sparekey {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def main() -> None:
    """Runs the command line, and turns each expected error into a message and an exit status."""
    codecs.register_error("sparekey", _as_it_can_be_shown)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="sparekey")
    logs.configure("cli", "warning", "text")
    try:
        sys.exit(app(prog_name="sparekey", standalone_mode=False))
    except typer.TyperException as error:
        explain = getattr(error, "format_message", error.__str__)
        print(f"sparekey: {explain()} See --help.", file=sys.stderr)
        sys.exit(2)
    except typer.Abort:
        sys.exit("sparekey: Stopped.")
    except (Problem, Unavailable) as error:
        sys.exit(f"sparekey: {error}")
    except BrokenPipeError:  # as with `sparekey export | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        sys.exit(f"sparekey: {error.filename or 'Failed'}: {error.strerror or error}.")
    except UnicodeError:  # as with a file's name, or a password typed at the terminal
        if (encoding := sys.getfilesystemencoding()) == "utf-8":
            raise
        sys.exit(f"sparekey: This locale's {encoding} lacks a character. Set PYTHONUTF8=1.")


def _as_it_can_be_shown(error: UnicodeError) -> tuple[str | bytes, int]:
    """Writes what the terminal's encoding lacks as an escape. An argument's bytes go out as they came."""
    assert isinstance(error, UnicodeEncodeError)
    try:
        return codecs.lookup_error("surrogateescape")(error)
    except UnicodeError:
        return codecs.backslashreplace_errors(error)
