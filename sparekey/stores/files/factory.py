"""Opens the file of accounts that ACCOUNTS_URL names."""

from sparekey.stores.files.potato import open_store

__all__ = ["open_store"]
