"""Joins the recovery addresses in our database to the accounts that a store gives."""

import math
from collections.abc import Collection, Iterable
from itertools import chain

from sparekey.core import addresses
from sparekey.core.account import Account, Contact
from sparekey.services import ShimServices

_ANY_ID = "0"  # The store is asked for it in place of none, so that its load shows nothing.


def with_recovery(
    services: ShimServices, accounts: Iterable[Account], distrust_since: float = math.inf
) -> dict[str, Account]:
    """Returns the accounts by id, each with its recovery address, if it has one, as its main contact.

    What the password's holder did after `distrust_since` is disregarded. The results are for
    choosing where mail goes, and not for writing to the store.
    """
    found = {account.id: account for account in accounts}
    if services.settings.recovery_addresses:
        for key, kept in services.recovery_addresses.of(found.values(), distrust_since).items():
            found[key] = _reached_first_at(found[key], kept.contact)
    return found


def one_with_recovery(services: ShimServices, account: Account) -> Account:
    return with_recovery(services, [account])[account.id]


def find_accounts(
    services: ShimServices, typed: Collection[str], *, by_name_too: bool
) -> dict[str, list[Account]]:
    """Finds the accounts that the public means by each address, recovery address or username.

    It runs the same queries whatever it finds.
    """
    store, asked = services.accounts, [text for text in typed if "@" in text]
    with store.as_asked(typed):
        found = (store.by_loose_names_or_addresses if by_name_too else store.by_addresses)(typed)
        if not (typed and services.settings.recovery_addresses):
            return found
        owners = store.by_ids(services.recovery_addresses.owners(asked) or [_ANY_ID]) if asked else {}
    accounts = with_recovery(services, chain(owners.values(), *found.values()))
    by_address: dict[str, list[Account]] = {}
    for account in (accounts[key] for key in owners):
        by_address.setdefault(addresses.key(account.email or ""), []).append(account)
    for text in asked:
        found[text] = found.get(text, []) + by_address.get(addresses.key(text), [])
    return {text: list({a.id: accounts[a.id] for a in each}.values()) for text, each in found.items()}


def _reached_first_at(account: Account, recovery: Contact) -> Account:
    """Puts the contact before the account's own. One that the store has as well stays the store's."""
    if addresses.key(recovery.address) in map(addresses.key, account.addresses):
        return account.reached_at(recovery.address)
    # The store's main address may get a link even if it is not proved, and that stays so in second place.
    own = (each._replace(proved=each.proved or not place) for place, each in enumerate(account.contacts))
    return account._replace(contacts=(recovery, *own))
