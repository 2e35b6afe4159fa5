"""Searches for the recipe that gives a stored hash from its password.

There are far more constructions than time to finish each. So each is a generator with a weight, and the one
that has had least time for its weight goes on. A likely one is found at once, and an unlikely one in turn.
"""

import hashlib
import heapq
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import permutations, product
from typing import Any, NamedTuple

from sparekey.passwords import algorithms, formats, formulas
from sparekey.passwords.codec import Codec, recipe_of
from sparekey.passwords.learning import constructions as c
from sparekey.passwords.learning.constructions import HEAD, Attempts, Hit, Term
from sparekey.passwords.learning.readings import Reading, readings
from sparekey.passwords.learning.salts import Cell, Salt, salts
from sparekey.passwords.recipes import COSTS, Recipe

MOST_ROUNDS = 1_500_000  # Of PBKDF2, and of a plain repetition.
FEW_ROUNDS = 12_000  # Of the rarer repetitions, which are too many to follow far.
_TURN_SECONDS = 0.002

# The costs that libraries have as their defaults: N, r and p; and passes, KiB and lanes.
_SCRYPT = [(2**14, 8, 1), (2**15, 8, 1), (2**14, 16, 1), (2**16, 8, 1), (2**17, 8, 1), (2**14, 8, 5)]
_SCRYPT += [(2**n, 8, 1) for n in (10, 11, 12, 13)]
_ARGON2 = [(2, 19456, 1), (3, 65536, 4), (1, 65536, 4), (2, 65536, 1), (3, 4096, 1), (3, 65536, 1)]
_ARGON2 += [(3, 65536, 2), (4, 65536, 1), (2, 102400, 8), (3, 32768, 4), (2, 65536, 4), (1, 65536, 2)]


class Secret(NamedTuple):
    """What the app may have started from: the password in one Unicode form, and perhaps a pepper."""

    password: str
    pepper: str | None = None
    weight: float = 1


class Found(NamedTuple):
    recipe: Recipe
    secret: Secret


_Task = tuple[float, Iterator[Recipe | int]]


