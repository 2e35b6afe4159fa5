"""Chooses the recipe, and proves or learns it on an account whose password the operator knows."""

import re
import time
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import sqlalchemy as sa

from sparekey.core.account import Account
from sparekey.core.errors import Problem
from sparekey.passwords import formats, schemes
from sparekey.passwords.codec import Codec, LaidOutHash, recipe_of
from sparekey.passwords.learning.salts import Cell
from sparekey.passwords.learning.search import Search, Secret, written_with
from sparekey.passwords.recipes import Preparation, Recipe, pepper_check
from sparekey.stores.presets.model import Preset, Setting
from sparekey.stores.sql import naming
from sparekey.stores.sql.store import AttachedStore
from sparekey.stores.sql.stored_hashes import StoredHashes
from sparekey.stores.sql.tables import Column, is_unique

SEARCH_SECONDS = 25  # With the last try and the rest of `attach`, it ends within 30.

_FORMS: tuple[Literal["NFC", "NFKC", "NFKD", "NFD"] | None, ...] = (None, "NFC", "NFKC", "NFKD", "NFD")
# Such a column may go into the hash, but the app needs it for something else too.
_HAS_ANOTHER_USE = r".*(id|token|key|secret|code|name|mail|login|rands|at|date|time|unix|stamp|created.*)"
_NAMES_A_HASH = re.compile(
    rb"\W?(pbkdf2|bcrypt|scrypt|argon2|s?sha-?\d+|md5|hmac)[\w$:=,.+ -]{0,60}", re.IGNORECASE
)


class Choice(NamedTuple):
    """A recipe and a preparation, as far as `attach` has worked them out."""

    recipe: Recipe
    preparation: Preparation
    doubt: str | None = None  # Why it must not be used without a proof.
    pepper: str | None = None
    pepper_in: Setting | None = None


Peppers = Sequence[tuple[Setting | None, str]]  # Each with where the app keeps it, unless it was given.


def by_hashes(preset: Preset, stored: StoredHashes, pepper: str | None) -> Choice:
    """Returns the preset's recipe that the app uses, or else that of its hashes."""
    if not (families := stored.families()):
        if not stored.unknown:
            raise Problem(
                f"`{preset.table}` holds no password to compare with. Make an account in the app first."
            )
        unknown = (
            f"The hashes in `{preset.table}` are of no format that Sparekey knows, but it can learn one."
        )
        stand_in = next(iter(preset.hashes), Recipe(scheme="bcrypt"))
        return Choice(stand_in, preset.password, unknown, pepper, preset.pepper_in)
    usual = {recipe.family: recipe for recipe in reversed(preset.hashes)}
    known = next((usual[each.family] for each in families if each.family in usual), None)
    recipe = known or families[0]
    doubt: str | None = None
    is_outnumbered = any(
        each.family not in usual and stored.count(each) >= stored.count(recipe) for each in families
    )
    if (preset.password.pepper or pepper) and not preset.pepper_in:
        doubt = "The hashes do not show whether a pepper went into them, or which."
    elif (len(families) > 1 and is_outnumbered) or stored.unknown > stored.count(recipe):
        kinds = [*map(str, families[:3]), *["one that Sparekey does not know"] * bool(stored.unknown)]
        doubt = f"The hashes are of several kinds: {' and '.join(kinds)}."
    elif not known and recipe.scheme in ("bcrypt", "argon2id") and not recipe.prefix:
        doubt = f"The hashes look like {recipe.scheme}, as they also would with a pepper or a digest inside."
    return Choice(stored.raised(recipe), preset.password, doubt, pepper, preset.pepper_in)


