"""Choosing the recipe, and proving it on an account whose password the operator knows."""

from collections.abc import Iterator
from typing import NamedTuple, get_args

from sparekey.core.errors import Problem
from sparekey.passwords import formats, schemes
from sparekey.passwords.recipes import Pepper, Preparation, Recipe, pepper_check
from sparekey.stores.presets.model import Preset
from sparekey.stores.sql.stored_hashes import StoredHashes


class Choice(NamedTuple):
    """The way of hashing that `attach` has chosen for an app."""

    recipe: Recipe
    preparation: Preparation
    doubt: str | None = None  # Why it must not be used without a proof.


def by_hashes(preset: Preset, stored: StoredHashes, pepper: str | None) -> Choice:
    """Chooses a recipe by the stored hashes: the preset's if they use one, or else their likeliest."""
    if not (families := stored.families()):
        what = "only hashes that Sparekey does not write" if stored.unknown else "no password"
        advice = "Sign in to the app once, or make an account there"
        raise Problem(f"`{preset.table}` holds {what}, so there is nothing to compare with. {advice}.")
    usual = {recipe.family: recipe for recipe in reversed(preset.hashes)}
    known = next((usual[each.family] for each in families if each.family in usual), None)
    recipe, doubt = known or families[0], None
    if preset.password.pepper or pepper:
        doubt = "The hashes do not show whether a pepper went into them, or which."
    elif not known and len(families) > 1:
        doubt = f"The hashes are of several kinds: {' and '.join(map(str, families[:3]))}."
    elif not known and recipe.scheme in ("bcrypt", "argon2id") and not recipe.prefix:
        doubt = f"The hashes look like {recipe.scheme}, as they also would with a pepper or a digest inside."
    return Choice(stored.raised(recipe), preset.password, doubt)


def by_proof(
    preset: Preset, choice: Choice, stored_hash: str, password: str, pepper: str | None
) -> Choice | None:
    """Returns the recipe and preparation that turn this password into this hash, or None if none does."""
    if (parsed := formats.usable(stored_hash)) is None or (theirs := Recipe.of(parsed)) is None:
        raise Problem(
            "That account's hash is of no format that Sparekey writes. Sign in as it once, or name another."
        )
    is_usual = {choice.recipe.family, theirs.family} <= {recipe.family for recipe in preset.hashes}
    tagged = formats.usable(formats.CRUDAUTH_TAG + stored_hash)
    tried = set()
    for preparation, secret in _preparations(preset, pepper):
        for each in filter(None, [parsed, tagged] if preset.name != "crudauth" else [tagged or parsed]):
            recipe = Recipe.of(each) or theirs
            prepared = schemes.by_recipe(recipe, preparation, secret).prepare(password)
            if (prepared, recipe) not in tried and each.matches(prepared):
                checked = preparation.model_copy(update={"pepper_check": secret and pepper_check(secret)})
                return Choice(choice.recipe if is_usual and each is parsed else recipe, checked)
            tried.add((prepared, recipe))
    return None


def _preparations(preset: Preset, pepper: str | None) -> Iterator[tuple[Preparation, str | None]]:
    usual = preset.password.model_copy(update={"pepper_optional": False, "pepper_check": None})
    if usual.pepper and pepper:
        yield usual, pepper
    if not usual.pepper or preset.password.pepper_optional:
        yield usual.model_copy(update={"pepper": None}), None
    forms = (None, "NFC", "NFKC", "NFKD", "NFD")
    for form in forms if not preset.hashes else ():
        yield Preparation.model_validate({"normalize": form}), None
    for mixing in get_args(Pepper) if pepper else ():
        for form in ("NFKD", *forms) if mixing == "hmac_sha512" else forms:  # As Flask-Security does.
            yield usual.model_copy(update={"pepper": mixing, "normalize": form}), pepper
