"""What commands share: their options, their services, and how they read a password."""

import getpass
import secrets
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from sparekey import settings
from sparekey.core.errors import Problem
from sparekey.core.values import Origin

if TYPE_CHECKING:
    from sparekey.core.account import Account
    from sparekey.services import Services

T = TypeVar("T")

Config = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A YAML config, Sparekey's or Potato's.")
]
Json = Annotated[bool, typer.Option("--json", help="Report as JSON.")]
Columns = Annotated[
    list[str] | None,
    typer.Option(metavar="FIELD=HEADER", help="Which column a field is in, by name or number."),
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The file's encoding, where it cannot be told.")
]


@contextmanager
def services_for(config: Path | None) -> Iterator["Services"]:
    """Loads the settings, and yields the services that flows work with.

    A command runs its flow in its own process, so it works with nothing else running.
    """
    from sparekey.broker.address import Broker
    from sparekey.operations.startup import open_services

    broker = Broker(chosen := settings.load(config))
    remote_relay = chosen.relay is None and broker.listeners(broker.senders) > 0
    with closing(open_services(chosen, remote_relay=remote_relay)) as services:
        services.audit.add_shared_listeners(services.shared)
        yield services


def origin() -> Origin:
    """Returns the origin for the audit trail, whose actor is `cli:` and the system user's name."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = "unknown"
    return Origin(secrets.token_hex(8), f"cli:{user}")


def expect(success: type[T], outcome: object) -> T:
    """Returns the outcome if it is of the type `success`, and otherwise raises it as a Problem."""
    if isinstance(outcome, success):
        return outcome
    raise Problem(getattr(outcome, "message", "It has gone meanwhile."))


def existing(services: "Services", username: str) -> "Account":
    """Returns the account with this username, or raises a Problem.

    The message names the store, since the usual cause is a shell without the settings that attach one.
    """
    if (account := services.accounts.by_name(text(username, "username"))) is None:
        raise Problem(f"User {username!r} not found in the {services.accounts.name} store.")
    return account


def text(given: str, what: str) -> str:
    """Returns the input, or raises a Problem that calls it `what` if it was not valid UTF-8."""
    try:
        given.encode()
    except UnicodeEncodeError:
        raise Problem(f"The {what} is not UTF-8.") from None
    return given


def read_line(prompt: str, *, hidden: bool = False) -> str | None:
    """Prompts for a line at a terminal, or else reads one from standard input.

    Returns None when piped input has ended.
    """
    if sys.stdin.isatty():
        try:
            return text(getpass.getpass(prompt) if hidden else input(prompt), "input")
        except EOFError:
            raise typer.Abort from None
    line = sys.stdin.buffer.readline().decode("utf-8-sig", "surrogateescape")
    return text(line.removesuffix("\n").removesuffix("\r"), "input") if line else None


def read_password(*, repeat_optional: bool = False) -> str | None:
    """Reads a new password and its repetition. Returns None if the first is empty or missing.

    With `repeat_optional`, piped input may give the password only once.
    """
    if not (password := read_line("New password: ", hidden=True)):
        return None
    repeated = read_line("Repeat it: ", hidden=True)
    if repeated is None and not repeat_optional:
        raise Problem("Give the password twice, on two lines. Nothing was changed.")
    if repeated not in (password, None):
        raise Problem("The passwords do not match. Nothing was changed.")
    return password


def pairs(given: list[str] | None, option: str = "column") -> dict[str, str]:
    """Parses the values of a repeated option, such as --column FIELD=HEADER, into a dict."""
    if malformed := [pair for pair in given or () if "=" not in pair]:
        raise Problem(f"Write --{option} with an equals sign, as --help shows; found {malformed[0]!r}.")
    return {field.strip().lower(): name for field, _, name in (pair.partition("=") for pair in given or ())}
