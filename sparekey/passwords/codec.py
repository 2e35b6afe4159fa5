"""Turns a password into the cells that an app stores for it (hash, salt, algorithm), and reads them back.

The rest of Sparekey sees one text for an account, its `password_hash`. Where a hash has several cells, or
is binary, that text is all of them, percent-encoded and joined by spaces.
"""

import base64
import hmac
import re
import string
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from urllib.parse import quote_from_bytes, unquote_to_bytes

from sparekey.passwords import formats, formulas
from sparekey.passwords.recipes import COSTS, Recipe
from sparekey.passwords.writers import WRITERS

Row = Mapping[str, bytes]  # The other columns of an account's row that a formula reads, by name.
Cells = Sequence[bytes | None]  # The hash's cell, and then one for each of `Codec.columns`.

MAX_CELL_BYTES = 4096  # No hash is longer, and taking one apart by a layout is slower than linear.

_NULL = "%"
_UNQUOTED = "".join(set(string.punctuation) - {"%", "!"})  # At the start, "!" would mean SSO-only.
_PLACEHOLDER = re.compile(r"\{(digest|salt|cost)\}")
_ALPHABETS = (rb"[0-9a-f]", rb"[0-9A-F]", rb"[\w+/=-]", rb"[ -~]", rb".")
_ENCODINGS: dict[str, tuple[Callable[[bytes], bytes], Callable[[bytes], bytes]]] = {
    "": (bytes, bytes),
    "base64": (base64.b64encode, lambda text: base64.b64decode(text, validate=True)),
    "hex": (formulas.FUNCTIONS["hex"], formulas.FUNCTIONS["unhex"]),
}


@dataclass(frozen=True)
class LaidOutHash:
    """A stored hash that one of a preset's own recipes has made."""

    recipe: Recipe  # With the costs that this hash names.
    values: formulas.Values  # All that its formula needs but the password.
    digest: bytes
    inner: formats.Hash | None  # The digest, if a scheme has made it.

    @property
    def kind(self) -> Recipe:
        """What hashes that are equally costly to check have in common."""
        return self.recipe

    def matches(self, password: str) -> bool:
        try:
            result = _run(self.recipe, password, self.values)
            return (
                self.inner.matches(result.decode())
                if self.inner
                else hmac.compare_digest(result, self.digest)
            )
        except ValueError:  # Its salt is not in the encoding that the formula expects.
            return False


StoredHash = formats.Hash | LaidOutHash


def recipe_of(stored: StoredHash | None) -> Recipe | None:
    """Returns the recipe that makes hashes like this one, or None if we have none."""
    if isinstance(stored, formats.Hash):
        return _recipe_of_kind(stored.kind)
    return stored.recipe if stored else None


