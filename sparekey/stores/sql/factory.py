"""Builds the store for an app's database, from its preset and the settings."""

from sparekey.core.errors import Problem
from sparekey.passwords import formats, schemes
from sparekey.storage import Database
from sparekey.stores import presets
from sparekey.stores.presets.model import Preset
from sparekey.stores.protocol import StoreOptions
from sparekey.stores.sql import potato
from sparekey.stores.sql.database import connect
from sparekey.stores.sql.rpodder import RpodderStore
from sparekey.stores.sql.store import AttachedStore
from sparekey.stores.sql.stored_hashes import StoredHashes
from sparekey.stores.sql.tables import Tables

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
        return attach(db, preset, options)
    except BaseException:
        db.close()
        raise


def attach(db: Database, preset: Preset, options: StoreOptions) -> AttachedStore:
    """Returns the store for a database that is open. It writes no weaker hash than the app's own."""
    settings, tables = options.settings, Tables(db, preset.table)
    column = tables.mapped(preset)["password_hash"]
    name = settings.accounts_hash_scheme or next((recipe.scheme for recipe in preset.hashes), None)
    tag = formats.CRUDAUTH_TAG if name == "crudauth" else ""
    stored = StoredHashes.sample(db, column, tables.where(preset, column.table), tag)
    recipe = schemes.named(name, None, next((each for each in preset.hashes if each.scheme == name), None))
    recipe = schemes.named(name, settings.accounts_hash_cost, stored.raised(recipe))
    scheme = schemes.by_recipe(recipe, preset.password, settings.accounts_pepper)
    if settings.accounts_strict and (fault := stored.fault(recipe)):
        raise Problem(f"{fault} Run `sparekey attach` again.")
    return _STORES.get(preset.name, AttachedStore)(tables, preset, scheme, stored, options)
