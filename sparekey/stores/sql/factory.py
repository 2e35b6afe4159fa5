"""Builds the store for an app's database, from its preset and the settings."""

import sqlalchemy as sa

from sparekey.core.errors import Problem
from sparekey.passwords import formats, schemes
from sparekey.passwords.codec import Codec
from sparekey.storage import Database
from sparekey.stores import presets
from sparekey.stores.presets.model import Preset, Setting
from sparekey.stores.protocol import StoreOptions
from sparekey.stores.sql import potato
from sparekey.stores.sql.borrowing import BorrowingStore
from sparekey.stores.sql.database import connect
from sparekey.stores.sql.hash_cells import HashCells
from sparekey.stores.sql.rpodder import RpodderStore
from sparekey.stores.sql.store import AttachedStore
from sparekey.stores.sql.stored_hashes import StoredHashes
from sparekey.stores.sql.tables import Tables
from sparekey.stores.sql.values import decoded, raw

# The two apps whose password handling we replace need more than a preset can say.
_STORES: dict[str, type[AttachedStore]] = {"potato": potato.PotatoTable, "rpodder": RpodderStore}


def open_store(options: StoreOptions) -> AttachedStore:
    """Connects to ACCOUNTS_URL, and returns the store that the other ACCOUNTS_ settings describe."""
    settings, kind = options.settings, options.settings.accounts_kind
    if not (kind or settings.accounts_preset):
        raise Problem("SPAREKEY_ACCOUNTS_URL needs SPAREKEY_ACCOUNTS_KIND too. `sparekey attach` finds it.")
    preset = presets.load(kind, settings.accounts_preset)
    preset = presets.adjusted(preset, settings.accounts_table, settings.accounts_columns)
    create = options.create and kind == "potato"
    db = connect(settings.accounts_url or "", settings.accounts_password, create=create)
    try:
        if create and preset.table == presets.load(kind).table:
            potato.make_table(db, preset.table)
        if isinstance(store := attach(db, preset, options), BorrowingStore):
            store.require_credentials()
        return store
    except BaseException:
        db.close()
        raise


def attach(db: Database, preset: Preset, options: StoreOptions) -> AttachedStore:
    """Returns the store for a database that is open. It writes no weaker hash than the app's own."""
    settings, tables = options.settings, Tables(db, preset.table)
    if tables.has_rows(newer := preset.unless_filled):
        raise Problem(f"This version of the app keeps its accounts in `{newer}`. Attach that with --table.")
    name = settings.accounts_hash_scheme or next((recipe.scheme for recipe in preset.hashes), None)
    tag, codec = formats.CRUDAUTH_TAG if name == "crudauth" else "", Codec(preset.hashes)
    cells = HashCells(tables, preset, codec)
    stored = StoredHashes(cells.sample(), codec, tag)
    recipe = schemes.named(name, None, next((each for each in preset.hashes if each.scheme == name), None))
    recipe = schemes.named(name, settings.accounts_hash_cost, stored.raised(recipe))
    pepper = settings.accounts_pepper or pepper_in(tables, preset.pepper_in)
    scheme = schemes.by_recipe(recipe, preset.password, pepper, preset.hashes)
    if settings.accounts_strict and (fault := stored.misfit(recipe) or stored.weakening(recipe)):
        raise Problem(f"{fault} Run `sparekey attach` again.")
    return _class_for(preset)(tables, preset, scheme, stored, options)


def _class_for(preset: Preset) -> type[AttachedStore]:
    if not (preset.api and preset.api.borrow):
        return _STORES.get(preset.name, AttachedStore)
    if preset.name in _STORES:
        raise Problem(f"The {preset.name} store can borrow no requests. Remove `api` from the preset.")
    return BorrowingStore


def pepper_in(tables: Tables, setting: Setting | None) -> str | None:
    """Returns the pepper that the app keeps in its database, if the preset says where."""
    if setting is None:
        return None
    asked = sa.select(raw(tables.column(setting.column))).where(*tables.where(setting.where)).limit(2)
    if len(found := tables.db.rows(asked)) != 1 or not found[0][0]:
        raise Problem(f"Expected one pepper in `{setting.column}`; found {len(found)}. Set ACCOUNTS_PEPPER.")
    return str(decoded(found[0][0]))
