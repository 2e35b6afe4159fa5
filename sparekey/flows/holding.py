"""How a flow keeps an account to itself while it calls the store.

A local store is called inside our transaction. A remote one may take seconds, so it is called under the
account's lease, and the flow opens a transaction only to record what came of it.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from sparekey.services import Services
from sparekey.storage.engine import CHUNK

REMOTE_CHUNK = 16  # Accounts of a remote store that are held at once, while their owners may have to wait.


def chunk_size(services: Services) -> int:
    """Returns how many accounts long work should hold at a time."""
    return REMOTE_CHUNK if services.accounts.is_remote else CHUNK


@contextmanager
def holding(services: Services, account_ids: Collection[str]) -> Iterator[None]:
    """Keeps other flows from changing these accounts during the block, in which the store may be called.

    For a local store the block is one transaction, which every `db.write()` in it joins.
    """
    if services.accounts.is_remote:
        with leasing(services, account_ids):
            yield
    else:
        with writing(services, account_ids):
            yield


@contextmanager
def leasing(services: Services, account_ids: Collection[str]) -> Iterator[None]:
    """Holds the accounts if their store is remote, and else does nothing. The block may take long."""
    with services.leases.holding(f"account {key}" for key in account_ids if services.accounts.is_remote):
        yield


@contextmanager
def writing(services: Services, account_ids: Collection[str]) -> Iterator[None]:
    """Opens a transaction, or joins the open one, and locks the accounts. No remote store is called in it."""
    with services.db.write():
        services.db.lock(account_ids)
        yield
