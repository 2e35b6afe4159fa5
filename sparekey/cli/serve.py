"""Commands that run the service."""

import os
import re
import socket
import sys
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from sparekey import settings
from sparekey.broker import embedded
from sparekey.cli.options import Config
from sparekey.core import logs
from sparekey.core.data_dir import DataDir
from sparekey.core.errors import Problem
from sparekey.core.hosts import is_loopback
from sparekey.operations import processes
from sparekey.operations.processes import check_part, warn_of_links
from sparekey.operations.supervisor import Supervisor, listen
from sparekey.settings import Settings
from sparekey.settings.model import DEFAULT_PORT
from sparekey.settings.sources import PREFIX

app = typer.Typer()

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")]

DEMO_PASSWORD = "sample-password"
# All other settings are ignored in the demo, so that it cannot reach real accounts, relays or hooks.
_KEPT_IN_DEMO = {
    "data_dir",
    "frontend_url",
    "site_name",
    "logo",
    "brand_color",
    "support_address",
    "templates_dir",
    "language",
    "registration",
    "ip_limit",
    "log_format",
}


@app.command()
def up(
    host: Host = "127.0.0.1",
    port: Port = DEFAULT_PORT,
    demo: Annotated[
        bool, typer.Option("--demo", help="Sample accounts and an inbox in the browser, kept apart.")
    ] = False,
    config: Config = None,
) -> None:
    """Run everything: broker, worker and shim."""
    if demo and not is_loopback(host):
        raise Problem(f"The demo shows every mail to anyone, so it listens only on loopback, not on {host}.")
    chosen = _demo_settings(config) if demo else _settings("up", config)
    data = DataDir(chosen.data_dir)
    # The port is let go first, so that callers are refused, and not kept waiting, while mail is finished.
    with data.in_use(), Supervisor() as supervisor, ExitStack() as held:
        sockets = [held.enter_context(listen(host, port))]
        if demo:
            sockets.append(held.enter_context(listen("127.0.0.1", 0)))
            chosen = _with(
                chosen, smtp_url=f"smtp://127.0.0.1:{sockets[1].getsockname()[1]}", smtp_timeout_seconds=2
            )
        chosen = _served_at(chosen, sockets[0])
        start_worker = held.enter_context(closing(processes.Launcher(processes.WORKER, chosen)))
        start_shim = held.enter_context(closing(processes.Launcher(processes.SHIM, chosen, sockets)))
        password, at_terminal = DEMO_PASSWORD if demo else None, sys.stdout.isatty()
        link = supervisor.run_aside(
            partial(
                _prepare,
                chosen,
                is_worker=True,
                demo_password=password,
                wants_link=at_terminal,
                owns_broker=True,
            )
        )
        if not chosen.broker_url:
            supervisor.add("broker", partial(embedded.start, data))
            supervisor.run_aside(partial(_check_own_broker, chosen))
        supervisor.add("worker", start_worker)
        supervisor.add("shim", start_shim)
        supervisor.wait_until_ready(sockets[0])
        if demo:
            print(_demo_welcome(chosen), flush=True)
        elif chosen.log_format == "json" and not at_terminal:
            logs.info(f"Sparekey is ready at {chosen.base_url}")
        else:
            print(_welcome(chosen, data, sockets[0], link), flush=True)
        supervisor.keep_running()


@app.command()
def api(host: Host = "127.0.0.1", port: Port = DEFAULT_PORT, config: Config = None) -> None:
    """Run only the HTTP shim. Any number may share a broker and a database."""
    check_part(chosen := _settings("api", config))
    with listen(host, port) as listener:
        _run_one("api", processes.SHIM, _served_at(chosen, listener), [listener])


@app.command()
def worker(config: Config = None) -> None:
    """Run only a worker. Any number may share a broker and a database."""
    check_part(chosen := _settings("worker", config), is_worker=True)
    _run_one("worker", processes.WORKER, chosen, [])


