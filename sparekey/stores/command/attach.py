"""`sparekey attach --command PROGRAM`: runs `list`, and `check` for a proof, but never `set`."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sparekey.core import caveats, programs
from sparekey.core.account import Account
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.values import Refused
from sparekey.stores.attaching import Attachment, AttachRequest
from sparekey.stores.command.program import Program
from sparekey.stores.command.store import URL_START, CommandPreset, CommandStore
from sparekey.stores.protocol import StoreOptions


def attach(request: AttachRequest) -> Attachment:
    """Shows what the program lists, and what a reset would run."""
    if request.kind or request.preset or request.user:
        raise Problem("--kind, --preset and --user do not go with --command: the program knows its own app.")
    path = _found(request.target.removeprefix(URL_START))
    store = CommandStore(Program(path), CommandPreset(), StoreOptions(request.secrets))
    try:
        accounts = store.every_account()
        proof = _proof(store, request, request.prove) if request.prove else None
    except Unavailable as outage:
        raise Problem(f"{outage} Nothing was written.") from None
    for label, text in _report(store, accounts, proof):
        request.show(label, text)
    chosen: dict[str, Any] = {"accounts_url": URL_START + path, "accounts_kind": store.name}
    if _has_admins(accounts):
        chosen["accounts_preset"] = {"has_admins": True}
    return Attachment(chosen, lacks_addresses=any(each.active and not each.email for each in accounts))


def _found(typed: str) -> str:
    """Returns the program's absolute path, since the service may have another folder and PATH."""
    name = str(Path.home() / typed[2:]) if typed.startswith("~/") else typed
    if "/" not in name and programs.lacking(name) and not programs.lacking(f"./{name}"):
        name = f"./{name}"
    if why := programs.lacking(name):
        if Path(name).is_file():
            advice = "Make it executable with `chmod +x`."
        elif " " in name:
            advice = "It is run with no shell, so put a command that has arguments into a script."
        else:
            advice = "Check its path."
        raise Problem(f"Cannot run the program: {why}. {advice}")
    return str(Path(shutil.which(name) or name).absolute())


def _has_admins(accounts: list[Account]) -> bool:
    return any(each.admin and each.active for each in accounts)


def _proof(store: CommandStore, request: AttachRequest, name: str) -> str:
    """Has `check` take the account's real password, and refuse another."""
    if len(found := store.by_loose_names_or_addresses([name]).get(name, [])) != 1:
        raise Problem(f"Expected one account named {name!r}; found {len(found)}. Nothing was written.")
    account = found[0]
    password = request.ask_password(account.username)
    # The wrong one goes first, so that the right one clears the app's count of failures.
    if store.ask_to_check(account, f"not {password}").is_yes:
        raise Problem(
            "`check` exited with 0 for a wrong password, where it must with 1. Nothing was written."
        )
    if not (answer := store.ask_to_check(account, password)).is_yes:
        said = f" It said: {Refused.in_words_of_the_app(answer.reason).message}" * bool(answer.reason.strip())
        raise Problem(
            f"`check` refused that password for {account.username!r}, so nothing was written.{said}"
        )
    return f"`check` took that password for {account.username!r}, and refused a wrong one."


def _report(store: CommandStore, accounts: list[Account], proof: str | None) -> Iterator[tuple[str, str]]:
    counts = {
        "with an address": sum(bool(each.email) for each in accounts),
        "with an admin's rights": sum(each.admin for each in accounts),
        "deactivated": sum(not each.active for each in accounts),
    }
    yield "Program", store.program.path
    yield "Accounts", f"{len(accounts):,}" + "".join(f", {n:,} {what}" for what, n in counts.items() if n)
    yield "Proof", proof or "None. `--prove NAME` runs `check` with a real password."
    yield "A reset", "runs it with `set`, and then with `check`."
    yield "Admin panel", "opens for these admins." if _has_admins(accounts) else "opens by the admin API key."
    yield "Cannot end", caveats.for_admin(store.caveats()) or ""
    yield "No undo", "The program shows no hashes, so a forced reset cannot be undone."
    if warning := store.left_out():
        yield "Warning", warning
