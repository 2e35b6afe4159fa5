"""Opens the file of accounts that ACCOUNTS_URL names."""

from pathlib import Path

from sparekey.core.errors import Problem
from sparekey.stores.files import preset
from sparekey.stores.files.password_file import PasswordFile
from sparekey.stores.files.potato import PotatoFile
from sparekey.stores.protocol import StoreOptions


def open_store(options: StoreOptions) -> PotatoFile | PasswordFile:
    """Returns the store for the file, by ACCOUNTS_KIND and ACCOUNTS_PRESET."""
    settings = options.settings
    path = Path((settings.accounts_url or "").removeprefix("file://"))
    if settings.accounts_kind == "potato":
        return PotatoFile(path, options)
    if not (settings.accounts_kind or settings.accounts_preset):
        raise Problem("ACCOUNTS_URL names a file, which needs ACCOUNTS_KIND too. `sparekey attach` finds it.")
    return PasswordFile(path, preset.load(settings.accounts_kind, settings.accounts_preset), options)
