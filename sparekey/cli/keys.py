"""The `sparekey keys` commands, which add, list and revoke keys for the admin API."""

import json
from typing import Annotated, Literal

import typer

from sparekey.cli import options
from sparekey.cli.options import Config, Json
from sparekey.core.times import moment

app = typer.Typer(help="Add, list and revoke keys for the admin API.")

Name = Annotated[str, typer.Argument(help="What the audit trail calls the key.")]
SCOPES = "helpdesk finds users and mails them a link, read gets metrics and lists, admin may do anything."


@app.command()
def add(
    name: Name,
    scope: Annotated[Literal["helpdesk", "read", "admin"], typer.Option(help=SCOPES)],
    config: Config = None,
) -> None:
    """Make a key, and print it once."""
    from sparekey.flows.api_keys import add_key

    with options.services_for(config) as services:
        key = add_key(services, options.origin(), name, scope)
    print(f"Added the {scope} key {name!r}. It is not shown again. Send it as X-API-Key:\n{key}")


@app.command("list")
def list_keys(as_json: Json = False, config: Config = None) -> None:
    """List the keys' names and scopes."""
    with options.services_for(config) as services:
        keys = [
            {
                "name": key.name,
                "scope": key.scope,
                "created_at": moment(key.created_at).isoformat("T", "seconds"),
            }
            for key in services.api_keys.all()
        ]
    lines = ["{name:24} {scope:9} {created_at}".format(**key) for key in keys]
    print(json.dumps(keys) if as_json else "\n".join(lines) or "There are no keys.")


@app.command()
def revoke(name: Name, config: Config = None) -> None:
    """End a key at once."""
    from sparekey.flows.api_keys import revoke_key

    with options.services_for(config) as services:
        revoke_key(services, options.origin(), options.text(name, "name"))
    print(f"Revoked {name!r}.")