class Search:
    """One search. `others` are the app's other hashes, which settle what one alone leaves open."""

    def __init__(self, stored: bytes, row: Sequence[Cell], others: Sequence[bytes] = ()) -> None:
        self._stored, self._row, self._others = stored, row, others
        self._schemes = list(_schemes_in(stored))
        self._readings = [] if self._schemes and stored[:1] in b"${" else readings(stored)
        self._heads = {reading.digest[:HEAD] for reading in self._readings}
        self._sizes = {len(reading.digest) for reading in self._readings}
        self.salts = salts(self._readings, [cell for cell in row if not cell.names_the_hash])
        self.tried = 0
        said = b" ".join([stored[:60], *(cell.value for cell in row if cell.names_the_hash)]).decode(
            "latin-1"
        )
        self._said = said.lower().replace("-", "")  # What the row says of its own hash.
        self._numbers = [int(each) for each in re.findall(r"(?<![^\W_])\d{1,7}(?![^\W_])", said)][:5]

    @property
    def described(self) -> str:
        """What the search tries, in words."""
        tried = [f"{fields['scheme']} of the password or of its digests" for fields, _ in self._schemes]
        tried += ["digests, HMACs, repeated digests, PBKDF2, scrypt and Argon2"] * bool(self._readings)
        return ", and ".join(tried) or "only the known formats, since the value holds no digest"

    def run(
        self, secrets: Sequence[Secret], deadline: float, progress: Callable[[int], None]
    ) -> Found | None:
        """Returns what was found by the deadline, which is in `time.monotonic`'s terms."""
        tasks = [
            (secret, weight * secret.weight, task)
            for secret in secrets
            for weight, task in self._tasks(secret)
        ]
        waiting = [(_TURN_SECONDS / weight, place) for place, (_, weight, _) in enumerate(tasks)]
        heapq.heapify(waiting)
        while waiting and (start := time.monotonic()) < deadline:
            due, place = heapq.heappop(waiting)
            secret, weight, task = tasks[place]
            if isinstance(result := next(task, None), Recipe):
                return Found(result, secret)
            if result is not None:
                self.tried += result
                heapq.heappush(waiting, (due + (time.monotonic() - start) / weight, place))
            progress(self.tried)
        return None

    def _tasks(self, secret: Secret) -> Iterator[_Task]:
        password = Term("password", secret.password.encode())
        pepper = Term("pepper", secret.pepper.encode()) if secret.pepper else None
        for fields, stored in self._schemes:
            yield 50, self._inside(fields, stored, password, pepper, secret)
        for salt in self.salts if self._readings else ():
            for term, spice, weight in _with_pepper(password, salt.term, pepper):
                for share, attempts in self._attempts(term, spice, salt.weight, pepper):
                    yield salt.weight * weight * share, self._checked(attempts, salt, secret)

    def _attempts(
        self, password: Term, salt: Term | None, weight: float, pepper: Term | None
    ) -> Iterator[tuple[float, Attempts]]:
        """Yields each construction over this password and salt, with how likely it is."""
        fitting = [name for name in formulas.DIGESTS if hashlib.new(name).digest_size in self._sizes]
        others = [each.term for each in self.salts if each.term and each.cell and not each.cell.is_salt]
        extras = [*filter(None, [pepper]), *others] if weight >= 0.3 else []
        yield 20, c.single(password, salt, extras, fitting or c.COMMON, self._heads)
        whole = {len(reading.digest) for reading in self._readings if not reading.is_cut}
        for name in (each for each in fitting if each in (*c.COMMON, "sha384")):
            likely = 1 if hashlib.new(name).digest_size in whole or not whole else 0.3
            for (start, around), in_hex in product(c.repetitions(password, salt, extras[:4]), (True, False)):
                is_plain = not any(around) and start in c.messages(password, salt)[:2]
                share, most = (0.8, MOST_ROUNDS) if is_plain else (0.1, FEW_ROUNDS)
                yield likely * share, c.repeated(name, start, around, in_hex, most, self._heads)
        if salt is None:
            return
        for name, share in (("sha256", 3), ("sha512", 1.5), ("sha1", 1.5), ("sha384", 0.1), ("md5", 0.05)):
            share *= 10 if name in self._said else 2 if hashlib.new(name).digest_size in self._sizes else 1
            yield share, c.pbkdf2(name, password, salt, MOST_ROUNDS, self._heads)
            for digest in c.digested(password)[:8]:
                yield share / 50, c.pbkdf2(name, digest, salt, MOST_ROUNDS, self._heads)
        named = [(2**a if a < 21 else a, b, d) for a, b, d in permutations(self._numbers, 3)]
        sizes = sorted(whole or self._sizes, key=lambda size: size not in (32, 64))[:2]
        for function, usual in (("scrypt", _SCRYPT), ("argon2id", _ARGON2), ("argon2i", _ARGON2)):
            is_named = function[:6] in self._said
            costs = [*permutations(self._numbers, 3), *named, *usual] if is_named else [*usual, *named[:1]]
            share = 100 if is_named else 0.03 if function == "argon2i" else 2
            if weight >= 0.3:  # One try takes too long to spend on an unlikely salt.
                yield share, c.derived(function, password, salt, costs, sizes, self._heads)

    def _checked(self, attempts: Attempts, salt: Salt, secret: Secret) -> Iterator[Recipe | int]:
        """Passes on the counts, and turns each hit into the first recipe that really gives the hash."""
        for attempt in attempts:
            if not isinstance(attempt, Hit):
                yield attempt
                continue
            fitting = [
                each
                for each in self._readings
                if each.digest[:HEAD] == attempt.head and each.salt == salt.stored
            ]
            for reading in sorted(fitting, key=self._alphabet_doubt):
                formula = attempt.formula.replace(c.SIZE, str(len(reading.digest)))
                for whole in (formula, f"first({formula}, {len(reading.digest)})"):
                    fields = {"formula": reading.spelling.format(whole), "cost": attempt.cost}
                    place = {"prefix": reading.prefix, "layout": reading.layout, "encoding": reading.encoding}
                    yield from self._proved(fields | place, salt, secret)

    def _alphabet_doubt(self, reading: Reading) -> bool:
        """Returns whether the app's other hashes speak against this reading's kind of base64."""
        literal = reading.prefix + reading.layout
        for_urls = any(
            each.count(sign.encode()) > literal.count(sign) for each in self._others for sign in "-_"
        )
        return "base64" in reading.spelling and ("url" in reading.spelling) != for_urls

    def _inside(
        self,
        fields: dict[str, Any],
        stored: formats.Hash,
        password: Term,
        pepper: Term | None,
        secret: Secret,
    ) -> Iterator[Recipe | int]:
        """Tries what an app may do to a password before it hands it to a scheme that we know."""
        spices = {"pepper": (pepper, Salt(None, 1))} if pepper else {}
        for salt in self.salts:  # A scheme takes text, so a cell is not decoded.
            if salt.cell and salt.term and salt.term.value in _as_text(salt.cell.value):
                spices.setdefault(salt.term.text, (salt.term, salt))
        for term in c.inside_a_scheme(password, [each for each, _ in spices.values()]):
            used = formulas.parsed(term.text).variables
            if (pepper is None or "pepper" in used) and stored.matches(term.value.decode()):
                formula = {"formula": "" if term is password else term.text}
                yield from self._proved(
                    fields | formula, spices["salt"][1] if "salt" in used else Salt(None, 1), secret
                )
            yield 1

    def _proved(self, fields: dict[str, Any], salt: Salt, secret: Secret) -> Iterator[Recipe]:
        """Yields the recipe with these fields, if Sparekey's own check by it takes the password."""
        columns = written_with(self._row, fields.get("cost", 0))
        if salt.cell and salt.fresh:
            columns[salt.cell.column] = "{salt}"
        layout = _with_cost(fields.get("layout", "{digest}"), fields.get("cost", 0))
        with suppress(ValueError):
            recipe = Recipe.model_validate(
                fields | {"layout": layout, "salt": salt.fresh, "columns": columns}
            )
            codec, row = Codec([recipe], secret.pepper), {cell.column: cell.value for cell in self._row}
            cells = [self._stored, *(row[name] for name in codec.columns)]
            stored = codec.read(codec.pack(cells) if codec.is_packed else self._stored.decode(), row)
            if stored and stored.matches(secret.password):
                yield recipe


