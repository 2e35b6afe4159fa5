"""Accounts in Potato's JSON Lines file."""

import codecs
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from sparekey.core.account import Account
from sparekey.core.caveats import Caveat
from sparekey.core.errors import Problem
from sparekey.core.findings import Finding
from sparekey.core.hash_shapes import is_hash
from sparekey.passwords import schemes
from sparekey.settings import Settings
from sparekey.stores import potato_names
from sparekey.stores.abilities import NewAccount
from sparekey.stores.files.potato_lines import Lines
from sparekey.stores.files.shared_file import SharedFile
from sparekey.stores.files.store import FileStore
from sparekey.stores.hash_store import AccountChange
from sparekey.stores.protocol import Depth, StoreOptions, finding


class PotatoFile(FileStore[Lines]):
    """Potato's file. Any plaintext passwords are hashed at the first read, but not by the shim."""

    name = "potato"

    def __init__(self, path: Path, options: StoreOptions) -> None:
        super().__init__(SharedFile(path, may_create=True), options)
        self._hashing = threading.Lock()
        self._hashes: dict[tuple[str, str], str] = {}  # Hashes of plaintext passwords, not yet saved.

    def parse(self, data: bytes) -> Lines:
        lines = Lines(data, self._without_password)
        if lines.unreadable and not lines.accounts:
            raise Problem(
                f'Expected {self.file.path} to hold one JSON object a line, with a "username", '
                f"in UTF-8; found {_describe(data)}."
            )
        return lines

    def scheme_for(self, contents: Lines, settings: Settings) -> schemes.Scheme:
        return schemes.foreign("potato")

    def check_name(self, username: str) -> None:
        potato_names.check(username)

    def insert(self, new: NewAccount) -> Account | None:
        record = {"username": new.username, "password": new.password_hash or self.scheme.unmatchable()}
        with self._writing() as lines:
            if potato_names.folder(new.username) in map(potato_names.folder, lines.accounts):
                return None
            lines.append(record | ({"email": new.email} if new.email else {}))
            return lines.accounts[new.username]

    def update(self, accounts: Collection[Account], change: AccountChange) -> list[Account]:
        fields = {"password": change.password_hash, "email": change.email}
        with self._writing() as lines:
            names = [account.id for account in lines.unchanged(accounts)]
            for name in names:
                lines.edit(name, {key: text for key, text in fields.items() if text is not None})
            return [lines.accounts[name] for name in names]

    def restore(self, hashes: Mapping[Account, str]) -> list[Account]:
        with self._writing() as lines:
            same = lines.unchanged(hashes)
            for account in same:
                if is_hash(hashes[account]):  # Other text would be a password.
                    lines.edit(account.id, {"password": hashes[account]})
            return [lines.accounts[account.id] for account in same]

    def caveats(self) -> list[Caveat]:
        return [Caveat.POTATO_RESTART, Caveat.SESSIONS]

    def delete(self, account: Account) -> None:
        with self._writing() as lines:
            lines.remove(account.id)

    def diagnose(self, depth: Depth) -> list[Finding]:
        return [finding("warning", text) for text in self._warnings()] if depth >= Depth.SETUP else []

    def _warnings(self) -> list[str]:
        path = self.file.path
        warnings = [
            f"A running Potato keeps {path.name} in memory: it sees a new password only after a restart, "
            "and may undo one before that. Prefer `authentication.method: database`."
        ]
        if not path.exists():
            warnings.append(f"There is no file at {path}, so there are no accounts yet.")
        if self.file.read().startswith(codecs.BOM_UTF8):
            warnings.append(
                f"{path.name} starts with a byte-order mark, so Potato skips its first line. "
                "Save it as UTF-8 without one."
            )
        return warnings + list(filter(None, [self.left_out()]))

    def left_out(self) -> str | None:
        with self.reading() as lines:
            numbers = ", ".join(map(str, lines.unreadable[:10]))
        expected = 'Expected a JSON object with a "username", in UTF-8.'
        said = f"{self.file.path.name} has lines that are kept but are no accounts: {numbers}. {expected}"
        return f"{said} They are left out." if numbers else None

    @contextmanager
    def reading(self) -> Iterator[Lines]:
        if self._may_hash:
            self._hash_plaintext()
        with super().reading() as lines:
            yield lines

    @contextmanager
    def _writing(self) -> Iterator[Lines]:
        with self.file.locked(), self.editing() as lines:
            yield lines

    def _hash_plaintext(self) -> None:
        """Replaces plaintext passwords. It hashes before it takes the lock, so that nobody waits for that."""
        with self._hashing:
            with super().reading() as lines:
                found = set(lines.plaintext.values())
            if not found:
                return
            for name, password in found - self._hashes.keys():
                self._hashes[name, password] = self.scheme.make(password)
            with self._writing() as lines:
                for place, entry in list(lines.plaintext.items()):
                    if entry in self._hashes:
                        lines.edit_line(place, {"password": self._hashes[entry]})
            self._hashes.clear()


def _describe(data: bytes) -> str:
    """Says what a file that is not Potato's seems to be. It quotes nothing, since that may be a password."""
    if data.startswith(b"SQLite format"):
        return "a SQLite database, whose ACCOUNTS_URL starts with sqlite:///"
    if b"\0" in data[:4]:
        return "UTF-16 or UTF-32, which Potato cannot read either"
    if data.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"["):
        return "a JSON array"
    return "no such line"
