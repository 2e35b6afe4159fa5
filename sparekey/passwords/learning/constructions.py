"""The usual ways in which apps hash a password, each as a generator that tries it a little at a time.

They only look for a formula. `search.py` checks each one found by running it as Sparekey will.
"""

import hashlib
import hmac
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from itertools import permutations, product
from typing import NamedTuple

from sparekey.passwords import formulas

COMMON = ("sha256", "sha1", "sha512", "md5")
HEAD = 8  # The bytes by which a result is compared. Those of PBKDF2 and scrypt are the same at any length.
SIZE = "SIZE"  # In a formula, it stands for the length of the stored digest.
_SLICE = 1000  # Rounds between two turns of the search.
_SEPARATORS = ("", ":", "$", "|", "-", "_", ".", "+", "#", ";", "/", ",", " ", "::", "--")


class Term(NamedTuple):
    """A part of a formula, with its value."""

    text: str
    value: bytes

    def through(self, *functions: str) -> "Term":
        """Returns the term after these functions, of which the first is the innermost."""
        text, value = self
        for name in functions:
            text, value = f"{name}({text})", formulas.FUNCTIONS[name](value)
        return Term(text, value)


class Hit(NamedTuple):
    """A formula whose result starts as a stored digest does."""

    formula: str
    head: bytes
    cost: int = 0


Around = tuple[Term | None, Term | None]  # What stands before and after the last digest in each round.
Heads = Collection[bytes]
Attempts = Iterator[Hit | int]  # A number says how many formulas were tried since the last.


def joined(*parts: Term | str) -> Term:
    terms = [part if isinstance(part, Term) else Term(repr(part), part.encode()) for part in parts if part]
    return Term(" + ".join(term.text for term in terms), b"".join(term.value for term in terms))


def digested(term: Term, names: Sequence[str] = COMMON) -> list[Term]:
    """Returns the term's digests, in each form in which an app may hash them again."""
    forms = (("hex",), (), ("hex", "upper"), ("base64",))
    return [term.through(name, *form) for form in forms for name in names]


def messages(password: Term, salt: Term | None) -> list[Term]:
    """Returns the ways to put a password and a salt together, the plainest first."""
    if salt is None:
        return [password]
    pairs = [
        joined(a, between, b) for between in _SEPARATORS for a, b in ((password, salt), (salt, password))
    ]
    sandwiches = [joined(salt, password, salt), joined(password, salt, password)]
    return [*pairs, *sandwiches, joined(password, "{", salt, "}"), joined("--", salt, "--", password, "--")]


def single(
    password: Term, salt: Term | None, others: Sequence[Term], names: Sequence[str], heads: Heads
) -> Attempts:
    """Tries a digest or an HMAC of the password and the salt, of which each may be a digest itself."""
    passwords = [password, password.through("base64"), *digested(password)]
    salts = [salt, *digested(salt)[:4]] if salt else [None]
    for secret, spice in product(passwords, salts):
        plain = messages(secret, spice)
        keyed = (
            [(secret, spice), (spice, secret), (spice, joined(secret, spice)), (spice, joined(spice, secret))]
            if spice
            else []
        )
        tried = [*plain, *(each for message in plain[:4] for each in digested(message))]
        if spice:  # A digest of both, and then the salt once more.
            inner = (
                [each for message in plain[:2] for each in digested(message)[:8]]
                if secret is password
                else []
            )
            tried += [joined(*pair) for each in inner for pair in ((each, spice), (spice, each))]
            tried += [
                _hmac(name, *pair).through(*form)
                for pair in keyed[:2]
                for name in COMMON
                for form in ((), ("hex",))
            ]
        if secret is password and spice is salt:
            tried += [each.through("upper") for each in plain[:4]]
            for name, order in product(COMMON if salt else (), (0, 1)):  # The salt is in each of two digests.
                once = messages(password.through(name, "hex"), salt)[order]
                tried.append(messages(once.through(name, "hex"), salt)[order])
            with suppress(ValueError):
                tried += [each.through("utf16") for each in plain[:4]]
            tried += messages(password.through("utf16"), salt)[:2]
            tried += [
                joined(a, between, b, between, c)
                for other in (others if salt else ())
                for a, b, c in permutations([password, salt or other, other])
                for between in _SEPARATORS[:4]
            ]
        for name in names:
            results = [*(each.through(name) for each in tried), *(_hmac(name, *pair) for pair in keyed)]
            yield from (Hit(text, value[:HEAD]) for text, value in results if value[:HEAD] in heads)
            yield len(results)


