"""What may be the salt of a stored hash: a part of it, or another cell of its row."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from sparekey.passwords.learning.constructions import Term
from sparekey.passwords.learning.readings import Reading, spellings

_LABEL = re.compile(rb"\d{1,7}|[\W_]*(pbkdf2|s?sha|md5|scrypt|argon2|hmac|iter|round).{0,24}", re.IGNORECASE)
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


class Cell(NamedTuple):
    """Another cell of the hash's row."""

    column: str
    value: bytes
    is_salt: bool = False  # It serves nothing but the hash, so a reset may write a fresh one.
    is_likely: bool = False  # Its name says that it is a salt.
    names_the_hash: bool = False  # It holds the algorithm or the cost, and is written with the hash.


class Salt(NamedTuple):
    """One thing to try as the salt."""

    term: Term | None  # As it goes into the hash.
    weight: float  # How likely it is, up to 1.
    stored: bytes | None = None  # As the hash's own value holds it.
    cell: Cell | None = None

    @property
    def fresh(self) -> str:
        """The formula that makes another salt like it, or "" if it is not ours to change."""
        stored = self.stored or (self.cell.value if self.cell and self.cell.is_salt else None)
        if stored is None or self.term is None:
            return ""
        text = stored.decode("latin-1")
        if not (stored.isascii() and text.isprintable()):
            return f"random({len(stored)})"
        if _UUID.fullmatch(text):
            return "uuid()"
        for data, spelling in spellings(text):
            undone = "unhex" if "hex" in spelling else "unbase64"
            is_clear = text.endswith("=") or (undone == "unhex" and not text.isdigit())
            if undone in self.term.text or (is_clear and "(salt" not in self.term.text):
                return spelling.format(f"random({len(data)})")
        return f"{'digits' if text.isdigit() else 'letters'}({len(text)})"


def salts(found: Sequence[Reading], row: Sequence[Cell]) -> list[Salt]:
    """Returns everything to try, the likeliest first. One of them is no salt at all."""
    inside: dict[bytes, float] = {}
    is_evident = any(cell.is_likely for cell in row) or any(_weight(each) == 1 for each in found)
    for reading in found:
        if reading.salt:
            weight = _weight(reading) * (0.02 if is_evident and reading.is_cut else 1)
            inside[reading.salt] = max(inside.get(reading.salt, 0), weight)
    tried = [Salt(None, 0.05 if is_evident else 0.5)]
    for stored, weight in inside.items():
        tried += [Salt(term, weight * share, stored) for term, share in _forms(Term("salt", stored))]
    for cell in row:
        term = Term("salt" if cell.is_salt else f"column({cell.column!r})", cell.value)
        weight = 1 if cell.is_likely else 0.02 if is_evident else 0.3 if cell.is_salt else 0.1
        tried += [Salt(each, weight * share, cell=cell) for each, share in _forms(term)]
    return sorted(tried, key=lambda each: -each.weight)


def _weight(reading: Reading) -> float:
    """Returns how likely it is that the reading's salt is the salt. Only one that stands apart gets 1."""
    if not reading.salt or _LABEL.fullmatch(reading.salt):
        return 0.01
    rest = reading.prefix + reading.layout.replace("{digest}", " ").replace("{salt}", " ")
    is_base64 = "base64" in reading.spelling or bool(reading.encoding)
    doubts = (
        reading.is_cut
        and not (len(reading.digest) in (16, 20, 32, 64) and len(reading.salt) in (8, 16, 32, 64)),
        reading.is_cut and "base64" in reading.spelling,  # Base64 is seldom cut, but as bytes.
        re.search(r"(?=\w*\d)(?=\w*[A-Za-z])\w{14,}", rest),  # Part of the salt or the digest is left over.
        is_base64 and re.search("[+/]", rest),  # Those are letters of base64, and separate nothing.
    )
    return (0.9 if reading.is_cut else 1) * 0.05 ** sum(map(bool, doubts))


def _forms(term: Term) -> Iterator[tuple[Term, float]]:
    """Yields the forms in which a stored salt may go into the hash, each with how likely that is."""
    yield term, 1
    text = term.value.decode("latin-1")
    if not (term.value.isascii() and text.isprintable()):
        yield from ((term.through(*each), 0.3) for each in (["hex"], ["hex", "upper"], ["base64"]))
    elif any("hex" in spelling for _, spelling in spellings(text)):
        yield term.through("unhex"), 1
    elif len(text) >= 8 and any(spellings(text)):
        yield term.through("unbase64"), 1 if re.search("[+/=]", text) else 0.5
    with suppress(ValueError):
        if "column" in term.text and (lower := term.through("lower")).value != term.value:
            yield lower, 1
