"""Accounts that a program of the operator's lists, and whose passwords it checks and sets."""

import secrets
import threading
from contextlib import nullcontext

import pydantic

from sparekey.core import logs, programs
from sparekey.core.account import Account
from sparekey.core.errors import Problem, Unavailable, WriteFailed
from sparekey.core.values import Refused
from sparekey.settings.sources import read_yaml
from sparekey.stores.command import listing
from sparekey.stores.command.program import Answer, Program
from sparekey.stores.listed_store import ListedStore
from sparekey.stores.protocol import NewPassword, Reason, Stale, StoreOptions

URL_START = "command://"


class CommandPreset(pydantic.BaseModel, extra="forbid"):
    """What the config says of a program, in ACCOUNTS_PRESET."""

    has_admins: bool = False  # Whether it marks admins, who then open the panel by their own passwords.


def open_store(options: StoreOptions) -> "CommandStore":
    """Returns the store for ACCOUNTS_URL. It runs nothing yet, so Sparekey starts while the app is down."""
    if not (path := (options.settings.accounts_url or "").removeprefix(URL_START)):
        raise Problem(
            "SPAREKEY_ACCOUNTS_URL names no program. It looks like command:///usr/local/bin/accounts."
        )
    given = options.settings.accounts_preset or {}
    try:
        preset = CommandPreset.model_validate(
            given if isinstance(given, dict) else read_yaml(given, "the preset")
        )
    except pydantic.ValidationError:
        raise Problem(
            "The preset of a command has only one key, `has_admins`, which is true or false."
        ) from None
    return CommandStore(Program(path), preset, options)


class CommandStore(ListedStore):
    """Runs the program for each reading of the list, and for each password."""

    name = "command"

    def __init__(self, program: Program, preset: CommandPreset, options: StoreOptions) -> None:
        super().__init__(options)
        self.program, self.has_admins = program, preset.has_admins
        self._ids_as_printed: dict[str, str | int] = {}
        self._unreadable, self._cannot_check = 0, False
        self._forcing = threading.Lock()

    def read_list(self) -> list[Account]:
        try:
            accounts, self._ids_as_printed, self._unreadable = listing.read(self.program.list())
        except listing.BadLine as fault:
            raise Unavailable(f"In what `{self.program.path} list` printed, {fault}.") from None
        return accounts

    def left_out(self) -> str | None:
        unreadable = (
            f"{self._unreadable:,} accounts are left out: their names are empty, too long or not text."
        )
        return super().left_out() or (unreadable if self._unreadable else None)

    def check_password(self, account: Account | None, password: str) -> bool:
        if account is None:
            self._check_nobody()
            return False
        try:
            is_right = self.ask_to_check(account, password).is_yes
        except Unavailable:
            self._cannot_check = True
            raise
        self._cannot_check = False
        return is_right

    def ask_to_check(self, account: Account, password: str) -> Answer:
        return self.program.ask("check", self._printed_id(account), account.username, password)

    def set_password(
        self, account: Account, new: NewPassword, reason: Reason, keep_session: str | None = None
    ) -> Account | Stale | Refused:
        # A simple program rewrites a whole file, and would lose changes if a job ran several at once.
        with self._forcing if reason is Reason.FORCED else nullcontext():
            answer = self.program.ask("set", self._printed_id(account), account.username, new.secret)
        if not answer.is_yes:
            return Refused.in_words_of_the_app(answer.reason)
        if account.active:
            self._confirm(account, new.secret)
        return account

    def _confirm(self, account: Account, password: str) -> None:
        """Raises WriteFailed if `check` turns down the password that `set` has just taken."""
        try:
            if not self.ask_to_check(account, password).is_yes:
                raise WriteFailed(
                    f"`{self.program.path} set` reported success for {account.username!r}, but `check` then "
                    "said that the new password is wrong."
                )
        except Unavailable as outage:  # The program has said that it is done, and nothing says otherwise.
            logs.trouble("cannot check a new password", outage)

    def _check_nobody(self) -> None:
        """Runs `check` for a made-up account, so that an unknown name costs and fails as a known one does."""
        name = secrets.token_hex(8)
        is_numbered = isinstance(next(iter(self._ids_as_printed.values()), None), int)
        try:
            self.program.ask("check", -1 if is_numbered else name, name, secrets.token_urlsafe())
        except Unavailable as outage:
            # A program may fail for every unknown account. That must not show which names exist.
            if self._cannot_check or isinstance(outage, programs.TimedOut):
                raise
        else:
            self._cannot_check = False

    def _printed_id(self, account: Account) -> str | int:
        return self._ids_as_printed.get(account.id, account.id)
