"""The hashes that an app has made, held against the one that we would write."""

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
    return (stored.decode("latin-1") if isinstance(stored, bytes) else str(stored or "")).strip()


class StoredHashes:
    def __init__(self, stored: Iterable[object], tag: str = "") -> None:
        self.recipes = Counter[Recipe]()
        self.unknown = 0  # Or too costly, or of a format that we do not write.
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
        """The costliest of each. The likeliest to be the app's present one comes first."""
        costliest = {recipe.family: recipe for recipe in sorted(self.recipes, key=lambda each: each.work)}
        return sorted(costliest.values(), key=lambda each: (each.rank, self.count(each)), reverse=True)

    def count(self, like: Recipe) -> int:
        return sum(count for recipe, count in self.recipes.items() if recipe.family == like.family)

    def raised(self, recipe: Recipe) -> Recipe:
        """No weaker than any hash of its family."""
        for stored in self.recipes:
            if stored.family == recipe.family and stored.variant == recipe.variant:
                recipe = recipe.at_least(stored)
        return recipe

    def fault(self, recipe: Recipe) -> str | None:
        """Why the app may not read what we would write, or would be weakened by it."""
        if not self.count(recipe) and (self.recipes or self.unknown):
            found = " and ".join(map(str, self.families()[:3])) or "in a format that Sparekey does not write"
            return (
                f"Sparekey would write {recipe}, but the app's hashes are {found}, so it may not read ours."
            )
        if (raised := self.raised(recipe)) != recipe:
            return f"Sparekey would write {recipe}, which is weaker than the app's {raised}."
        return None

    def doubt(self, recipe: Recipe) -> str | None:
        for other in self.families():
            if other.rank >= recipe.rank and self.count(other) > self.count(recipe) > 0:
                return f"Sparekey writes {recipe}, but more of the app's hashes are {other}."
        return None
