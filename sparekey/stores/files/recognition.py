"""Tells what kind of file holds the accounts, and where they are in a YAML or JSON file."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sparekey.core.errors import Problem
from sparekey.core.hash_shapes import is_hash
from sparekey.passwords import formats
from sparekey.settings import potato
from sparekey.stores.files import document, preset, stored_passwords, tree
from sparekey.stores.files.password_lines import LINE
from sparekey.stores.files.potato_lines import Lines
from sparekey.stores.files.tree import BadSyntax, Collection, Node, Scalar

MAX_DEPTH = 10  # How far down in a document accounts are looked for.

_A_PASSWORD = re.compile(r"pass|pwd|hash|pw$", re.IGNORECASE)
_OF_ACCOUNTS = re.compile(r"users|accounts|logins|people|passwords", re.IGNORECASE)
_LOGINS = ("username", "login", "user", "loginname")  # In a mapping, `name` is more likely one to display.
# For each of our fields, the keys that may hold it, the likeliest first, without case or punctuation.
_USUAL_KEYS = {
    "username": (*_LOGINS, "name", "email", "mail"),
    "email": ("email", "mail", "emailaddress"),
    "disabled": ("disabled", "isdisabled", "deactivated", "locked", "blocked", "banned", "suspended"),
    "active": ("active", "isactive", "enabled", "isenabled"),
    "language": ("language", "locale", "lang"),
    "identity": ("uuid", "id", "createdat"),
}
_NGINX_LABELS = (b"{SHA}", b"{SSHA}", b"{PLAIN}")
_DOVECOT_FIELDS = re.compile(rb"[\w-]*:[\w-]*(:.*)?")  # The uid and the gid, and what may follow.
_HTDIGEST = re.compile(rb"[0-9a-f]{32}")
_OF_THE_SYSTEM = re.compile(rb"\d*(:\d*){6}|0:0:.*")  # Root's fields in /etc/shadow, and in /etc/passwd.
# In JSON a quote comes before the colon, and in YAML a space or nothing follows it.
_OF_A_DOCUMENT = re.compile(rb'^[^:]*(":|:\s|:$)|\0')


class Recognised(NamedTuple):
    """The shipped preset that fits a file, and the keys that it needs beyond that."""

    kind: str
    keys: dict[str, Any]


def recognise(path: Path, data: bytes, own: dict[str, Any]) -> Recognised:
    """Returns what fits the file, given the keys of the operator's preset. Raises Problem if in doubt."""
    if own.get("format") in ("htpasswd", "passwd-file"):
        return Recognised("htpasswd" if own["format"] == "htpasswd" else "dovecot", {})
    is_a_document = path.suffix.lower() in (".yaml", ".yml") or "accounts" in own or "format" in own
    if not is_a_document and (kind := _potato(path, data) or _of_lines(path, data)):
        return Recognised(kind, {})
    is_meant = is_a_document or path.suffix.lower() == ".json"
    try:
        top, is_json = tree.parse(document.Text.of(data).text, must_be_json=path.suffix.lower() == ".json")
        if isinstance(top, Collection):
            return _of_a_document(path, top, is_json, own)
    except BadSyntax as error:
        if is_meant:
            raise Problem(f"{path}, {error}.") from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    hint = " It is UTF-16. Save it as UTF-8." if is_wide else ""
    raise Problem(
        f"{path} is not a SQLite database, and holds no accounts as htpasswd, Dovecot's passwd-file, "
        f"YAML or JSON does.{hint}"
    )


def _potato(path: Path, data: bytes) -> str | None:
    lines = Lines(data)
    if len(lines.accounts) <= len(lines.unreadable):
        return None
    hashes = (formats.parse(each.password_hash) for each in lines.accounts.values())
    if any(each and each.format.scheme == "potato" for each in hashes):
        return "potato"
    raise Problem(
        f"{path} has a JSON object a line, but no hash of Potato's. If it is Potato's, add --kind potato."
    )


def check_lines(path: Path, data: bytes) -> None:
    """Raises Problem unless the file's lines are NAME:HASH, as the operator says that they are."""
    if not _account_lines(path, data):
        raise Problem(f"{path} holds no account. Expected NAME:HASH on each line, in UTF-8.")


def _account_lines(path: Path, data: bytes) -> list[re.Match[bytes]]:
    """Returns the lines that are NAME:HASH, or none unless most are. Raises Problem for a look-alike."""
    lines = data.removeprefix(codecs.BOM_UTF8).splitlines()
    lines = [line for line in lines if line.strip() and not line.lstrip().startswith(b"#")]
    found = [parts for line in lines if not _OF_A_DOCUMENT.search(line) and (parts := LINE.fullmatch(line))]
    if len(found) * 2 < len(lines) or not found:
        return []
    if all(_HTDIGEST.fullmatch(each["rest"] or b"") for each in found):
        raise Problem(f"{path} is an htdigest file. Sparekey can change only those of Basic authentication.")
    if any(each["name"] == b"root" and _OF_THE_SYSTEM.fullmatch(each["rest"] or b"") for each in found):
        raise Problem(f"{path} holds the system's own accounts, which only the system's tools may change.")
    return found


