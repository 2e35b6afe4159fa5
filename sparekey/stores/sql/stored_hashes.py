"""Compares the hashes that an app has stored with the one that we would write."""

from collections import Counter
from collections.abc import Iterable

import sqlalchemy as sa

from sparekey.core.account import SSO_ONLY
from sparekey.passwords import formats
from sparekey.passwords.recipes import Recipe
from sparekey.storage import Database
from sparekey.stores.sql.tables import Column, Condition

SAMPLE = 1000  # Rows from each end of the table, so that start-up stays quick at any size.


def as_text(stored: object) -> str:
    """Returns a stored hash as text without outer spaces, whether the column gave text, bytes or NULL."""
    return (stored.decode("latin-1") if isinstance(stored, bytes) else str(stored or "")).strip()


class StoredHashes:
    """A count of an app's hashes by the recipe that made them."""

    def __init__(self, stored: Iterable[object], tag: str = "") -> None:
        self.recipes = Counter[Recipe]()
        self.unknown = 0  # Hashes that are unreadable, too costly, or of a format that we do not write.
        kinds, forms = Counter[str](), Counter[bool]()
        for item in stored:
            if (text := as_text(item)) and not text.startswith(SSO_ONLY):
                kinds[(tag and formats.hash_kind_of(tag + text)) or formats.hash_kind_of(text)] += 1
                forms[isinstance(item, bytes)] += 1
        self.are_bytes = forms[True] > forms[False]
        for kind, count in kinds.items():
            if (parsed := formats.parse(kind)) and (recipe := Recipe.of(parsed)):
                self.recipes[recipe] += count
            else:
                self.unknown += count

    @classmethod
    def sample(cls, db: Database, column: Column, where: list[Condition], tag: str) -> "StoredHashes":
        """Counts the hashes in the table's first and last rows."""
        keys = list(column.table.primary_key)
        filled = (
            sa.select(sa.type_coerce(column, sa.types.NULLTYPE))
            .where(column.is_not(None), *where)
            .limit(SAMPLE)
        )
        found = [row[0] for row in db.rows(filled.order_by(*keys))]
        if len(found) == SAMPLE and keys:
            found += [row[0] for row in db.rows(filled.order_by(*(key.desc() for key in keys)))]
        return cls(found, tag)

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

    def fault(self, recipe: Recipe) -> str | None:
        """Returns a message if the app may not read this recipe's hashes, or has stronger ones."""
        if not self.count(recipe) and (self.recipes or self.unknown):
            found = " and ".join(map(str, self.families()[:3])) or "in a format that Sparekey does not write"
            return (
                f"Sparekey would write {recipe}, but the app's hashes are {found}, so it may not read ours."
            )
        if (raised := self.raised(recipe)) != recipe:
            return f"Sparekey would write {recipe}, which is weaker than the app's {raised}."
        return None

    def doubt(self, recipe: Recipe) -> str | None:
        """Returns a warning if more of the hashes are of another family that ranks at least as high."""
        for other in self.families():
            if other.rank >= recipe.rank and self.count(other) > self.count(recipe) > 0:
                return f"Sparekey writes {recipe}, but more of the app's hashes are {other}."
        return None
