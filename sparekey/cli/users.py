"""The `sparekey users` commands, which list accounts, and add or change one at a time."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sparekey.cli import options
from sparekey.cli.accounts import described
from sparekey.cli.options import Config, Json
from sparekey.core import addresses
from sparekey.core.errors import Problem

app = typer.Typer(help="Add, list and change accounts.")

Name = Annotated[str, typer.Argument(metavar="USERNAME")]
Force = Annotated[bool, typer.Option("--force", help="Even if it is the last admin.")]


@app.command()
def add(
    username: Name,
    email: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Where its mail goes.")] = None,
    admin: Annotated[bool, typer.Option("--admin", help="Make it an admin.")] = False,
    invite: Annotated[
        bool, typer.Option("--invite", help="Ask for no password, and mail a link to choose one.")
    ] = False,
    config: Config = None,
) -> None:
    """Add an account, with a password from the terminal or standard input. With none, it is invited."""
    from sparekey.core.account import checked_username
    from sparekey.flows.admin_accounts import Added, add_account

    try:
        username, email = checked_username(username), addresses.checked(email) if email else None
    except ValueError as error:
        raise Problem(str(error)) from None
    with options.services_for(config) as services:
        password = None if invite else options.read_password(repeat_optional=True)
        added = options.expect(
            Added, add_account(services, options.origin(), username, email, password, admin)
        )
    if added.warning:
        typer.echo(f"warning: {added.warning}", err=True)
    if password:
        print(f"Added {username!r}.")
    elif added.mailed:
        print(f"Added {username!r}. An invitation goes to {email}.")
    else:
        print(
            f"Added {username!r} with no password. No mail can be sent, "
            "so make them a link in the admin panel."
        )


@app.command("list")
def list_users(
    locked: Annotated[bool | None, typer.Option("--locked/--not-locked", help="By a forced reset.")] = None,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """List the accounts."""
    from sparekey.flows import account_list

    with options.services_for(config) as services:
        found = account_list.with_states(services, account_list.accounts(services, locked=locked))
        if as_json:
            print(
                json.dumps(
                    [
                        described(account) | {"locked": is_locked, "state": state}
                        for account, is_locked, state in found
                    ]
                )
            )
            return
        for account, is_locked, state in found:
            marks = {
                "admin": account.admin,
                "inactive": state == "deactivated",
                state.replace("_", "-"): state in ("invited", "not_activated"),
                "sso": account.sso_only,
                "locked": is_locked,
            }
            shown = " ".join(mark for mark, on in marks.items() if on)
            line = f"{account.username:24} {account.email or '-':36} {shown}".rstrip()
            print(line if line.isprintable() else ascii(line))  # an app's names may hold terminal codes


@app.command()
def activate(username: Name, config: Config = None) -> None:
    """Let an account sign in."""
    _change(config, "set_active", username, "Activated", True)


@app.command()
def deactivate(username: Name, force: Force = False, config: Config = None) -> None:
    """Stop an account from signing in, and end its sessions and links."""
    _change(config, "set_active", username, "Deactivated", False, force)


@app.command()
def promote(username: Name, config: Config = None) -> None:
    """Make an account an admin."""
    _change(config, "set_admin", username, "Promoted", True)


@app.command()
def demote(username: Name, force: Force = False, config: Config = None) -> None:
    """Make an admin an ordinary account."""
    _change(config, "set_admin", username, "Demoted", False, force)


@app.command()
def delete(username: Name, force: Force = False, config: Config = None) -> None:
    """Delete an account."""
    _change(config, "delete_account", username, "Deleted", force)


def _change(config: Path | None, flow: str, username: str, done: str, *arguments: bool) -> None:
    """Runs the function of `admin_accounts` that `flow` names on an account, and prints the result."""
    from sparekey.flows import admin_accounts
    from sparekey.flows.outcomes import Done

    with options.services_for(config) as services:
        outcome = getattr(admin_accounts, flow)(
            services, options.origin(), options.existing(services, username).username, *arguments
        )
    if outcome == admin_accounts.LAST_ADMIN:
        raise Problem(f"{username!r} is the last admin. Promote someone else first, or add --force.")
    options.expect(Done, outcome)
    print(f"{done} {username!r}.")