class Proof:
    """The proof on one account."""

    def __init__(self, store: AttachedStore, preset: Preset, account: Account, password: str) -> None:
        self._preset, self._password = preset, password
        self._deadline = time.monotonic() + SEARCH_SECONDS
        self._hash = account.password_hash
        self._row = list(_cells(store, account))
        self._stored = store.row_of(account, [store.cells.hash])[0] or b""
        others = [store.cells.split(each)[0] for each in store.cells.sample()]
        self.search = Search(
            self._stored, self._row, [each if isinstance(each, bytes) else each.encode() for each in others]
        )

    def run(self, choice: Choice, peppers: Peppers, progress: Callable[[int], None]) -> Choice | None:
        """Returns what leads from the password to the hash, or None if nothing that was tried does."""
        for setting, pepper in [
            *peppers[:1],
            *[(None, None)] * (not peppers or bool(peppers[0][0])),
            *peppers[1:],
        ]:
            if found := self._by_a_known_recipe(choice, pepper):
                return found._replace(pepper_in=setting if found.pepper else None)
        forms = {
            unicodedata.normalize(form, self._password) if form else self._password: form
            for form in _FORMS[::-1]
        }
        places = {pepper: setting for setting, pepper in peppers}
        secrets = [
            Secret(text, pepper, (1 if form is None else 0.2) * (0.3 if places.get(pepper or "") else 1))
            for text, form in forms.items()
            for pepper in (None, *places)
        ]
        if (learned := self.search.run(secrets, self._deadline, progress)) is None:
            return None
        recipe, (text, pepper, _) = learned
        pepper = pepper if "pepper" in recipe.parsed_formula.variables else None
        preparation = Preparation.model_validate({"normalize": forms[text], "pepper": pepper and "formula"})
        return _checked(Choice(recipe, preparation, None, pepper, places.get(pepper or "")))

    def _by_a_known_recipe(self, choice: Choice, pepper: str | None) -> Choice | None:
        """Tries the preset's recipes and the formats that name themselves, with each usual preparation."""
        preset, row = self._preset, {cell.column: cell.value for cell in self._row}
        parsed = Codec(preset.hashes, pepper).read(self._hash, row)
        tagged = formats.usable(formats.CRUDAUTH_TAG + self._hash)
        tried = set()
        for preparation, secret in _preparations(preset, pepper):
            for each in [tagged or parsed] if preset.name == "crudauth" else [parsed, tagged]:
                if each is None or (recipe := recipe_of(each)) is None or time.monotonic() > self._deadline:
                    continue
                secret = pepper if "pepper" in recipe.formula else secret
                prepared = schemes.by_recipe(recipe, preparation, secret).prepare(self._password)
                if (prepared, recipe) not in tried and each.matches(prepared):
                    families = {each.family for each in preset.hashes}
                    if {choice.recipe.family, recipe.family} <= families and each is parsed:
                        recipe = choice.recipe
                    elif not isinstance(each, LaidOutHash) and each is parsed:
                        recipe = recipe.model_copy(update={"columns": written_with(self._row, recipe.cost)})
                    return _checked(Choice(recipe, preparation, None, secret))
                tried.add((prepared, recipe))
        return None


def _checked(choice: Choice) -> Choice:
    """Adds the fingerprint by which start-up notices another pepper."""
    check = choice.pepper and pepper_check(choice.pepper)
    return choice._replace(preparation=choice.preparation.model_copy(update={"pepper_check": check}))


def _preparations(preset: Preset, pepper: str | None) -> Iterator[tuple[Preparation, str | None]]:
    """Yields each way in which the app may prepare a password, with its pepper, the likeliest first."""
    usual = preset.password.model_copy(update={"pepper_optional": False, "pepper_check": None})
    if usual.pepper and pepper:
        yield usual, pepper
    if not usual.pepper or preset.password.pepper_optional:
        yield usual.model_copy(update={"pepper": None}), None
    for form in _FORMS if not preset.hashes else ():
        yield Preparation.model_validate({"normalize": form}), None
    for mixing in ("append", "prepend", "hmac_sha512") if pepper else ():
        for form in ("NFKD", *_FORMS) if mixing == "hmac_sha512" else _FORMS:  # As Flask-Security does.
            yield usual.model_copy(update={"pepper": mixing, "normalize": form}), pepper


def _cells(store: AttachedStore, account: Account) -> Iterator[Cell]:
    """Yields the account's other cells that may have gone into its hash, or that may name its algorithm."""
    stored = store.cells.hash
    may_share_it = bool(store.cells.other_hashes())  # Then a fresh salt could break those.
    tables = dict.fromkeys([stored.table, store.tables.users])
    columns = [
        c for table in tables for c in table.c if c is not stored and not isinstance(c.type, sa.Boolean)
    ]
    for column, value in zip(columns, store.row_of(account, columns), strict=True):
        is_free = column not in store.columns.values() and not column.primary_key and not column.foreign_keys
        names_it = is_free and column.table is stored.table and _names_the_hash(column, value or b"")
        if value and len(value) <= 512 and (len(value) > 1 or names_it or not is_free):
            is_likely = is_free and naming.is_named(column.name, naming.SALT)
            is_salt = is_likely or (is_free and len(value) >= 6 and _has_no_other_use(column))
            is_bare = column.table is stored.table or column.name not in stored.table.c
            name = column.name if is_bare else f"{column.table.name}.{column.name}"
            yield Cell(name, value, is_salt and not may_share_it, is_likely, names_it)


def _names_the_hash(column: Column, value: bytes) -> bool:
    return naming.is_named(column.name, f"{naming.ALGORITHM}|{naming.COST}") or bool(
        _NAMES_A_HASH.fullmatch(value)
    )


def _has_no_other_use(column: Column) -> bool:
    is_text = not isinstance(column.type, sa.DateTime | sa.Date | sa.Integer | sa.Uuid)
    return is_text and not is_unique(column) and not naming.is_named(column.name, _HAS_ANOTHER_USE)