@app.command()
def migrate(config: Config = None) -> None:
    """Bring the database's schema up to date."""
    from sparekey.storage import migrate

    check_part(chosen := settings.load(config))
    with closing(migrate.connect(chosen, make_folder=True)) as db:
        print(f"Migrated {db}." if migrate.migrate(db) else f"{db} is up to date.")


def _settings(command: str, config: Path | None) -> Settings:
    logs.configure(command, "warning", "auto")  # reading the settings may itself warn
    chosen = settings.load(config)
    logs.configure(command, chosen.log_level, chosen.log_format)
    return chosen


def _demo_settings(config: Path | None) -> Settings:
    names = {PREFIX + name.upper() for name in _KEPT_IN_DEMO}
    real = settings.load(config, {name: os.environ[name] for name in names & os.environ.keys()})
    apart = {"data_dir": f"{DataDir(real.data_dir).path}-demo", "log_level": "warning"}
    apart |= {"recovery_addresses": "true", "recovery_codes": "true"}
    chosen = Settings.model_validate(real.model_dump(include=_KEPT_IN_DEMO) | apart)
    logs.configure("up", chosen.log_level, chosen.log_format)
    return chosen


def _with(chosen: Settings, **changes: object) -> Settings:
    return Settings.model_validate(chosen.model_dump(exclude_unset=True) | changes)


def _served_at(chosen: Settings, listener: socket.socket) -> Settings:
    if "base_url" in chosen.model_fields_set:
        return chosen
    url = _url_of(listener)
    if not is_loopback(listener.getsockname()[0]):
        warn_of_links(url := re.sub(r"//(0\.0\.0\.0|\[::]):", "//localhost:", url))
    return _with(chosen, base_url=url)


def _url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _prepare(chosen: Settings, **wishes: Any) -> str | None:
    from sparekey.operations.startup import prepare

    return prepare(chosen, **wishes)


def _check_own_broker(chosen: Settings) -> None:
    from sparekey.operations import identity

    identity.check(chosen, owns_broker=True)


def _run_one(command: str, part: str, chosen: Settings, sockets: list[socket.socket]) -> None:
    with Supervisor() as supervisor, closing(processes.Launcher(part, chosen, sockets)) as start:
        supervisor.run_aside(partial(_prepare, chosen, is_worker=part == processes.WORKER))
        supervisor.add(command, start)
        logs.info("started")
        supervisor.keep_running()


def _welcome(chosen: Settings, data: DataDir, listener: socket.socket, link: str | None) -> str:
    url = chosen.base_url
    rows = {
        "Listening on": _url_of(listener) if _url_of(listener) != url else None,
        "Forgot password": f"{url}/forgot-password",
        "Admin panel": f"{url}/admin",
        "API": f"{url}/docs",
        "Admin API key": "as set" if chosen.admin_api_key else f"in {data.file('admin_api_key')}",
        "Accounts": f"the app's own ({chosen.accounts_kind or 'custom'})"
        if chosen.accounts_url
        else "Sparekey's own; see `sparekey users` and `sparekey import`",
        "Mail": f"through {chosen.relay}"
        if chosen.relay
        else "off: requests wait for an admin until SPAREKEY_SMTP_URL is set",
        "First admin": link and f"{link} (works once)",
    }
    return "\n".join(
        [
            f"\nSparekey is ready at {url}\n",
            *(f"  {name:17}{text}" for name, text in rows.items() if text),
            "\nCtrl-C stops it.",
        ]
    )


def _demo_welcome(chosen: Settings) -> str:
    url = chosen.base_url
    return f"""
The Sparekey DEMO is ready at {url}. No mail leaves this machine.

  1. Ask for a reset for sample@example.com   {url}/forgot-password
  2. Follow the link in the inbox             {url}/demo/inbox
  3. See the admin panel                      {url}/admin
  4. Sign in as sample-no-address, and add    {url}/recovery
     a recovery address or save a code

The admin is sample-admin. Every sample account starts with the password {DEMO_PASSWORD}.
Delete {chosen.data_dir} to start afresh. Ctrl-C stops it."""
