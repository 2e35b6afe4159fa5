"""Accounts in Potato's JSON Lines file."""

import codecs
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from sparekey.core import addresses
from sparekey.core.account import SSO_ONLY, Account
from sparekey.core.caveats import Caveat
from sparekey.core.errors import Problem
from sparekey.core.findings import Finding
from sparekey.core.hash_shapes import is_hash
from sparekey.passwords import formats, schemes
from sparekey.stores import potato_names
from sparekey.stores.abilities import NewAccount
from sparekey.stores.files.potato_lines import Lines
from sparekey.stores.files.shared_file import SharedFile
from sparekey.stores.hash_store import AccountChange, HashStore
from sparekey.stores.protocol import Depth, StoreOptions, finding


def open_store(options: StoreOptions) -> "PotatoFile":
    """Returns the store for the file that ACCOUNTS_URL names."""
    if options.settings.accounts_kind != "potato":
        raise Problem("ACCOUNTS_URL names a file, and only Potato's can be read. Set ACCOUNTS_KIND=potato.")
    return PotatoFile(Path((options.settings.accounts_url or "").removeprefix("file://")), options)


class PotatoFile(HashStore):
    """Keeps the file's accounts in memory, and reads it again whenever someone else has changed it.

    Potato's file may hold passwords in plaintext. They are hashed at the first read, except in the shim.
    """

    name = "potato"

    def __init__(self, path: Path, options: StoreOptions) -> None:
        super().__init__(schemes.foreign("potato"), options)
        self._file, self._may_hash = SharedFile(path), options.may_hash
        self._without_password = "" if options.settings.passwordless_may_reset else SSO_ONLY
        self._turn = threading.RLock()
        self._lines = Lines(b"")
        self._source: bytes | None = b""  # The bytes that the lines were parsed from.
        self._kinds: Collection[str] | None = None
        self._hashes: dict[tuple[str, str], str] = {}  # Hashes of plaintext passwords, not yet saved.
        self._refresh()  # a file that cannot be read stops start-up

    def by_ids(self, ids: Collection[str]) -> dict[str, Account]:
        with self._reading() as lines:
            return {name: lines.accounts[name] for name in ids if name in lines.accounts}

    def by_names(self, names: Collection[str]) -> dict[str, Account]:
        return self.by_ids(names)

    def _near_addresses(self, wanted: Collection[str]) -> Iterable[Account]:
        with self._reading() as lines:
            names = [name for address in wanted for name in lines.owners.get(addresses.key(address), [])]
            return self.by_ids(names).values()

    def walk(self) -> Iterator[Account]:
        with self._reading() as lines:
            return iter(sorted(lines.accounts.values()))

    def hash_kinds(self) -> Collection[str]:
        with self._reading() as lines:
            if self._kinds is None:
                self._kinds = {
                    formats.hash_kind_of(account.password_hash) for account in lines.accounts.values()
                }
            return self._kinds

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
            names = [a.id for a in accounts if (now := lines.accounts.get(a.id)) and now.stamp == a.stamp]
            for name in names:
                lines.edit(name, {key: text for key, text in fields.items() if text is not None})
            return [lines.accounts[name] for name in names]

    def restore(self, hashes: Mapping[Account, str]) -> list[Account]:
        with self._writing() as lines:
            same = [a for a in hashes if (now := lines.accounts.get(a.id)) and now.stamp == a.stamp]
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
        path = self._file.path
        warnings = [
            f"A running Potato keeps {path.name} in memory: it sees a new password only after a restart, "
            "and may undo one before that. Prefer `authentication.method: database`."
        ]
        if not path.exists():
            warnings.append(f"There is no file at {path}, so there are no accounts yet.")
        if self._file.read().startswith(codecs.BOM_UTF8):
            warnings.append(
                f"{path.name} starts with a byte-order mark, so Potato skips its first line. "
                "Save it as UTF-8 without one."
            )
        return warnings + list(filter(None, [self.left_out()]))

    def left_out(self) -> str | None:
        with self._reading() as lines:
            numbers = ", ".join(map(str, lines.unreadable[:10]))
        expected = 'Expected a JSON object with a "username", in UTF-8.'
        said = f"{self._file.path.name} has lines that are kept but are no accounts: {numbers}. {expected}"
        return f"{said} They are left out." if numbers else None

    @contextmanager
    def _reading(self) -> Iterator[Lines]:
        with self._turn:
            self._refresh()
            if self._may_hash and self._lines.plaintext:
                self._hash_plaintext()
            yield self._lines

    @contextmanager
    def _writing(self) -> Iterator[Lines]:
        with self._turn, self._file.locked():
            old = self._refresh()
            self._source = self._kinds = None  # until they are saved, the lines are not the file
            yield self._lines
            if (new := bytes(self._lines)) != old:
                self._file.replace(new)
            self._source = old if new == old else new

    def _hash_plaintext(self) -> None:
        """Replaces plaintext passwords. It hashes before it takes the lock, so that nobody waits for that."""
        for name, password in set(self._lines.plaintext.values()) - self._hashes.keys():
            self._hashes[name, password] = self.scheme.make(password)
        with self._writing() as lines:
            for place, entry in list(lines.plaintext.items()):
                if entry in self._hashes:
                    lines.edit_line(place, {"password": self._hashes[entry]})
        self._hashes.clear()

    def _refresh(self) -> bytes:
        """Parses the file again if it has changed, and returns its bytes."""
        if (data := self._file.read()) is not self._source:
            lines = Lines(data, self._without_password)
            if lines.unreadable and not lines.accounts:
                raise Problem(
                    f'Expected {self._file.path} to hold one JSON object a line, with a "username", '
                    f"in UTF-8; found {_describe(data)}."
                )
            self._lines, self._source, self._kinds = lines, data, None
        return data


def _describe(data: bytes) -> str:
    """Says what a file that is not Potato's seems to be. It quotes nothing, since that may be a password."""
    if data.startswith(b"SQLite format"):
        return "a SQLite database, whose ACCOUNTS_URL starts with sqlite:///"
    if b"\0" in data[:4]:
        return "UTF-16 or UTF-32, which Potato cannot read either"
    if data.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"["):
        return "a JSON array"
    return "no such line"
