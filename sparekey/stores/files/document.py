"""The text of a YAML or JSON file that has accounts in it, as a list or as a mapping by name."""

import codecs
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sparekey.core.account import checked_username
from sparekey.core.errors import WriteFailed
from sparekey.stores.files import tree
from sparekey.stores.files.entries import Entries
from sparekey.stores.files.preset import FilePreset
from sparekey.stores.files.tree import BadSyntax, Collection, Node, Scalar

_ENCODINGS = {codecs.BOM_UTF8: "utf-8", codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_FALSE = {"", "false", "no", "n", "off", "0"}
_NEEDS_NO_ESCAPE = re.compile(r"[!#-&(-\[\]-~]+")  # ASCII, but for space, quotes and the backslash
_NEEDS_NO_QUOTES = re.compile(r"(?=.*\$)[\w$][\w$./+=,:-]*[\w$./+=]", re.ASCII)  # No number has a $.


class Text(NamedTuple):
    """A file's text, with what it takes to encode it as it was."""

    mark: bytes  # The byte-order mark, if it has one.
    text: str

    @classmethod
    def of(cls, data: bytes) -> "Text":
        mark = next((mark for mark in _ENCODINGS if data.startswith(mark)), b"")
        try:
            return cls(mark, data.removeprefix(mark).decode(_ENCODINGS.get(mark, "utf-8")))
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise BadSyntax(f"line {line}: this is not UTF-8. Save the file as UTF-8") from None

    def __bytes__(self) -> bytes:
        return self.mark + self.text.encode(_ENCODINGS.get(self.mark, "utf-8"))


class Member(NamedTuple):
    """One member of the list or the mapping of accounts."""

    name: str
    node: Node
    password: Scalar | None
    before_hash: str = ""  # In a list of htpasswd lines, the name and its colon.

    @property
    def stored(self) -> str:
        return self.password.text.removeprefix(self.before_hash).strip() if self.password else ""


def find(node: Node | None, path: Sequence[str]) -> Node | None:
    """Returns the node that these keys lead to. In a list, a key is a position that counts from 0."""
    for key in path:
        if not isinstance(node, Collection):
            return None
        if node.is_mapping:
            if len(found := node.all(key)) > 1:
                raise BadSyntax(
                    f"line {found[1].line}: `{key}` is repeated, and apps differ in which they read"
                )
        else:
            found = [each for place, (_, each) in enumerate(node.pairs) if str(place) == key]
        node = next(iter(found), None)
    return node


def text_at(node: Node, key: str) -> str:
    """Returns the text under a key of an account, which may be a path with dots, or else ""."""
    found = _field(node, key)
    return found.text if found else ""


def members(accounts: Collection, username: str, password_hash: str) -> Iterator[Member]:
    """Yields each member of the collection, given the keys under which an account has these two."""
    for key, node in accounts.pairs:
        if isinstance(node, Collection):
            yield Member(text_at(node, username) if username else key, node, _field(node, password_hash))
        elif accounts.is_mapping:
            yield Member("" if password_hash else key, node, node)
        else:
            name, colon, _ = node.text.partition(":")
            yield Member(name if colon and not password_hash else "", node, node, name + colon)


class Document(Entries):
    """The file's text, and where each account's hash is in it."""

    def __init__(self, data: bytes, preset: FilePreset, without_password: str) -> None:
        super().__init__(without_password)
        self._preset = preset
        self._read(Text.of(data))

    def __bytes__(self) -> bytes:
        return bytes(self._text)

    def set_hashes(self, hashes: Mapping[str, str]) -> None:
        """Replaces the values in the text, and then reads it again to see that nothing else has changed."""
        expected = {name: hashes.get(name, member.stored) for name, member in self._members.items()}
        text, pieces, done = self._text.text, [], 0
        changes = [(self._members[name], new) for name, new in hashes.items()]
        places = [(old.password, old, new) for old, new in changes if old.password and old.stored != new]
        if not places:
            return
        for place, member, new in sorted(places, key=lambda each: each[0].start):
            pieces += [text[done : place.start], self._spelled(place, member, new)]
            done = place.end
        try:
            self._read(self._text._replace(text="".join([*pieces, text[done:]])))
            is_sound = expected == {name: member.stored for name, member in self._members.items()}
        except BadSyntax:
            is_sound = False
        if not is_sound:
            raise WriteFailed(f"The hash on line {places[0][0].line} cannot be replaced. Put it in quotes.")

    def _spelled(self, place: Scalar, member: Member, new: str) -> str:
        """Returns the text for a value's place, in the style that it has where the new hash allows that."""
        text, whole = self._text.text, member.before_hash + new
        written, quoted = text[place.start : place.end], json.dumps(whole)
        if place.is_merged:  # It gets a key of its own, before the merge key.
            start = max(text.rfind(end, 0, place.start) for end in "\r\n") + 1
            ending = "\r\n" if text[:start].endswith("\r\n") else "\n"
            after = ", " if place.in_flow else ending + " " * (place.start - start)
            return f"{self._preset.fields.password_hash.rpartition('.')[2]}: {quoted}{after}"
        before, old, after = written.rpartition(member.before_hash + member.stored or "\0")
        if place.is_borrowed or not old or not _NEEDS_NO_ESCAPE.fullmatch(new):
            return " " * (not written) + quoted + written[len(written.rstrip()) :]
        is_flow_unsafe = (place.in_flow and "," in whole) or self._is_json
        if place.is_plain and (is_flow_unsafe or not _NEEDS_NO_QUOTES.fullmatch(whole)):
            whole = quoted
        return before + whole + after

    def _read(self, text: Text) -> None:
        preset, fields = self._preset, self._preset.fields
        top, self._is_json = tree.parse(text.text, must_be_json=preset.format == "json")
        found = find(top, preset.accounts)
        if isinstance(found, Scalar) and not found.text:  # `users:`, with nobody under it
            found = Collection(False, found.line, False)
        if not isinstance(found, Collection):
            where = f"under `{'.'.join(preset.accounts)}`" if preset.accounts else "at its top"
            raise BadSyntax(
                f"line {found.line if found else 1}: expected a list or a mapping of accounts {where}"
            )
        everyone = list(members(found, fields.username, fields.password_hash))
        self.repeated = {
            name for name, n in Counter(each.name for each in everyone).items() if name and n > 1
        }
        self._text, self._members, self.unreadable, self.fixed = text, dict[str, Member](), [], {}
        for member in everyone:
            if member.name in self.repeated or not _is_readable(member):
                self.unreadable.append(member.node.line)
            else:
                self._members[member.name] = member
                self._note(member)

    def _note(self, member: Member) -> None:
        name, node, fields = member.name, member.node, self._preset.fields
        if member.password is None:
            self.fixed[name] = f"it has no `{fields.password_hash}`"
        elif member.password.is_shared:
            self.fixed[name] = "a YAML alias repeats its hash elsewhere, which would change too"
        elif member.password.tag:
            self.fixed[name] = "its hash has a YAML tag, so the app may get it from elsewhere"
        is_on = _field(node, fields.active)
        self.note(
            name,
            member.stored,
            text_at(node, fields.email),
            active=text_at(node, fields.disabled).lower() in _FALSE
            and (is_on is None or is_on.text.lower() not in _FALSE),
            language=text_at(node, fields.language),
            identity=text_at(node, fields.identity),
        )


def _field(node: Node, key: str) -> Scalar | None:
    found = find(node, key.split(".")) if key else None
    return found if isinstance(found, Scalar) else None


def _is_readable(member: Member) -> bool:
    try:
        member.stored.encode()  # JSON can spell half a character, which nothing else takes
        return checked_username(member.name) == member.name and "\n" not in member.stored
    except ValueError:
        return False
