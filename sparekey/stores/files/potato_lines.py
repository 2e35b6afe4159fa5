"""The text of Potato's JSON Lines file. A line that we do not change is kept byte for byte."""

import codecs
import json
from typing import Any

from sparekey.core import languages
from sparekey.core.account import SSO_ONLY, Account, contacts_of, stamp
from sparekey.core.hash_shapes import is_hash
from sparekey.stores.files.store import Contents

_UNUSABLE = "?"  # a password that nothing matches, and that a reset may replace


class Lines(Contents):
    """The file's lines, and where each account is among them."""

    def __init__(self, data: bytes, without_password: str = SSO_ONLY) -> None:
        super().__init__()
        self._without_password = without_password
        self._lines = data.splitlines(keepends=True)
        self._places: dict[str, list[int]] = {}
        self.plaintext: dict[int, tuple[str, str]] = {}  # The username and password, by line index.
        for place, line in enumerate(self._lines):
            if record := _record(line):
                self._note(place, record)
            elif line.removeprefix(codecs.BOM_UTF8).strip():
                self.unreadable.append(place + 1)

    def __bytes__(self) -> bytes:
        return b"".join(self._lines)

    def edit(self, name: str, fields: dict[str, str]) -> None:
        """Sets the fields on every line that has this username."""
        for place in self._places[name]:
            self.edit_line(place, fields)

    def edit_line(self, place: int, fields: dict[str, str]) -> None:
        """Sets the fields on the line at this index, and keeps its other fields and its line ending."""
        line = self._lines[place]
        old = _record(line) or {}
        if (record := old | fields) != old:
            start, end = line.index(b"{"), line.rindex(b"}") + 1
            self._lines[place] = line[:start] + json.dumps(record).encode() + line[end:]
            self._note(place, record)

    def append(self, record: dict[str, str]) -> None:
        ending = b"\r\n" if self._lines and self._lines[0].endswith(b"\r\n") else b"\n"
        if self._lines and not self._lines[-1].endswith((b"\n", b"\r")):
            self._lines[-1] += ending
        self._lines.append(json.dumps(record).encode() + ending)
        self._note(len(self._lines) - 1, record)

    def remove(self, name: str) -> None:
        self.accounts.pop(name, None)
        for place in self._places.pop(name, []):
            self._lines[place] = b""
            self.plaintext.pop(place, None)

    def _note(self, place: int, record: dict[str, Any]) -> None:
        name, password, email = (_text(record.get(key)) for key in ("username", "password", "email"))
        self.plaintext.pop(place, None)
        if password and not is_hash(password):
            self.plaintext[place] = name, password
        places = self._places.setdefault(name, [])
        if not places or place > places[-1]:
            places.append(place)
        if place != places[0]:  # of a name that is there twice, Potato reads the first
            return
        if record.get("password") in (None, ""):
            password_hash = SSO_ONLY
        else:
            password_hash = password if password and place not in self.plaintext else _UNUSABLE
        account = Account(
            name,
            name,
            contacts_of(email),
            self._without_password if password_hash == SSO_ONLY else password_hash,
            stamp(name, email, password_hash),
            language=languages.language_of(_text(record.get("language"))),
        )
        self.put(account)


def _record(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line.decode("utf-8-sig"))
        if not isinstance(record, dict) or not _text(record.get("username")):
            return None
        for name in ("username", "password", "email"):
            _text(record.get(name)).encode()  # JSON can spell half a character, which nothing else takes
    except (ValueError, RecursionError):
        return None
    return record


def _text(item: object) -> str:
    """Returns a JSON string or integer as text, and "" for any other value.

    An integer is taken for text whose quotes were left out. `true` or a list is nobody's name or password.
    """
    return str(item) if type(item) in (str, int) else ""
