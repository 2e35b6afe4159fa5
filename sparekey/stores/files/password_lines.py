"""The text of an htpasswd file, or of Dovecot's passwd-file: a line for each account, with colons."""

import codecs
import re
from collections.abc import Mapping

from sparekey.core.account import checked_username
from sparekey.stores.files.entries import BETWEEN_HASHES, Entries
from sparekey.stores.files.preset import FilePreset

LINE = re.compile(
    rb"(?:\xef\xbb\xbf)?[ \t]*+(?P<name>[^:#\s][^:]*):[ \t]*+(?P<hash>(?:[^:\r\n]*[^:\s])?)"
    rb"[ \t]*(?::(?P<rest>[^\r\n]*))?[\r\n]*"
)
# Among the fields after the hash in Dovecot's file: uid, gid, gecos, home, shell, and the extra fields.
_GECOS, _EXTRAS = 2, 5
_NO_LOGIN = {"nologin", "fail"}
_NO_PASSWORD = {"nopassword", "noauthenticate"}


class PasswordLines(Entries):
    """The file's lines, and where each account is among them."""

    def __init__(self, data: bytes, preset: FilePreset, without_password: str) -> None:
        super().__init__(without_password)
        self._is_dovecots, self._email_in = preset.format == "passwd-file", preset.fields.email
        self._lines = data.splitlines(keepends=True)
        self._places: dict[str, list[int]] = {}
        for place, line in enumerate(self._lines):
            if name := _name(line):
                self._places.setdefault(name, []).append(place)
            elif line.removeprefix(codecs.BOM_UTF8).strip()[:1] not in (b"", b"#"):
                self.unreadable.append(place + 1)
        for name, places in self._places.items():
            self._note(name)
            if len(places) > 1:
                self.repeated.add(name)

    def __bytes__(self) -> bytes:
        return b"".join(self._lines)

    def set_hashes(self, hashes: Mapping[str, str]) -> None:
        """Changes every line of a name, since Traefik reads the last and the others read the first."""
        for name, stored in hashes.items():
            places, each = self._places[name], stored.split(BETWEEN_HASHES)
            for place, new in zip(places, each + each[:1] * len(places), strict=False):
                line, (start, end) = self._lines[place], self._parts(place).span("hash")
                self._lines[place] = line[:start] + new.encode() + line[end:]
            self._note(name)

    def _parts(self, place: int) -> re.Match[bytes]:
        parts = LINE.fullmatch(self._lines[place])
        assert parts, "the store refuses a hash that would break its line"
        return parts

    def _note(self, name: str) -> None:
        lines = [self._parts(place) for place in self._places[name]]
        hashes = [parts["hash"].decode() for parts in lines]
        comment, extras = (lines[0]["rest"] or b"").decode(errors="replace"), set()
        if self._is_dovecots:
            fields = [*comment.split(":", _EXTRAS), *[""] * _EXTRAS]
            comment, extras = fields[_GECOS], {word.partition("=")[0] for word in fields[_EXTRAS].split()}
        if unchecked := extras & _NO_PASSWORD:
            self.fixed[name] = f"it has the field `{min(unchecked)}`, so Dovecot checks no password here"
            hashes = [""]
        self.note(
            name,
            BETWEEN_HASHES.join(hashes) if len(set(hashes)) > 1 else hashes[0],
            email if "@" in (email := {"username": name, "comment": comment}.get(self._email_in, "")) else "",
            active=not extras & _NO_LOGIN,
        )


def _name(line: bytes) -> str | None:
    """Returns the name of the account on this line, or None if the line holds none that can be used."""
    if not (parts := LINE.fullmatch(line)) or line.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"#"):
        return None
    try:
        parts["hash"].decode()
        return name if checked_username(name := parts["name"].decode()) == name else None
    except ValueError:
        return None
