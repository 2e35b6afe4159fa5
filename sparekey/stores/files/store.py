"""The base of the stores whose accounts are in a file that others read and edit too."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from sparekey.core import addresses
from sparekey.core.account import SSO_ONLY, Account
from sparekey.core.errors import Problem, Unavailable
from sparekey.passwords import formats
from sparekey.passwords.schemes import Scheme
from sparekey.settings import Settings
from sparekey.stores.files.shared_file import SharedFile
from sparekey.stores.hash_store import HashStore
from sparekey.stores.protocol import StoreOptions


class Contents(ABC):
    """A parsed file: its accounts, and its bytes with any edits."""

    def __init__(self) -> None:
        self.accounts: dict[str, Account] = {}
        self.owners: dict[str, list[str]] = {}  # Usernames by address, former owners included.
        self.unreadable: list[int] = []  # The numbers of the lines that are kept, but are no accounts.

    @abstractmethod
    def __bytes__(self) -> bytes: ...

    def put(self, account: Account) -> None:
        self.accounts[account.id] = account
        for address in account.addresses:
            if account.id not in (names := self.owners.setdefault(addresses.key(address), [])):
                names.append(account.id)

    def unchanged(self, accounts: Iterable[Account]) -> list[Account]:
        """Returns those of the accounts whose stamp is still the one given."""
        return [each for each in accounts if (now := self.accounts.get(each.id)) and now.stamp == each.stamp]


C = TypeVar("C", bound=Contents)


class FileStore(HashStore, Generic[C]):
    """Keeps the file's accounts in memory, and reads it again whenever someone else has changed it."""

    def __init__(self, file: SharedFile, options: StoreOptions) -> None:
        self.file, self._may_hash = file, options.may_hash
        self._without_password = "" if options.settings.passwordless_may_reset else SSO_ONLY
        self._turn = threading.RLock()
        self._source: bytes | None = file.read()  # The bytes that the contents were parsed from.
        self._contents = self.parse(self._source)  # a file that cannot be read stops start-up
        self._kinds: Collection[str] | None = None
        super().__init__(self.scheme_for(self._contents, options.settings), options)

    @abstractmethod
    def parse(self, data: bytes) -> C:
        """Returns what the file holds, or raises Problem if it is not of this store's format."""

    @abstractmethod
    def scheme_for(self, contents: C, settings: Settings) -> Scheme:
        """Returns how to hash passwords for a file with these contents."""

    def by_ids(self, ids: Collection[str]) -> dict[str, Account]:
        with self.reading() as contents:
            return {name: contents.accounts[name] for name in ids if name in contents.accounts}

    def by_names(self, names: Collection[str]) -> dict[str, Account]:
        return self.by_ids(names)

    def _near_addresses(self, wanted: Collection[str]) -> Iterable[Account]:
        with self.reading() as contents:
            names = {name: 0 for each in wanted for name in contents.owners.get(addresses.key(each), [])}
            return [contents.accounts[name] for name in names if name in contents.accounts]

    def walk(self) -> Iterator[Account]:
        with self.reading() as contents:
            return iter(sorted(contents.accounts.values()))

    def hash_kinds(self) -> Collection[str]:
        with self.reading() as contents:
            if self._kinds is None:
                hashes = {self.checkable(each.password_hash) for each in contents.accounts.values()}
                self._kinds = set(map(formats.hash_kind_of, hashes))
            return self._kinds

    def checkable(self, stored: str) -> str:
        """Returns an account's stored hash in the spelling by which a password is checked against it."""
        return stored

    def can_check(self, account: Account) -> bool:
        """Returns whether Sparekey can tell if a password is this account's."""
        return self.scheme.codec.read(self.checkable(account.password_hash)) is not None

    @contextmanager
    def reading(self) -> Iterator[C]:
        """Yields the contents as they now are. No other thread reads or edits them meanwhile."""
        with self._turn:
            self._refresh()
            yield self._contents

    @contextmanager
    def editing(self) -> Iterator[C]:
        """Yields the contents, and then saves what was changed in them. Call it inside `file.locked`."""
        with self._turn:
            old = self._refresh()
            self._source = self._kinds = None  # until they are saved, the contents are not the file
            yield self._contents
            if (new := bytes(self._contents)) != old:
                self.file.save(old, new)
            self._source = old if new == old else new

    def _refresh(self) -> bytes:
        """Parses the file again if it has changed, and returns its bytes."""
        if (data := self.file.read()) is not self._source:
            try:
                self._contents, self._source, self._kinds = self.parse(data), data, None
            except Problem as problem:  # It was sound at start-up, so someone may be editing it.
                raise Unavailable(str(problem)) from None
        return data
