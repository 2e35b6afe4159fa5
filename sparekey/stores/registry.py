"""Opens the store that ACCOUNTS_URL names."""

import pkgutil
from collections.abc import Callable

from sparekey.core.errors import Problem
from sparekey.storage.urls import start_of
from sparekey.stores.own.store import OwnStore
from sparekey.stores.protocol import AccountStore, StoreOptions

# By the start of the URL: a class or function that takes `StoreOptions` and returns the store.
# Each is imported only when it is used, so a store may need a library that is not installed.
STORES = {
    "sqlite:///": "sparekey.stores.sql.factory:open_store",
    "postgresql://": "sparekey.stores.sql.factory:open_store",
    "postgres://": "sparekey.stores.sql.factory:open_store",
    "mysql://": "sparekey.stores.sql.factory:open_store",
    "mariadb://": "sparekey.stores.sql.factory:open_store",
    "file://": "sparekey.stores.files.potato:open_store",
}


def open_store(options: StoreOptions) -> AccountStore:
    """Returns the app's store, or our own if ACCOUNTS_URL is not set."""
    if (url := options.settings.accounts_url) is None:
        return OwnStore(options)
    if "://" not in url and options.settings.accounts_kind == "potato":
        url = f"file://{url}"
    for start, name in STORES.items():
        if url.startswith(start):
            opener: Callable[[StoreOptions], AccountStore] = pkgutil.resolve_name(name)
            return opener(options)
    raise Problem(f"Expected ACCOUNTS_URL to start with {', '.join(STORES)}; found {start_of(url)}.")