def written_with(row: Sequence[Cell], cost: int) -> dict[str, str]:
    """Returns the layouts of the cells that name a hash's algorithm or cost, which a reset writes too."""
    naming = (cell for cell in row if cell.names_the_hash or (cost >= 1000 and cell.value == b"%d" % cost))
    return {cell.column: _with_cost(cell.value.decode("latin-1"), cost) for cell in naming}


def _as_text(cell: bytes) -> tuple[bytes, ...]:
    return (cell, cell.lower()) if cell.isascii() else ()


def _with_cost(layout: str, cost: int) -> str:
    return re.sub(rf"(?<![^\W_]){cost}(?![^\W_])", "{cost}", layout, count=1) if cost > 2 else layout


def _with_pepper(
    password: Term, salt: Term | None, pepper: Term | None
) -> list[tuple[Term, Term | None, float]]:
    """Returns each way to mix a pepper into the password or the salt, with how likely it is."""
    if pepper is None:
        return [(password, salt, 1)]
    if salt is None:
        return [(password, pepper, 5)]
    ways = [(each, salt) for each in c.messages(password, pepper)[:2]]
    ways += [(password, each) for each in c.messages(salt, pepper)[:2]]
    return [(password, salt, 0.3), *((term, spice, 0.5) for term, spice in ways)]


def _schemes_in(stored: bytes) -> Iterator[tuple[dict[str, Any], formats.Hash]]:
    """Yields the hash of a scheme that we write, if the value is one after a prefix, or in base64."""
    text = stored.decode("latin-1")
    for start in (0, *(found.end() for found in re.finditer(r"[\W_]|\w(?=\$)", text[:40]))):
        forms = {"": text[start:]}
        with suppress(ValueError):
            forms["base64"] = algorithms.from_base64(text[start:]).decode()
        for encoding, form in forms.items():
            if (found := formats.usable(form)) and (recipe := recipe_of(found)):
                fields = recipe.model_dump(include={"scheme", "variant", *COSTS})
                yield fields | {"prefix": text[:start] + recipe.prefix, "encoding": encoding}, found
                return
