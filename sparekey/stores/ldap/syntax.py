"""Filters (RFC 4515) and distinguished names (RFC 4514) as text."""

import re
import unicodedata
from collections.abc import Iterable

DnKey = tuple[tuple[str, str], ...]

_ESCAPED = re.compile(rb"[^A-Za-z0-9@._-]")
_VALUE = r'(?:\\.|"[^"]*"|[^,+\\"])*'
_PAIR = re.compile(rf"\s*([A-Za-z0-9.-]+)\s*=({_VALUE})", re.DOTALL)
_DN = re.compile(rf"{_PAIR.pattern}(?:[,+]{_PAIR.pattern})*", re.DOTALL)


def escaped(value: str | bytes) -> str:
    """Returns a value for a filter, in which no character has a meaning of its own."""
    raw = value if isinstance(value, bytes) else value.encode(errors="replace")
    return _ESCAPED.sub(lambda byte: b"\\%02x" % byte[0][0], raw).decode()


def equals(attribute: str, value: str | bytes) -> str:
    return f"({attribute}={escaped(value)})"


def any_of(filters: Iterable[str]) -> str:
    return f"(|{''.join(filters)})"


def all_of(*filters: str) -> str:
    return f"(&{''.join(filters)})"


def is_dn(text: str) -> bool:
    return text.isprintable() and _DN.fullmatch(text) is not None


def dn_key(dn: str) -> DnKey:
    """Returns what all spellings of a DN share, whatever their letter case, spaces and escapes."""
    return tuple((name.lower(), _folded(value)) for name, value in _PAIR.findall(dn))


def _folded(value: str) -> str:
    if "\\" in value:
        plain = re.sub(rb"\\([0-9A-Fa-f]{2})|\\(.)", _unescaped, value.encode(), flags=re.DOTALL)
        value = plain.decode(errors="replace")
    return " ".join(unicodedata.normalize("NFKC", value.strip().strip('"')).lower().split())


def _unescaped(escape: re.Match[bytes]) -> bytes:
    return bytes.fromhex(escape[1].decode()) if escape[1] else escape[2]
