"""Accounts in Potato's JSON Lines file. A line that we do not change is kept byte for byte."""

import codecs
import fcntl
import json
import os
import re
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sparekey import addresses, languages
from sparekey.accounts.store import SSO_ONLY, Ability, Account, AccountStore, Change, NewAccount, stamp
from sparekey.errors import Problem, Unavailable
from sparekey.passwords import formats, schemes

_LINE = re.compile(rb"(?:\xef\xbb\xbf)?\s*(.*?)\s*", re.DOTALL)


def _record(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line.decode("utf-8-sig"))
        if not isinstance(record, dict) or type(record.get("username")) not in (str, int):
            return None
        "".join(
            str(record.get(name)) for name in ("username", "password", "email")
        ).encode()  # no lone surrogates
    except (ValueError, RecursionError):
        return None
    return record


def _account(record: dict[str, Any]) -> Account:
    name, password, email = (str(record.get(key) or "") for key in ("username", "password", "email"))
    language = languages.supported(str(record.get("language")))
    return Account(
        name,
        name,
        email.strip() or None,
        password or SSO_ONLY,
        stamp(name, email, password),
        language=language,
    )


class _Contents:
    """The file's lines, and where each account is among them."""

    def __init__(self, data: bytes) -> None:
        self.lines = data.splitlines(keepends=True)
        self.accounts: dict[str, Account] = {}
        self.places: dict[str, list[int]] = {}
        self.owners: dict[str, list[str]] = {}
        self.unreadable: list[int] = []
        for place, line in enumerate(self.lines):
            if record := _record(line):
                self._note(place, _account(record))
            elif line.removeprefix(codecs.BOM_UTF8).strip():
                self.unreadable.append(place + 1)

    def _note(self, place: int, account: Account) -> None:
        places = self.places.setdefault(account.id, [])
        if place not in places:
            places.append(place)
        if place == places[0]:  # of a name that is there twice, Potato reads the first
            self.accounts[account.id] = account
            if account.email and account.id not in (
                names := self.owners.setdefault(addresses.key(account.email), [])
            ):
                names.append(account.id)

    def edit(self, name: str, fields: dict[str, str]) -> None:
        for place in self.places[name]:
            line = self.lines[place]
            record, found = (_record(line) or {}) | fields, _LINE.fullmatch(line)
            assert found is not None
            self.lines[place] = line[: found.start(1)] + json.dumps(record).encode() + line[found.end(1) :]
            self._note(place, _account(record))

    def append(self, record: dict[str, str]) -> None:
        ending = b"\r\n" if self.lines and self.lines[0].endswith(b"\r\n") else b"\n"
        if self.lines and not self.lines[-1].endswith((b"\n", b"\r")):
            self.lines[-1] += ending
        self.lines.append(json.dumps(record).encode() + ending)
        self._note(len(self.lines) - 1, _account(record))

    def remove(self, name: str) -> None:
        self.accounts.pop(name, None)
        for place in self.places.pop(name, []):
            self.lines[place] = b""


