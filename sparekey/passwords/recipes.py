"""How an app makes its hashes: what it first does to the password, and then the scheme and its cost."""

import hmac
import re
import unicodedata
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from sparekey.passwords import algorithms as a
from sparekey.passwords import formats, formulas
from sparekey.passwords.algorithms import to_base64
from sparekey.passwords.writers import WRITERS

Pepper = Literal["append", "prepend", "hmac_sha512", "formula"]

WEAK_ROUNDS = 10_000  # The fewest that NIST SP 800-63B allowed for PBKDF2.

COSTS = ("cost", "memory_kib", "block_size", "lanes")
_PREFIX_OF_A_FORMAT = re.compile(rf"|argon2|bcrypt\$|{formats.LABEL}")


class Data(BaseModel):
    """The base of a preset's models, which are frozen and refuse unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


class Preparation(Data):
    """What an app does to a password before hashing it: trimming, normalising, escaping and peppering."""

    trim: bool = False
    normalize: Literal["NFC", "NFD", "NFKC", "NFKD"] | None = None
    escape_quotes: bool = False
    strips_tags: bool = False
    pepper: Pepper | None = None
    pepper_optional: bool = False
    pepper_check: str | None = None

    def apply(self, password: str, pepper: str | None) -> str:
        """Returns the text that the app would hash for this password."""
        text = password.strip() if self.trim and not self.escape_quotes else password
        text = unicodedata.normalize(self.normalize, text) if self.normalize else text
        if self.escape_quotes:  # That is PHP, whose trim knows no other spaces.
            text = formats.as_wordpress_takes_it(text) if self.trim else formats.with_slashes(text)
        if not pepper or self.pepper in (None, "formula"):
            return text
        if self.pepper == "hmac_sha512":
            return to_base64(hmac.digest(pepper.encode(), text.encode(), "sha512"))
        return text + pepper if self.pepper == "append" else pepper + text


def pepper_check(pepper: str) -> str:
    """Returns a fingerprint of the pepper: long enough to notice a wrong one, too short to reveal it."""
    return f"check-{a.pbkdf2('sha256', pepper, b'sparekey pepper', 10_000).hex()[:4]}"


class Recipe(Data):
    """All that is needed to hash a prepared password, and to store the result.

    The password goes through `formula` and then `scheme`, of which either may be left out. That gives the
    digest. The hash's column holds `prefix`, and then `layout` in `encoding`.
    """

    scheme: str
    prefix: str = ""
    variant: str = ""
    cost: int = Field(0, ge=0)  # Argon2's passes, scrypt's N, the exponent of bcrypt and phpass, or rounds.
    memory_kib: int = Field(0, ge=0)
    block_size: int = Field(0, ge=0)
    lanes: int = Field(0, ge=0)
    formula: str = ""
    salt: str = ""  # The formula that makes a fresh salt, as it is stored.
    layout: str = "{digest}"
    encoding: Literal["", "base64", "hex"] = ""
    columns: dict[str, str] = Field(default_factory=dict)  # Written with the hash, each by its own layout.

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("formula"):
            given = {"scheme": "formula"} | given
        if not isinstance(scheme := given.get("scheme"), str) or scheme not in WRITERS:
            raise ValueError(f"must be one of {', '.join(WRITERS)}; found {scheme or 'none'}")
        return WRITERS[scheme].defaults | given

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        costs = WRITERS[self.scheme].costs
        if self.cost not in costs:
            raise ValueError(f"for {self.scheme} must be {costs[0]} to {costs[-1]}; found {self.cost}")
        return self

    @model_validator(mode="after")
    def _can_be_read_back(self) -> Self:
        used = self.parsed_formula.variables
        if random := self.parsed_formula.functions & formulas.RANDOM:
            raise ValueError(f"`{min(random)}` belongs in `salt`, since `formula` must always give the same")
        if self.salt and (costly := formulas.parsed(self.salt).functions & formulas.COSTLY):
            raise ValueError(f"`salt` must be quick to make, so it cannot use `{min(costly)}`")
        stored = "".join([self.layout, *self.columns.values()])
        if self.layout.count("{digest}") != 1 or stored.count("{digest}") != 1:
            raise ValueError("`layout` must hold {digest} once, and no other column may")
        if "password" not in used or (self.scheme == "formula" and not self.measure().rounds):
            raise ValueError("`formula` must make a digest of `password`")
        if ("salt" in used or "{salt}" in stored) and not (self.salt and "{salt}" in stored):
            raise ValueError("a salt needs `salt`, and {salt} in `layout` or in one of `columns`")
        if not self.measure().result:
            raise ValueError("the result of `formula` is empty, so any password would match")
        return self

    def measure(self, password: bytes = b"sample") -> formulas.Work:
        """Returns what a dry run of the formula finds. Raises ValueError if it is wrong or too costly."""
        formula = self.parsed_formula
        row = {f"column {name}": b"0" * 32 for name in formula.columns}
        values = {"password": password, "salt": self.fresh_salt(), "pepper": b"0" * 32, "cost": self.cost}
        return formula.measure(values | row)

    @property
    def parsed_formula(self) -> formulas.Formula:
        """Its formula. Without one, the scheme gets the password as it is."""
        return formulas.parsed(self.formula or "password")

    def fresh_salt(self) -> bytes:
        return formulas.parsed(self.salt).run({}) if self.salt else b""

    @property
    def is_plain(self) -> bool:
        """Whether its hashes are of a format that `formats` reads, in one column."""
        laid_out = self.formula or self.layout != "{digest}" or self.encoding or self.columns
        return not laid_out and _PREFIX_OF_A_FORMAT.fullmatch(self.prefix) is not None

    def weakness(self) -> str | None:
        """Returns why a leaked hash of this recipe would be quick to crack, if it would."""
        in_scheme = {"phpass": 2 ** min(self.cost, 20), "formula": 0}.get(self.scheme, self.cost)
        rounds = self.measure().rounds + (in_scheme if self.rank <= 2 else WEAK_ROUNDS)
        formula = self.parsed_formula
        is_bare = self.scheme == "formula" or (self.scheme == "ldap_sha" and self.variant[:2] != "SS")
        faults = {
            "has no salt": is_bare and not ("salt" in formula.variables or formula.columns),
            f"takes only {rounds:,} round{'s' * (rounds > 1)}": rounds < WEAK_ROUNDS,
        }
        return " and ".join(fault for fault, holds in faults.items() if holds) or None

    def __hash__(self) -> int:
        return hash((self.family, self.cost))

    @classmethod
    def of(cls, stored: formats.Hash) -> Self | None:
        """Returns the recipe that makes hashes like this one, or None if we cannot write its format."""
        if (scheme := stored.format.scheme) is None:
            return None
        fields: dict[str, Any] = {
            name: text
            for name, text in stored.parts.groupdict().items()
            if text and name in ("prefix", "variant", *COSTS)
        }
        if scheme == "aspnet":
            fields["variant"], _, fields["cost"], _ = a.aspnet_fields(stored.parts)
        elif scheme == "phpass":
            fields["cost"] = a.CRYPT_ALPHABET.index(stored.parts["exponent"])
        elif scheme == "passlib_pbkdf2":
            fields.setdefault("variant", "sha1")
        if "cost" in fields:
            fields["cost"] = max(int(fields["cost"]), WRITERS[scheme].costs[0])
        return cls(scheme=scheme, **fields)

    @property
    def family(self) -> tuple[object, ...]:
        """The recipe without its costs. An app that reads one hash of a family reads them all.

        ASP.NET reads each of its variants, so they are one family.
        """
        variant = "" if self.scheme == "aspnet" else self.variant
        return self.scheme, self.prefix, variant, self.formula, self.layout, *self.columns.items()

    @property
    def rank(self) -> int:
        return WRITERS[self.scheme].rank

    @property
    def work(self) -> int:
        """A rough measure of cost, for comparing recipes of one family."""
        return self.cost * (self.memory_kib or self.block_size * self.lanes or 1)

    def at_least(self, other: Self) -> Self:
        """Returns this recipe with each cost raised to `other`'s, or `other` if that passes our limits."""
        both = self.model_copy(
            update={name: max(getattr(self, name), getattr(other, name)) for name in COSTS}
        )
        return both if both.affordable else other

    @property
    def affordable(self) -> bool:
        """Whether the memory that its scheme takes, and the passes over it, are within our limits."""
        if self.memory_kib:
            return a.argon2_cost_is_affordable(self.memory_kib, self.cost, self.lanes)
        return not self.block_size or a.scrypt_is_affordable(self.cost, self.block_size, self.lanes)

    def __str__(self) -> str:
        fields = self.model_dump(include={"prefix", "variant", *COSTS}, exclude_defaults=True)
        details = ", ".join(f"{name} {item}" for name, item in fields.items())
        name = (
            self.formula
            if self.scheme == "formula"
            else " of ".join(filter(None, [self.scheme, self.formula]))
        )
        return f"{name} ({details})" if details else name
