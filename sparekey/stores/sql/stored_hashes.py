"""Compares the hashes that an app has stored with the one that we would write."""

from collections import Counter
from collections.abc import Iterable

from sparekey.core.account import SSO_ONLY
from sparekey.passwords.codec import Codec, recipe_of
from sparekey.passwords.recipes import Recipe


class StoredHashes:
    """A count of an app's hashes by the recipe that made them."""

    def __init__(self, stored: Iterable[str], codec: Codec, tag: str = "") -> None:
        self.recipes = Counter[Recipe]()
        self.unknown = 0  # Hashes that are unreadable, too costly, or of a format that we do not write.
        for text in stored:
            if text and not text.startswith(SSO_ONLY):
                bare = text.removeprefix(tag)
                found = (codec.read(tag + bare) if tag else None) or codec.read(bare)
                if recipe := recipe_of(found):
                    self.recipes[recipe] += 1
                else:
                    self.unknown += 1

    def families(self) -> list[Recipe]:
        """Returns the costliest recipe of each family, with the one that the app likeliest uses now first."""
        costliest = {recipe.family: recipe for recipe in sorted(self.recipes, key=lambda each: each.work)}
        return sorted(costliest.values(), key=lambda each: (each.rank, self.count(each)), reverse=True)

    def count(self, like: Recipe) -> int:
        """Returns how many of the hashes are of this recipe's family."""
        return sum(count for recipe, count in self.recipes.items() if recipe.family == like.family)

    def raised(self, recipe: Recipe) -> Recipe:
        """Returns the recipe with its costs raised, so that it is no weaker than any hash of its family."""
        for stored in self.recipes:
            if stored.family == recipe.family and stored.variant == recipe.variant:
                recipe = recipe.at_least(stored)
        return recipe

    def misfit(self, recipe: Recipe) -> str | None:
        """Returns a message if the app may not read this recipe's hashes, since it has none like them."""
        if self.count(recipe) or not (self.recipes or self.unknown):
            return None
        found = " and ".join(map(str, self.families()[:3])) or "in a format that Sparekey does not write"
        return f"Sparekey would write {recipe}, but the app's hashes are {found}, so it may not read ours."

    def weakening(self, recipe: Recipe) -> str | None:
        """Returns a message if the app has stronger hashes of this recipe's family."""
        raised = self.raised(recipe)
        return (
            None
            if raised == recipe
            else f"Sparekey would write {recipe}, which is weaker than the app's {raised}."
        )

    def doubt(self, recipe: Recipe, *, of_any_rank: bool) -> str | None:
        """Returns a message if more of the hashes are unknown, or of another family that ranks as high."""
        ours, least = self.count(recipe), 0 if of_any_rank else recipe.rank
        more = [str(each) for each in self.families() if each.rank >= least and self.count(each) > ours]
        more += ["in a format that Sparekey does not write"] * (self.unknown > ours)
        if not (more and ours):
            return None
        return f"Sparekey writes {recipe}, but more of the app's hashes are {more[0]}."
