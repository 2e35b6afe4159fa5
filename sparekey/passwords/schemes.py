"""The hashes that we write: our own, and the one that an app's login reads."""

import secrets
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial

from argon2.exceptions import Argon2Error
from pydantic import ValidationError

from sparekey.core.errors import Problem
from sparekey.passwords import algorithms, formats
from sparekey.passwords.codec import Codec, Row, StoredHash
from sparekey.passwords.recipes import Preparation, Recipe, pepper_check
from sparekey.passwords.writers import WRITERS


@dataclass(frozen=True)
class Scheme:
    """How one store hashes passwords: a recipe, and the preparation that comes before it."""

    recipe: Recipe
    prepare: Callable[[str], str] = field(repr=False)
    own: bool = False  # True for our own store, which upgrades old hashes at sign-in.
    max_bytes: int | None = None
    trims: bool = False
    peppered: bool = False
    codec: Codec = field(default_factory=Codec, repr=False)

    def make(self, password: str, row: Row | None = None) -> str:
        return self.codec.make(self.recipe, self.prepare(password), row or {})

    def forms(self, password: str, stored: StoredHash) -> list[str]:
        """Returns the forms of the password to try against a hash: the prepared one, then the typed one.

        An older hash may have been made from the typed one. With a pepper, only the prepared one is tried.
        """
        prepare = (self.own and isinstance(stored, formats.Hash) and stored.format.normal) or self.prepare
        return list(dict.fromkeys([prepare(password), *([] if self.peppered else [password])]))

    def most_forms(self, password: str) -> int:
        """Returns the most forms of this password that `forms` can give, whatever the stored hash."""
        normal = unicodedata.normalize("NFKC", password), formats.as_wordpress_takes_it(password)
        return 1 if self.peppered or {self.prepare(password), *normal[: 1 + self.own]} == {password} else 2

    @property
    def tag(self) -> str:
        """The prefix by which we mark CRUDAuth's hashes, or "" for other schemes. The app never sees it."""
        return formats.CRUDAUTH_TAG if self.recipe.scheme == "crudauth" else ""

    @cached_property
    def sample(self) -> str:
        """A hash of a random password, which shows what this scheme writes."""
        with suppress(ValueError, KeyError, Argon2Error):
            if self.codec.read(made := self.make(secrets.token_urlsafe())):
                return made
        raise Problem(f"No hash can be made and read back as {self.recipe}. Check the preset's `hashes`.")

    @cached_property
    def kind(self) -> Hashable:
        """The kind of the hashes that this scheme writes."""
        return (sample := self.codec.read(self.sample)) and sample.kind

    def unmatchable(self) -> str:
        """Returns a hash that no password matches.

        Unlike an empty one, it does not mark the account as SSO-only.
        """
        sample = None if self.codec.is_packed else formats.parse(self.sample)
        return sample.scrambled() if sample else self.make(secrets.token_urlsafe())


def own(memory_kib: int, passes: int, lanes: int) -> Scheme:
    """Returns the Argon2id scheme of our own store."""
    if memory_kib * 1024 * passes > algorithms.MAX_MEMORY_PASSES:
        raise Problem("ARGON2_MEMORY_KIB times ARGON2_TIME_COST must not pass 2 GiB. Lower one of them.")
    recipe = Recipe(scheme="argon2id", memory_kib=memory_kib, cost=passes, lanes=lanes)
    return Scheme(recipe, partial(unicodedata.normalize, "NFC"), own=True)


def foreign(name: str | None, cost: int | None = None) -> Scheme:
    """Returns the named scheme of an app, with no pepper and no preparation beyond the scheme's own."""
    return by_recipe(named(name, cost), Preparation())


def named(name: str | None, cost: int | None, base: Recipe | None = None) -> Recipe:
    """Returns the recipe that ACCOUNTS_HASH_SCHEME and ACCOUNTS_HASH_COST ask for, starting from `base`."""
    try:
        fields = (base.model_dump() if base else {"scheme": name}) | ({"cost": cost} if cost else {})
        return Recipe.model_validate(fields)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise Problem(f"ACCOUNTS_HASH_{'COST' if name in WRITERS else 'SCHEME'} {reason}.") from None


def by_recipe(
    recipe: Recipe, preparation: Preparation, pepper: str | None = None, others: Sequence[Recipe] = ()
) -> Scheme:
    """Returns an app's scheme, which writes by `recipe` and reads `others` too.

    It raises Problem if the pepper is missing, unwanted or not the proved one.
    """
    if not recipe.affordable:
        raise Problem(
            f"A hash of {recipe} costs more than Sparekey's limit. Lower it in the preset's `hashes`."
        )
    if "pepper" in recipe.parsed_formula.variables and not preparation.pepper:
        preparation = preparation.model_copy(update={"pepper": "formula"})
    _check_pepper(preparation, pepper)
    if recipe.scheme in ("crudauth", "better_auth") and not preparation.normalize:
        preparation = preparation.model_copy(update={"normalize": "NFKC"})
    most = None if pepper and preparation.pepper == "hmac_sha512" else WRITERS[recipe.scheme].max_bytes
    if most and pepper and preparation.pepper == "prepend":
        most = max(1, most - len(pepper.encode()))
    if most and recipe.formula:  # It may make a digest of the password, or add a salt to it.
        short, long = (len(recipe.measure(b"p" * length).result) for length in (0, 3))
        most = None if short == long else max(1, (most - short) * 3 // (long - short))
    prepare, codec = partial(preparation.apply, pepper=pepper), Codec([*others, recipe], pepper)
    return Scheme(recipe, prepare, max_bytes=most, trims=preparation.trim, peppered=bool(pepper), codec=codec)


def _check_pepper(preparation: Preparation, pepper: str | None) -> None:
    if pepper and not preparation.pepper:
        raise Problem("ACCOUNTS_PEPPER is set, but the preset uses none. Unset it, or run `sparekey attach`.")
    if preparation.pepper and not (pepper or preparation.pepper_optional):
        raise Problem("This app mixes a secret into its hashes. Set SPAREKEY_ACCOUNTS_PEPPER to it.")
    if pepper and preparation.pepper_check not in (None, pepper_check(pepper)):
        raise Problem("ACCOUNTS_PEPPER is not the one that was proved. Correct it, or run `sparekey attach`.")
