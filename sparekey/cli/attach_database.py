"""The part of `attach` that looks at a database, with the questions that only a database raises."""

import sys
import time
from contextlib import closing
from typing import NamedTuple

from sparekey.cli import first_run, options
from sparekey.operations import attach_config
from sparekey.stores.attaching import Attachment, AttachRequest
from sparekey.stores.sql.attach import report, survey
from sparekey.stores.sql.attach.survey import Survey


class Choices(NamedTuple):
    """The flags that only a database takes."""

    table: str | None
    column: list[str] | None
    delete_from: list[str] | None


def attach(request: AttachRequest, choices: Choices, *, asks: bool) -> Attachment:
    """Surveys the database and shows what a reset would do."""
    url = attach_config.usual_url(request.target)
    with closing(survey.connect(url, request.secrets.accounts_password)) as db:
        catalogue = survey.catalogue_of(db)

        def surveyed(name: str | None) -> Survey:
            columns = options.pairs(choices.column)
            plan = survey.find_plan(catalogue, request.kind, request.preset, choices.table, columns, name)
            found = Survey(catalogue, plan, request.secrets.accounts_pepper)
            if name:
                _prove(request, found, name)
            return found

        if (found := surveyed(request.prove)).choice.doubt and asks:
            print(found.choice.doubt)
            typed = options.read_line("An account whose password you know: ")
            found = surveyed(typed and options.text(typed, "name").strip())
        steps = attach_config.earlier_preset(request.earlier, found.plan)
        if steps is not None and not request.preset:
            found.keep_steps_of(steps)
        for name in choices.delete_from or ():
            found.delete_from(name)
        if asks and not found.choice.doubt:
            _ask_about_deletions(request, found)
        store, warnings = found.settle()
        for label, text in report.lines(found, store, warnings):
            request.show(label, text)
    bare, had_password = attach_config.without_password(url)
    needed = {
        "accounts_password": had_password or request.secrets.accounts_password,
        "accounts_pepper": found.needs_pepper,
        "accounts_token": (api := found.plan.preset.api) and "sign_out" in api.borrow and api.token,
    }
    return Attachment(
        attach_config.settings_for(bare, found.plan),
        None if found.plan.preset.is_framework else found.plan.preset.title,
        [name for name, is_needed in needed.items() if is_needed],
        lacks_addresses=bool(found.counts["without an address"]) or "email" not in store.columns,
    )


def _prove(request: AttachRequest, found: Survey, name: str) -> None:
    """Asks for an account's password, and shows on standard error how far the search for its formula is."""
    account = found.account(name)
    password = request.ask_password(account.username)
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


def _ask_about_deletions(request: AttachRequest, found: Survey) -> None:
    """Asks for a yes of its own for each deletion that is only a guess."""
    for name, doubts in found.offers().items():
        also = f" It also has {first_run.listed(doubts[:8])}." if doubts else ""
        request.show("", f"`{name}` may hold sign-ins.{also}")
        if first_run.says_yes("Should a reset delete the account's rows there, for good?", default=False):
            found.delete_from(name)
