"""How a store joins the contract suite: `tests/stores/KIND/contract.py` lists its `CASES`."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from sparekey.stores.abilities import (
    CanActivate,
    CanChangeAddress,
    CanCompareHashes,
    CanDelete,
    CanLockOut,
    CanPromote,
    CanRegister,
)

ABILITIES = {CanRegister, CanActivate, CanPromote, CanDelete, CanChangeAddress, CanLockOut, CanCompareHashes}


@dataclass(frozen=True, eq=False)
class StoreCase:
    """One store on one real part, with the ways in which it may differ from the others.

    `start(request, folder)` is a generator, like a fixture. It starts the part, yields `(services, add)`
    once for the whole suite, and then stops the part. The suite closes `services`. `add(name, email)`
    makes an active account with a password by the app's own means, or returns False if the name is taken.
    """

    id: str
    start: Callable
    lacks: Collection[type] = frozenset(ABILITIES)
    slow: bool = False  # True for one that needs a server.
    finds_any_case: bool = False  # `by_name("ADA")` finds `ada`.
    allows_twins: bool = True  # The app lets `ADA` and `ada` both exist.
    has_addresses: bool = True  # If not, `add` ignores its `email`.
    ascii_addresses: bool = False  # The app can hold no other, as in LDAP's `mail`.
    ascii_names: bool = False
    stamps_passwords: bool = True  # The stamp changes with the password. Only a RemoteStore's need not.
