"""Opens the store that ACCOUNTS_URL names."""

import pkgutil
from collections.abc import Callable

from sparekey.core.errors import Problem
from sparekey.storage.urls import start_of
from sparekey.stores.attaching import Attachment, AttachRequest
from sparekey.stores.own.store import OwnStore
from sparekey.stores.protocol import AccountStore, StoreOptions

SQL = "sparekey.stores.sql.factory:open_store"
# By the start of the URL: a class or function that takes `StoreOptions` and returns the store.
# Each is imported only when it is used, so a store may need a library that is not installed.
STORES = {
    "sqlite:///": SQL,
    "postgresql://": SQL,
    "postgres://": SQL,
    "mysql://": SQL,
    "mariadb://": SQL,
    "file://": "sparekey.stores.files.factory:open_store",
    "ldap://": "sparekey.stores.ldap.store:open_store",
    "ldaps://": "sparekey.stores.ldap.store:open_store",
    "http://": "sparekey.stores.api.store:open_store",
    "https://": "sparekey.stores.api.store:open_store",
    "command://": "sparekey.stores.command.store:open_store",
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


def attach(start: str, request: AttachRequest) -> Attachment:
    """Runs the `attach.py` that stands beside the store whose URLs have this start."""
    folder = STORES[start].rpartition(".")[0]
    attacher: Callable[[AttachRequest], Attachment] = pkgutil.resolve_name(f"{folder}.attach:attach")
    return attacher(request)
