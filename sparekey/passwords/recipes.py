"""How an app makes its hashes: what it first does to the password, and then the scheme and its cost."""

import hmac
import unicodedata
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from sparekey.passwords import algorithms as a
from sparekey.passwords import formats
from sparekey.passwords.algorithms import to_base64
from sparekey.passwords.writers import WRITERS

Pepper = Literal["append", "prepend", "hmac_sha512"]

_COSTS = ("cost", "memory_kib", "block_size", "lanes")


class Data(BaseModel):
    """The base of a preset's models, which are frozen and refuse unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


class Preparation(Data):
    """What an app does to a password before hashing it: trimming, normalising, escaping and peppering."""

    trim: bool = False
    normalize: Literal["NFC", "NFD", "NFKC", "NFKD"] | None = None
    escape_quotes: bool = False
    pepper: Pepper | None = None
    pepper_optional: bool = False
    pepper_check: str | None = None

    def apply(self, password: str, pepper: str | None) -> str:
        """Returns the text that the app would hash for this password."""
        text = password.strip() if self.trim and not self.escape_quotes else password
        text = unicodedata.normalize(self.normalize, text) if self.normalize else text
        if self.escape_quotes:  # That is PHP, whose trim knows no other spaces.
            text = formats.as_wordpress_takes_it(text) if self.trim else formats.with_slashes(text)
        if not (pepper and self.pepper):
            return text
        if self.pepper == "hmac_sha512":
            return to_base64(hmac.digest(pepper.encode(), text.encode(), "sha512"))
        return text + pepper if self.pepper == "append" else pepper + text


def pepper_check(pepper: str) -> str:
    """Returns a fingerprint of the pepper: long enough to notice a wrong one, too short to reveal it."""
    return f"check-{a.pbkdf2('sha256', pepper, b'sparekey pepper', 10_000).hex()[:4]}"


class Recipe(Data):
    """A hash scheme with its variant and costs: all that is needed to hash a prepared password."""

    scheme: str
    prefix: str = ""
    variant: str = ""
    cost: int = Field(0, ge=0)  # Argon2's passes, scrypt's N, the exponent of bcrypt and phpass, or rounds.
    memory_kib: int = Field(0, ge=0)
    block_size: int = Field(0, ge=0)
    lanes: int = Field(0, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if (scheme := given.get("scheme")) not in WRITERS:
            raise ValueError(f"must be one of {', '.join(WRITERS)}; found {scheme or 'none'}")
        return WRITERS[scheme].defaults | given

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        costs = WRITERS[self.scheme].costs
        if self.cost not in costs:
            raise ValueError(f"for {self.scheme} must be {costs[0]} to {costs[-1]}; found {self.cost}")
        return self

    @classmethod
    def of(cls, stored: formats.Hash) -> Self | None:
        """Returns the recipe that makes hashes like this one, or None if we cannot write its format."""
        if (scheme := stored.format.scheme) is None:
            return None
        fields: dict[str, Any] = {
            name: text for name, text in stored.parts.groupdict().items() if text and name in cls.model_fields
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
    def family(self) -> tuple[str, str, str]:
        """The recipe without its costs. An app that reads one hash of a family reads them all.

        ASP.NET reads each of its variants, so they are one family.
        """
        return self.scheme, self.prefix, "" if self.scheme == "aspnet" else self.variant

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
            update={name: max(getattr(self, name), getattr(other, name)) for name in _COSTS}
        )
        if both.memory_kib:
            return both if both.work * 1024 <= a.MAX_MEMORY_PASSES else other
        return (
            both
            if not both.block_size or a.scrypt_is_affordable(both.cost, both.block_size, both.lanes)
            else other
        )

    def make(self, password: str) -> str:
        return self.prefix + WRITERS[self.scheme].write(password, self)

    def __str__(self) -> str:
        fields = self.model_dump(exclude={"scheme"}, exclude_defaults=True)
        details = ", ".join(f"{name} {item}" for name, item in fields.items())
        return f"{self.scheme} ({details})" if details else self.scheme