def repetitions(password: Term, salt: Term | None, others: Sequence[Term]) -> Iterator[tuple[Term, Around]]:
    """Yields what a repeated digest may start from, and what each round puts before and after the last."""
    starts = [*messages(password, salt)[:4], *messages(password, salt)[-2:-1]] if salt else [password]
    for start in starts:
        yield start, (None, None)
        for again in dict.fromkeys(filter(None, (start, salt, password))):
            yield from ((start, (None, again)), (start, (again, None)))
    for other in others if salt else ():
        yield from (
            (joined(*order), (None, None)) for order in permutations([other, salt or other, password])
        )
        if other.text == "pepper":  # As Rails' restful_authentication does.
            after = joined("--", salt or "", "--", password, "--", other)
            yield joined(other, after), (None, after)


def repeated(name: str, start: Term, around: Around, in_hex: bool, most: int, heads: Heads) -> Attempts:
    """Tries a digest of the last digest, at every number of rounds up to `most`."""
    function, (before, after) = getattr(hashlib, name), (each.value if each else b"" for each in around)
    step = joined(around[0] or "", Term("hex(last)" if in_hex else "last", b""), around[1] or "").text
    last = function(start.value).digest()
    for done in range(2, most, _SLICE):
        for cost in range(done, done + _SLICE):
            last = function(before + (last.hex().encode() if in_hex else last) + after).digest()
            if last[:HEAD] in heads:
                yield Hit(f"repeat(cost, {name}({start.text}), {name}({step}))", last[:HEAD], cost)
        yield 1


def pbkdf2(name: str, password: Term, salt: Term, most: int, heads: Heads) -> Attempts:
    """Tries PBKDF2 at every number of rounds up to `most`, in one pass.

    Its result is the XOR of a chain of HMACs, so each count takes only one HMAC more than the one before.
    The library computes one count at a time, and so could try only a few.
    """
    function: Callable[[bytes], hashlib._Hash] = getattr(hashlib, name)
    block = function(b"").block_size
    key = (password.value if len(password.value) <= block else function(password.value).digest()).ljust(
        block, b"\0"
    )
    inner, outer = (function(bytes(byte ^ pad for byte in key)).copy for pad in (0x36, 0x5C))
    wanted, last, total = {int.from_bytes(head) for head in heads}, salt.value + b"\0\0\0\1", 0
    for done in range(1, most, _SLICE):
        for cost in range(done, done + _SLICE):
            (first := inner()).update(last)
            (second := outer()).update(first.digest())
            last = second.digest()
            total ^= int.from_bytes(last[:HEAD])
            if total in wanted:
                yield Hit(
                    f"pbkdf2({name}, {password.text}, {salt.text}, cost, {SIZE})", total.to_bytes(HEAD), cost
                )
        yield 1


def derived(
    function: str,
    password: Term,
    salt: Term,
    costs: Sequence[tuple[int, ...]],
    sizes: Collection[int],
    heads: Heads,
) -> Attempts:
    """Tries scrypt or Argon2 at each of these costs that is within our limits."""
    for cost, size in product(costs, sizes):
        numbers, values = ", ".join(map(str, cost)), {"password": password.value, "salt": salt.value}
        with suppress(ValueError):
            formula = formulas.Formula(f"{function}(password, salt, {numbers}, {size})")
            formula.measure(values)
            if (head := formula.run(values)[:HEAD]) in heads:
                yield Hit(f"{function}({password.text}, {salt.text}, {numbers}, {SIZE})", head)
            yield 1


def inside_a_scheme(password: Term, salts: Sequence[Term]) -> list[Term]:
    """Returns what an app may hand to a scheme such as bcrypt, the likeliest first. Each is text."""
    salted = [each for salt in salts for each in messages(password, salt)[:2]]
    keyed = [_hmac(name, salt, password) for salt in salts for name in ("sha256", "sha512", "sha384", "sha1")]
    names = (*COMMON, "sha384")
    return [
        password,
        *salted[:4],
        *(password.through(name, form) for form in ("hex", "base64") for name in names),
        *(each.through(form) for each in keyed[:8] for form in ("hex", "base64")),
        *(each.through(name, "hex") for each in salted[:4] for name in COMMON),
        *(joined(password.through("md5", "hex"), salt).through("md5", "hex") for salt in salts[:2]),
        *(password.through(name, "hex", "upper") for name in COMMON),
        *salted[4:],
    ]


def _hmac(name: str, key: Term, message: Term) -> Term:
    return Term(f"hmac({name}, {key.text}, {message.text})", hmac.digest(key.value, message.value, name))