def _of_lines(path: Path, data: bytes) -> str | None:
    """Returns the kind of a file whose lines are NAME:HASH, or None if they are not."""
    if not (found := _account_lines(path, data)):
        return None
    hashes, rests = [each["hash"] for each in found], [each["rest"] or b"" for each in found]
    has_label = any(re.match(rb"\{[\w.-]+\}", each) and not each.startswith(_NGINX_LABELS) for each in hashes)
    if has_label or any(map(_DOVECOT_FIELDS.fullmatch, rests)):
        return "dovecot"
    if all(stored_passwords.plaintext(each.decode("latin-1")) is not None for each in hashes):
        raise Problem(f"{path} may be nginx's or Dovecot's. Add --kind htpasswd, or --kind dovecot.")
    return "htpasswd"


def _of_a_document(path: Path, top: Collection, is_json: bool, own: dict[str, Any]) -> Recognised:
    for shipped in map(preset.load, preset.names()):
        if shipped.recognised_by and all(_has(top, each.split(".")) for each in shipped.recognised_by):
            return Recognised(shipped.name, {})
    keys: dict[str, Any] = {"format": "json"} if is_json else {}
    if "accounts" in own:
        place = preset.load(None, {"accounts": own["accounts"]}, "The preset").accounts
        node = document.find(top, place)
        found = [(place, (isinstance(node, Collection) and _fields(node, place)) or {})]
    else:
        found = list(_candidates(top, ()))
    if isinstance(own.get("fields"), dict) and "password_hash" in own["fields"] and not found:
        return Recognised("custom", keys)
    advice = "Name the place under `accounts` in a preset, and the keys under `fields`."
    if not found and any(top.all(mark) for mark in potato.MARKS - {"authentication"}):
        raise Problem(f"{path} is Potato's config, which needs no attach: sparekey up --config {path}")
    if not found:
        raise Problem(f"{path} has no list or mapping of accounts with hashes that Sparekey knows. {advice}")
    if len(found) > 1:
        places = " and ".join(f"`{'.'.join(place)}`" for place, _ in found[:5])
        raise Problem(f"{path} has accounts in several places: {places}. {advice}")
    place, fields = found[0]
    spelled = list(place) if any("." in key or not key for key in place) else ".".join(place)
    return Recognised("custom", keys | {"accounts": spelled, "fields": fields})


def _has(node: Node, path: Sequence[str]) -> bool:
    if not path or not isinstance(node, Collection):
        return not path
    return node.is_mapping and any(_has(each, path[1:]) for key, each in node.pairs if path[0] in ("*", key))


def _candidates(top: Collection, start: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], dict[str, str]]]:
    """Yields each place that looks like accounts, with the keys of their fields."""
    waiting, seen = [(start, top)], {top}
    for place, node in waiting:
        if (fields := _fields(node, place)) is not None:
            yield place, fields
            continue
        for position, (key, each) in enumerate(node.pairs if len(place) < MAX_DEPTH else ()):
            if isinstance(each, Collection) and each not in seen:
                seen.add(each)
                waiting.append(((*place, key if node.is_mapping else str(position)), each))


def _fields(accounts: Collection, place: Sequence[str]) -> dict[str, str] | None:
    """Returns the keys of the fields, or None unless the collection's members look like accounts."""
    is_named = bool(place and _OF_ACCOUNTS.search(place[-1]))  # Then fewer signs are enough.
    if accounts.pairs and all(isinstance(node, Scalar) for _, node in accounts.pairs):
        return {} if _are_names_and_hashes(accounts, is_named) else None
    entries = [node for _, node in accounts.pairs if isinstance(node, Collection) and node.is_mapping]
    values = [(key, node.text) for each in entries for key, node in each.pairs if isinstance(node, Scalar)]
    with_hashes = {key for key, text in values if _A_PASSWORD.search(key) and is_hash(text)}
    if len(with_hashes) != 1:
        return None
    keys, fields = Counter(key for key, _ in values), {"password_hash": with_hashes.pop()}
    if not is_named and keys[fields["password_hash"]] * 2 <= len(accounts.pairs):
        return None
    plain = {re.sub(r"[\W_]", "", key).lower(): key for key in keys}
    for field, usual in (_USUAL_KEYS | {"username": _LOGINS} if accounts.is_mapping else _USUAL_KEYS).items():
        if key := next((plain[each] for each in usual if each in plain), None):
            fields[field] = key
    return fields if accounts.is_mapping or "username" in fields else None


def _are_names_and_hashes(accounts: Collection, is_named: bool) -> bool:
    """Returns whether this maps names to hashes, or lists htpasswd lines, and is no group of settings."""
    if not is_named and any(_A_PASSWORD.search(key) for key, _ in accounts.pairs):
        return False
    stored = [each.stored for each in document.members(accounts, "", "") if each.name]
    hashes = sum(is_hash(each) if is_named else bool(formats.parse(each)) for each in stored)
    return hashes * 2 > len(accounts.pairs)
