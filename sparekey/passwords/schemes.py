"""The hashes that we write: our own, and the one that an app's login reads."""

import secrets
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

from pydantic import ValidationError

from sparekey.core.errors import Problem
from sparekey.passwords import algorithms, formats
from sparekey.passwords.recipes import WRITERS, Preparation, Recipe, pepper_check


@dataclass(frozen=True)
class Scheme:
    recipe: Recipe
    prepare: Callable[[str], str] = field(repr=False)
    own: bool = False  # our own store replaces old hashes
    max_bytes: int | None = None
    trims: bool = False
    peppered: bool = False

    def make(self, password: str) -> str:
        return self.recipe.make(self.prepare(password))

    def forms(self, password: str, stored: formats.Hash) -> list[str]:
        """The prepared password, and then the typed one, over which an older hash may have been made."""
        prepare = (self.own and stored.format.normal) or self.prepare
        return list(dict.fromkeys([prepare(password), *([] if self.peppered else [password])]))

    def most_forms(self, password: str) -> int:
        """For any stored hash."""
        normal = unicodedata.normalize("NFKC", password), formats.as_wordpress_takes_it(password)
        return 1 if self.peppered or {self.prepare(password), *normal[: 1 + self.own]} == {password} else 2

    @property
    def tag(self) -> str:
        """What we put before such a hash to know it again. The app never sees it."""
        return formats.CRUDAUTH_TAG if self.recipe.scheme == "crudauth" else ""

    @cached_property
    def sample(self) -> formats.Hash:
        try:
            parsed = formats.usable(self.make(secrets.token_urlsafe()))
        except (ValueError, KeyError):
            parsed = None
        if parsed is None:
            raise Problem(f"No hash can be made and read back as {self.recipe}. Check the preset's `hashes`.")
        return parsed

    def unmatchable(self) -> str:
        """Stops a password from working without saying that the account signs in through SSO."""
        return self.sample.scrambled()


def own(memory_kib: int, passes: int, lanes: int) -> Scheme:
    if memory_kib * 1024 * passes > algorithms.MAX_MEMORY_PASSES:
        raise Problem("ARGON2_MEMORY_KIB times ARGON2_TIME_COST must not pass 2 GiB. Lower one of them.")
    recipe = Recipe(scheme="argon2id", memory_kib=memory_kib, cost=passes, lanes=lanes)
    return Scheme(recipe, partial(unicodedata.normalize, "NFC"), own=True)


def foreign(name: str | None, cost: int | None = None) -> Scheme:
    return by_recipe(named(name, cost), Preparation())


def named(name: str | None, cost: int | None, base: Recipe | None = None) -> Recipe:
    """What ACCOUNTS_HASH_SCHEME and ACCOUNTS_HASH_COST ask for."""
    try:
        fields = (base.model_dump() if base else {"scheme": name}) | ({"cost": cost} if cost else {})
        return Recipe.model_validate(fields)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise Problem(f"ACCOUNTS_HASH_{'COST' if name in WRITERS else 'SCHEME'} {reason}.") from None


def by_recipe(recipe: Recipe, preparation: Preparation, pepper: str | None = None) -> Scheme:
    _check_pepper(preparation, pepper)
    if recipe.scheme in ("crudauth", "better_auth") and not preparation.normalize:
        preparation = preparation.model_copy(update={"normalize": "NFKC"})
    most = None if pepper and preparation.pepper == "hmac_sha512" else WRITERS[recipe.scheme].max_bytes
    if most and pepper and preparation.pepper == "prepend":
        most = max(1, most - len(pepper.encode()))
    prepare = partial(preparation.apply, pepper=pepper)
    return Scheme(recipe, prepare, max_bytes=most, trims=preparation.trim, peppered=bool(pepper))


def _check_pepper(preparation: Preparation, pepper: str | None) -> None:
    if pepper and not preparation.pepper:
        raise Problem("ACCOUNTS_PEPPER is set, but the preset uses none. Unset it, or run `sparekey attach`.")
    if preparation.pepper and not (pepper or preparation.pepper_optional):
        raise Problem("This app mixes a secret into its hashes. Set SPAREKEY_ACCOUNTS_PEPPER to it.")
    if pepper and preparation.pepper_check not in (None, pepper_check(pepper)):
        raise Problem("ACCOUNTS_PEPPER is not the one that was proved. Correct it, or run `sparekey attach`.")