class PotatoFile(AccountStore):
    name = "potato"
    abilities = frozenset({Ability.REGISTER, Ability.DELETE, Ability.ADDRESS})

    def __init__(self, path: Path, *, may_hash: bool) -> None:
        """A store that may not hash leaves plaintext passwords for one that may."""
        self.scheme = schemes.foreign("potato")
        self._path, self._may_hash = path.resolve(), may_hash
        self._turn = threading.RLock()
        self._contents = _Contents(b"")
        self._seen: tuple[int, ...] | None = None
        self._kinds: Collection[str] | None = None
        with self._reading():
            pass  # a file that cannot be read stops start-up

    def by_ids(self, ids: Collection[str]) -> dict[str, Account]:
        with self._reading() as contents:
            return {name: contents.accounts[name] for name in ids if name in contents.accounts}

    def by_names(self, names: Collection[str]) -> dict[str, Account]:
        return self.by_ids(names)

    def _near_addresses(self, wanted: Collection[str]) -> Iterable[Account]:
        with self._reading() as contents:
            names = [name for address in wanted for name in contents.owners.get(addresses.key(address), [])]
            return self.by_ids(names).values()

    def page(self, search: str = "", offset: int = 0, limit: int = 50) -> list[Account]:
        return sorted(self._matching(search))[offset : offset + limit]

    def count(self, search: str = "") -> int:
        return len(self._matching(search))

    def walk(self) -> Iterator[Account]:
        return iter(sorted(self._matching("")))

    def admins(self) -> list[Account]:
        return []

    def hash_kinds(self) -> Collection[str]:
        with self._reading() as contents:
            if self._kinds is None:
                self._kinds = {
                    formats.kind_of(account.password_hash) for account in contents.accounts.values()
                }
            return self._kinds

    def add(self, new: NewAccount) -> Account | None:
        record = {"username": new.username, "password": new.password_hash or self.scheme.unmatchable()}
        with self._writing() as contents:
            if new.username in contents.accounts:
                return None
            contents.append(record | ({"email": new.email} if new.email else {}))
            return contents.accounts[new.username]

    def update(self, accounts: Collection[Account], change: Change) -> list[Account]:
        fields = {"password": change.password_hash, "email": change.email}
        with self._writing() as contents:
            names = [
                old.id
                for old in accounts
                if (now := contents.accounts.get(old.id)) and now.stamp == old.stamp
            ]
            for name in names:
                contents.edit(name, {key: text for key, text in fields.items() if text is not None})
            return [contents.accounts[name] for name in names]

    def delete(self, account: Account) -> None:
        with self._writing() as contents:
            contents.remove(account.id)

    def warnings(self) -> list[str]:
        warnings = [
            f"A running Potato keeps {self._path.name} in memory: "
            "it sees a new password only after a restart, "
            "and may undo one before that. Prefer `authentication.method: database`."
        ]
        with self._reading() as contents:
            if contents.unreadable:
                lines = ", ".join(map(str, contents.unreadable[:10]))
                warnings.append(
                    f"{self._path.name} has unreadable lines, which are kept but are no accounts: {lines}."
                )
        return warnings

    def _matching(self, search: str) -> list[Account]:
        search = search.lower()
        with self._reading() as contents:
            return [
                a for a in contents.accounts.values() if search in f"{a.username}\n{a.email or ''}".lower()
            ]

    @contextmanager
    def _reading(self) -> Iterator[_Contents]:
        with self._turn:
            if self._refresh() and self._plaintext():
                with self._writing():
                    pass
            yield self._contents

    @contextmanager
    def _writing(self) -> Iterator[_Contents]:
        with self._turn:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                # The lock has a file of its own, since saving replaces the other.
                with self._path.with_name(f"{self._path.name}.lock").open("a") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX)
                    self._refresh()
                    for account in self._plaintext():
                        self._contents.edit(account.id, {"password": self.scheme.make(account.password_hash)})
                    self._seen = self._kinds = None  # unless it is saved, what we hold is not the file
                    yield self._contents
                    self._save()
            except OSError as error:
                self._seen = None
                raise Unavailable(
                    f"Cannot save {self._path}, which is unchanged: {error.strerror}."
                ) from None

    def _plaintext(self) -> list[Account]:
        accounts = self._contents.accounts.values() if self._may_hash else ()
        return [a for a in accounts if a.has_password and not formats.looks_like_hash(a.password_hash)]

    def _refresh(self) -> bool:
        """Whether someone else has changed the file."""
        try:
            if (version := self._version()) == self._seen:
                return False
            data = self._path.read_bytes() if version else b""
        except OSError as error:
            raise Unavailable(f"Cannot read {self._path}: {error.strerror}.") from None
        contents = _Contents(data)
        if (
            contents.unreadable
            and not contents.accounts
            and not data.removeprefix(codecs.BOM_UTF8).startswith(b'{"')
        ):
            raise Problem(f"Expected {self._path} to hold one JSON object a line, in UTF-8; found none.")
        self._contents, self._seen, self._kinds = contents, version, None
        return True

    def _version(self) -> tuple[int, ...]:
        try:
            status = self._path.stat()
        except FileNotFoundError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def _save(self) -> None:
        descriptor, draft = tempfile.mkstemp(dir=self._path.parent, prefix=f".{self._path.name}.")
        try:
            with os.fdopen(descriptor, "wb") as file:
                with suppress(FileNotFoundError):
                    old = self._path.stat()
                    with suppress(PermissionError):
                        os.fchown(descriptor, old.st_uid, old.st_gid)
                    os.fchmod(descriptor, old.st_mode & 0o7777)
                file.writelines(self._contents.lines)
                file.flush()
                os.fsync(descriptor)
            Path(draft).replace(self._path)
        finally:
            Path(draft).unlink(missing_ok=True)
        folder = os.open(self._path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
        self._seen = self._version()
