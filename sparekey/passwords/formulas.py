"""Hash formulas, such as `hex(sha256(salt + password))`. docs/presets.md lists their functions.

A formula is written as a Python expression, but Python never runs it: `ast` parses it, and only the
functions below can be called. Every value is bytes, a whole number, or the name of a digest.
"""

import ast
import base64
import hashlib
import hmac
import secrets
import string
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from argon2.low_level import Type, hash_secret_raw

from sparekey.passwords import algorithms as a

MAX_LENGTH = 1000  # Characters of a formula.
MAX_BYTES = 2**16  # Of any value in it, so that no formula can fill the memory.
MAX_RANDOM = 1024  # Bytes or letters of a salt.
MAX_NESTED_REPEATS = 3  # A dry run takes each step twice, so its time doubles with each.
MAX_STEPS = 16 * a.MAX_CRYPT_ROUNDS  # Each value that is worked out is a step, and a long one is several.
_BYTES_IN_A_STEP = 256

DIGESTS = (
    "md5",
    "sha1",
    "sha224",
    "sha256",
    "sha384",
    "sha512",
    "sha3_256",
    "sha3_512",
    "blake2b",
    "blake2s",
)
VARIABLES = ("password", "salt", "pepper", "cost", "last")

_ANY = "surrogateescape"  # Bytes that are no UTF-8 pass unchanged.

Values = dict[str, Any]  # By the name of a variable, or by `column NAME`.


@dataclass
class Work:
    """What a formula costs, as a dry run counts it."""

    share: float = 0  # Of what our limits allow for one hash.
    rounds: int = 0  # The digests that it takes, where a memory-hard function counts as very many.
    steps: int = 0
    result: bytes = b""  # It has the length and the alphabet of a real result.

    def add(self, times: int, share: float, rounds: int) -> None:
        self.share, self.rounds = self.share + times * share, self.rounds + times * rounds


def _argon2(kind: Type, password: bytes, salt: bytes, passes: int, kib: int, lanes: int, size: int) -> bytes:
    return hash_secret_raw(password, salt, passes, kib, lanes, size, kind)


def _scrypt(password: bytes, salt: bytes, n: int, r: int, p: int, size: int) -> bytes:
    return hashlib.scrypt(password, salt=salt, n=n, r=r, p=p, dklen=size, maxmem=2 * a.MAX_MEMORY)


def _short(length: int) -> int:
    if length > MAX_RANDOM:
        raise ValueError("a random value in it is too long")
    return length


def _random_text(alphabet: str, length: int) -> bytes:
    return "".join(secrets.choice(alphabet) for _ in range(_short(length))).encode()


def _digest(name: str, data: bytes) -> bytes:
    return hashlib.new(name, data).digest()


FUNCTIONS: dict[str, Callable[..., bytes]] = {
    **{name: partial(_digest, name) for name in DIGESTS},
    "hmac": lambda digest, key, message: hmac.digest(key, message, digest),
    "pbkdf2": hashlib.pbkdf2_hmac,
    "scrypt": _scrypt,
    "argon2id": partial(_argon2, Type.ID),
    "argon2i": partial(_argon2, Type.I),
    "hex": lambda data: data.hex().encode(),
    "unhex": lambda text: bytes.fromhex(text.decode()),
    "base64": base64.b64encode,
    "base64url": base64.urlsafe_b64encode,
    "unbase64": lambda text: a.from_base64(text.decode().replace("-", "+").replace("_", "/")),
    "unpadded": lambda text: text.rstrip(b"="),
    "upper": lambda text: text.decode(errors=_ANY).upper().encode(errors=_ANY),
    "lower": lambda text: text.decode(errors=_ANY).lower().encode(errors=_ANY),
    "utf16": lambda text: text.decode().encode("utf-16-le"),
    "first": lambda data, length: data[:length],
    "random": lambda length: secrets.token_bytes(_short(length)),
    "letters": partial(_random_text, string.ascii_letters + string.digits),
    "digits": partial(_random_text, "123456789"),
    "uuid": lambda: str(uuid.uuid4()).encode(),
}


