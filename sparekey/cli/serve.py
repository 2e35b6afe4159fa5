"""Commands that run the service."""

import multiprocessing
import socket
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from typing import Annotated, Any

import typer

from sparekey import logs, parts, settings
from sparekey.broker import embedded
from sparekey.cli.options import Config
from sparekey.data_dir import DataDir
from sparekey.errors import Problem
from sparekey.mail.relay import is_loopback
from sparekey.settings import Settings
from sparekey.settings.model import DEFAULT_PORT
from sparekey.supervisor import Supervisor, listen

app = typer.Typer()

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")]

DEMO_PASSWORD = "sample-password"
# All else is ignored in the demo, so that it cannot reach real accounts, relays or hooks.
_KEPT_IN_DEMO = {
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
    chosen = settings.load(config)
    if demo:
        apart = {"data_dir": f"{DataDir(chosen.data_dir).path}-demo", "log_level": "warning"}
        chosen = Settings.model_validate(chosen.model_dump(include=_KEPT_IN_DEMO) | apart)
    data = DataDir(chosen.data_dir)
    with ExitStack() as held:
        held.enter_context(data.in_use())
        sockets = [held.enter_context(listen(host, port))]
        if demo:
            sockets.append(held.enter_context(listen("127.0.0.1", 0)))
            chosen = _with(
                chosen, smtp_url=f"smtp://127.0.0.1:{sockets[1].getsockname()[1]}", smtp_timeout_seconds=2
            )
        chosen = _served_at(chosen, sockets[0])
        start_worker = held.enter_context(closing(parts.Starter(parts.WORKER, chosen)))
        start_shim = held.enter_context(closing(parts.Starter(parts.SHIM, chosen, sockets)))
        link = _prepare(
            "up",
            chosen,
            works=True,
            demo_password=DEMO_PASSWORD if demo else None,
            wants_link=sys.stdout.isatty(),
        )
        supervisor = held.enter_context(Supervisor())
        if not chosen.broker_url:
            supervisor.add("broker", partial(embedded.start, data))
        supervisor.add("worker", start_worker)
        supervisor.add("shim", start_shim)
        if supervisor.wait_until_ready(sockets[0]):
            print(_demo_welcome(chosen) if demo else _welcome(chosen, data, link), flush=True)
            supervisor.keep_running()


@app.command()
def api(host: Host = "127.0.0.1", port: Port = DEFAULT_PORT, config: Config = None) -> None:
    """Run only the HTTP shim. Any number may share a broker and a database."""
    chosen = _for_a_part(settings.load(config))
    with listen(host, port) as listener:
        _run_one("api", parts.SHIM, _served_at(chosen, listener), [listener])


@app.command()
def worker(config: Config = None) -> None:
    """Run only a Celery worker, with its sweep. Any number may share a broker and a database."""
    chosen = _for_a_part(settings.load(config))
    if "base_url" not in chosen.model_fields_set:
        logs.warning(f"BASE_URL is not set, so links lead to {chosen.base_url}.")
    _run_one("worker", parts.WORKER, chosen, [])


@app.command()
def migrate(config: Config = None) -> None:
    """Bring the database's schema up to date."""
    from sparekey.database import migrate

    with closing(migrate.connect(_for_a_part(settings.load(config)))) as db:
        print(f"Migrated {db}." if migrate.migrate(db) else f"{db} is up to date.")


def _for_a_part(chosen: Settings) -> Settings:
    if chosen.broker_url and not chosen.secret_key:
        raise Problem(
            "With BROKER_URL, every part needs the same SPAREKEY_SECRET_KEY. Make one with: "
            "openssl rand -hex 32"
        )
    return chosen


def _with(chosen: Settings, **changes: object) -> Settings:
    return Settings.model_validate(chosen.model_dump(exclude_unset=True) | changes)


def _served_at(chosen: Settings, listener: socket.socket) -> Settings:
    if "base_url" in chosen.model_fields_set:
        return chosen
    host, port = listener.getsockname()[:2]
    shown = "localhost" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return _with(chosen, base_url=f"http://{shown}:{port}")


def _prepare(part: str, chosen: Settings, **wishes: Any) -> str | None:
    """In a process that then ends, so that this one need not keep what that loads."""
    logs.configure(part, chosen.log_level, chosen.log_format)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as aside:
        return aside.submit(_prepare_here, chosen, wishes).result()


def _prepare_here(chosen: Settings, wishes: dict[str, Any]) -> str | None:
    from sparekey.startup import prepare

    return prepare(chosen, **wishes)


def _run_one(command: str, part: str, chosen: Settings, sockets: list[socket.socket]) -> None:
    with closing(parts.Starter(part, chosen, sockets)) as start:
        _prepare(command, chosen, works=part == parts.WORKER)
        with Supervisor() as supervisor:
            supervisor.add(command, start)
            logs.info("started")
            supervisor.keep_running()


def _welcome(chosen: Settings, data: DataDir, link: str | None) -> str:
    url = chosen.base_url
    rows = {
        "Forgot password": f"{url}/forgot-password",
        "Admin panel": f"{url}/admin",
        "API": f"{url}/docs",
        "Admin API key": "as set" if chosen.admin_api_key else f"in {data.file('admin_api_key')}",
        "Accounts": f"the app's own ({chosen.accounts_kind})"
        if chosen.accounts_kind
        else "add with `sparekey import` or `sparekey users add`",
        "Mail": f"through {chosen.relay}"
        if chosen.relay
        else "off: requests wait for an admin until SPAREKEY_SMTP_URL is set",
    } | ({"First admin": f"{link} (works once)"} if link else {})
    return "\n".join(
        [
            f"\nSparekey is ready at {url}\n",
            *(f"  {name:17}{text}" for name, text in rows.items()),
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

The admin is sample-admin. Every sample account starts with the password {DEMO_PASSWORD}.
Delete {chosen.data_dir} to start afresh. Ctrl-C stops it."""