class Codec:
    """Writes by any recipe, and reads by the given ones and by every format that we know."""

    def __init__(self, recipes: Sequence[Recipe] = (), pepper: str | None = None) -> None:
        self._recipes = [recipe for recipe in dict.fromkeys(recipes) if not recipe.is_plain]
        self._pepper = (pepper or "").encode()
        self.is_packed = bool(self._recipes)
        self.columns = list(dict.fromkeys(name for recipe in self._recipes for name in recipe.columns))
        read = (recipe.parsed_formula.columns for recipe in self._recipes)
        self.inputs = list(dict.fromkeys(name for names in read for name in names))

    def pack(self, cells: Cells) -> str:
        return " ".join(_NULL if cell is None else quote_from_bytes(cell, _UNQUOTED) for cell in cells)

    def unpack(self, stored: str) -> list[bytes | None]:
        return [None if part == _NULL else unquote_to_bytes(part) for part in stored.split(" ")]

    def make(self, recipe: Recipe, password: str, row: Row) -> str:
        """Hashes a prepared password with a fresh salt, and returns the text for `password_hash`."""
        if not self.is_packed:
            return recipe.prefix + WRITERS[recipe.scheme].write(password, recipe)
        salt = recipe.fresh_salt()
        digest = _run(recipe, password, self._values(recipe, salt, row))
        if recipe.scheme != "formula":
            digest = WRITERS[recipe.scheme].write(digest.decode(), recipe).encode()
        parts = {"digest": digest, "salt": salt, "cost": str(recipe.cost).encode()}
        first = recipe.prefix.encode() + _ENCODINGS[recipe.encoding][0](_filled(recipe.layout, parts))
        return self.pack([first, *(_filled(recipe.columns.get(name, ""), parts) for name in self.columns)])

    def read(self, stored: str, row: Row | None = None) -> StoredHash | None:
        """Returns the hash, or None if it is unreadable or too costly. Without `row` it matches nothing."""
        if not self.is_packed:
            return formats.usable(stored)
        first, *others = (cell or b"" for cell in self.unpack(stored))
        for recipe in self._recipes:
            with suppress(ValueError):
                if found := self._read(recipe, first, dict(zip(self.columns, others, strict=False)), row):
                    return found
        return formats.usable(first.decode("latin-1"))

    def _read(self, recipe: Recipe, first: bytes, others: Row, row: Row | None) -> LaidOutHash | None:
        if not first.startswith(prefix := recipe.prefix.encode()):
            return None
        cells = [(recipe.layout, _ENCODINGS[recipe.encoding][1](first.removeprefix(prefix)))]
        parts: dict[str, bytes] = {}
        for layout, cell in cells + [(each, others.get(name, b"")) for name, each in recipe.columns.items()]:
            if len(cell) > MAX_CELL_BYTES or (found := _pattern(recipe, layout).fullmatch(cell)) is None:
                return None
            parts |= found.groupdict()
        inner = None
        if recipe.scheme == "formula":
            theirs = _with_cost(recipe, int(parts.get("cost", recipe.cost)))
        elif (
            like := recipe_of(inner := formats.usable(parts["digest"].decode()))
        ) and like.scheme == recipe.scheme:
            theirs = recipe.model_copy(update=like.model_dump(include={"variant", *COSTS}))
        else:
            return None
        return LaidOutHash(theirs, self._values(theirs, parts.get("salt", b""), row), parts["digest"], inner)

    def _values(self, recipe: Recipe, salt: bytes, row: Row | None) -> formulas.Values:
        cells = {f"column {name}": (row or {}).get(name, b"0" * 32) for name in self.inputs}
        return {"salt": salt, "pepper": self._pepper, "cost": recipe.cost, **cells}


def _run(recipe: Recipe, password: str, values: formulas.Values) -> bytes:
    return recipe.parsed_formula.run(values | {"password": password.encode()})


def _filled(layout: str, parts: Mapping[str, bytes]) -> bytes:
    pieces = _PLACEHOLDER.split(layout)  # Every second one is the name of a part.
    return b"".join(parts[piece] if place % 2 else piece.encode() for place, piece in enumerate(pieces))


@lru_cache(maxsize=256)
def _pattern(recipe: Recipe, layout: str) -> re.Pattern[bytes]:
    """Returns the pattern that takes a cell of this layout apart."""
    digest = rb".+"
    if recipe.scheme == "formula":
        sample = recipe.measure().result
        alphabet = next(each for each in _ALPHABETS if re.fullmatch(each + b"+", sample, re.DOTALL))
        digest = b"%s{%d}" % (alphabet, len(sample))
    groups = {"digest": digest, "salt": rb".*?", "cost": rb"\d{1,9}"}
    pattern, seen = b"", set[str]()
    for place, piece in enumerate(_PLACEHOLDER.split(layout)):
        if place % 2:
            pattern += (
                b"(?P=%s)" % piece.encode()
                if piece in seen
                else b"(?P<%s>%s)" % (piece.encode(), groups[piece])
            )
            seen.add(piece)
        else:
            pattern += re.escape(piece.encode())
    return re.compile(pattern, re.DOTALL)


@lru_cache(maxsize=256)
def _with_cost(recipe: Recipe, cost: int) -> Recipe:
    """Returns the recipe at another cost. Raises ValueError if that is past our limits."""
    return Recipe.model_validate(recipe.model_dump() | {"cost": cost})


@lru_cache(maxsize=256)
def _recipe_of_kind(kind: str) -> Recipe | None:
    return Recipe.of(parsed) if (parsed := formats.parse(kind)) else None