def _pbkdf2_work(
    digest: str, _password: bytes, _salt: bytes, rounds: int, size: int
) -> tuple[bool, float, int]:
    blocks = -(-size // hashlib.new(digest).digest_size)
    return rounds > 0, rounds * blocks / a.MAX_PBKDF2_ROUNDS, rounds


def _scrypt_work(
    _password: bytes, _salt: bytes, n: int, r: int, p: int, _size: int
) -> tuple[bool, float, int]:
    return a.scrypt_is_affordable(n, r, p), 256 * n * r * p / a.MAX_MEMORY_PASSES, n * r * p


def _argon2_work(
    _p: bytes, _s: bytes, passes: int, kib: int, lanes: int, _size: int
) -> tuple[bool, float, int]:
    fits = kib * 1024 <= a.MAX_MEMORY and lanes <= a.MAX_LANES
    return fits, max(kib * 1024, 2**20) * passes / a.MAX_MEMORY_PASSES, kib * passes


# The functions that a dry run does not call. Each entry gives whether the call is within our limits, its
# share of them, and its rounds. Their last argument is the length of the result.
_SLOW: dict[str, Callable[..., tuple[bool, float, int]]] = {
    "pbkdf2": _pbkdf2_work,
    "scrypt": _scrypt_work,
    "argon2id": _argon2_work,
    "argon2i": _argon2_work,
}
COSTLY = frozenset({*_SLOW, "repeat"})
RANDOM = frozenset({"random", "letters", "digits", "uuid"})


class Formula:
    """A parsed formula. Its methods raise ValueError, with a reason for whoever wrote it."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"a formula has at most {MAX_LENGTH} characters")
        self.variables: set[str] = set()
        self.functions: set[str] = set()
        self.columns: list[str] = []  # The other columns of the row that it reads.
        try:
            self._tree = ast.parse(text.strip(), mode="eval").body
            self._check(self._tree, 0)
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError("it cannot be read as a formula; check its brackets and quotes") from None

    def run(self, values: Mapping[str, Any]) -> bytes:
        return self._result(dict(values), None)

    def measure(self, values: Mapping[str, Any]) -> Work:
        """Runs the formula without its slow parts, and raises if it would cost more than our limits."""
        work = Work()
        work.result = self._result(dict(values), work)
        if work.share > 1 or work.steps > MAX_STEPS:
            raise ValueError("it costs more than Sparekey's limit for one hash")
        return work

    def _result(self, values: Values, work: Work | None) -> bytes:
        try:
            result = self._value(self._tree, values, work, 1)
        except KeyError as error:
            raise ValueError(f"`{error.args[0]}` has no value here") from None
        except ValueError:
            raise
        except Exception as error:  # A function was given the wrong number or kind of arguments.
            raise ValueError(f"a function does not take its arguments ({error})") from None
        if not isinstance(result, bytes):
            raise ValueError("its result is no text")
        return result

    def _check(self, node: ast.expr, repeats: int) -> None:
        """Refuses what a formula may not hold. `repeats` is the number of `repeat`s around the node."""
        if repeats > MAX_NESTED_REPEATS:
            raise ValueError(f"`repeat` can be nested {MAX_NESTED_REPEATS} deep at most")
        match node:
            case ast.Call(ast.Name("column"), [ast.Constant(str(name))], []):
                self.columns.append(name)
            case ast.Call(ast.Name(name), arguments, []) if name in FUNCTIONS or name == "repeat":
                self.functions.add(name)
                for argument in arguments:
                    self._check(argument, repeats + (name == "repeat"))
            case ast.BinOp(left, ast.Add(), right):
                self._check(left, repeats)
                self._check(right, repeats)
            case ast.Name(name) if name in VARIABLES or name in DIGESTS:
                self.variables.add(name)
            case ast.Constant(str() | int()):
                pass
            case _:
                raise ValueError(f"`{ast.unparse(node)[:40]}` is nothing that a formula may hold")

    def _value(self, node: ast.expr, values: Values, work: Work | None, times: int) -> Any:
        """Evaluates a node. In a dry run, `work` counts it as if it ran `times` times."""
        match node:
            case ast.Name(name):
                return name if name in DIGESTS else values[name]
            case ast.Constant(item):
                return item.encode() if isinstance(item, str) else item
            case ast.BinOp(left, _, right):
                both = self._value(left, values, work, times) + self._value(right, values, work, times)
                return _counted(both, work, times)
            case ast.Call(ast.Name("column"), [ast.Constant(str(name))]):
                return values[f"column {name}"]
            case ast.Call(ast.Name("repeat"), [count, first, step]):
                return self._repeated(
                    self._value(count, values, work, times), first, step, values, work, times
                )
            case ast.Call(ast.Name(name), nodes) if name != "repeat":
                arguments = [self._value(each, values, work, times) for each in nodes]
                result = FUNCTIONS[name](*arguments) if work is None else _dry(name, arguments, work, times)
                return _counted(result, work, times)
        raise ValueError("`repeat` takes a count, a first value and a step")

    def _repeated(
        self, count: int, first: ast.expr, step: ast.expr, values: Values, work: Work | None, times: int
    ) -> Any:
        """Returns the last of `count` values, each but the first of which is `step` of the one before."""
        inner = values | {"last": self._value(first, values, work, times)}
        if work is None:
            for _ in range(count - 1):
                inner["last"] = self._value(step, inner, None, 1)
        elif count > 1:
            work.add(times, (count - 1) / a.MAX_CRYPT_ROUNDS, 0)
            inner["last"] = self._value(step, inner, work, times * (count - 1))
            if len(self._value(step, inner, Work(), 1)) != len(inner["last"]):
                raise ValueError("the step of `repeat` must give a digest")
        return inner["last"]


def _counted(value: Any, work: Work | None, times: int) -> Any:
    """Returns a value that was worked out, unless it is too long. A dry run counts its steps."""
    length = len(value) if isinstance(value, bytes | str) else 0
    if length > MAX_BYTES:
        raise ValueError("a value in it is too long")
    if work is not None:
        work.steps += times * (1 + length // _BYTES_IN_A_STEP)
    return value


def _dry(name: str, arguments: list[Any], work: Work, times: int) -> bytes:
    """Counts a call's cost, and returns its result, or a stand-in of the same length if it is slow."""
    if name not in _SLOW:
        work.add(times, 0, name in DIGESTS or name == "hmac")
        return FUNCTIONS[name](*arguments)
    fits, share, rounds = _SLOW[name](*arguments)
    work.add(times, share if fits and 0 < arguments[-1] <= 1024 else 2, rounds)
    return hashlib.shake_128(name.encode()).digest(min(arguments[-1], 1024))


@lru_cache(maxsize=64)
def parsed(text: str) -> Formula:
    return Formula(text)
