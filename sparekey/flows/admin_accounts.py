"""An admin adds, changes and removes accounts."""

from collections.abc import Callable

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core import addresses
from sparekey.core.account import Account, username_key
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.errors import Unsupported
from sparekey.core.links import Purpose
from sparekey.core.values import Origin, Refused, Value
from sparekey.flows import old_passwords
from sparekey.flows.activation import activate
from sparekey.flows.change_address import replace_address, sharing_warning
from sparekey.flows.outcomes import BadLink, Conflict, Done, NoSuchAccount, SignedIn
from sparekey.flows.registration import NAME_TAKEN, await_activation
from sparekey.flows.sign_in import open_session
from sparekey.services import Services
from sparekey.storage.deliveries import NewDelivery
from sparekey.storage.sessions import NOBODY
from sparekey.stores.abilities import (
    CanActivate,
    CanChangeAddress,
    CanDelete,
    CanPromote,
    CanRegister,
    NewAccount,
)
from sparekey.stores.protocol import NewPassword

LAST_ADMIN = Conflict("last_admin", "This is the last admin. Promote someone else first.")
_ADMINS = "the admins"  # The name of the lock that guards the last admin.

Outcome = Done | NoSuchAccount | Conflict


class Added(Value, frozen=True, tag="Added"):
    """The outcome of adding an account. `mailed` says whether an invitation was queued."""

    active: bool
    mailed: bool
    warning: str | None = None


@task("add_account", Queue.HASH)
def add_account(
    services: Services,
    origin: Origin,
    username: str,
    email: str | None,
    password: str | None,
    admin: bool = False,
) -> Added | Refused | Conflict:
    """Adds an account. Without a password, the person is invited to choose one."""
    new = NewAccount(username, email, active=password is not None, admin=admin)
    if isinstance(prepared := _prepare(services, new, password), Refused):
        return prepared
    with services.db.write():
        services.db.lock([username_key(username)])
        if (account := _add(services, origin, new, prepared)) is None:
            return NAME_TAKEN
        mailed = password is None and await_activation(services, origin, account, DeliveryKind.INVITATION)
    return Added(account.active, mailed, sharing_warning(services, account))


def first_admin_link(services: Services) -> str | None:
    """Returns a link that makes the first admin, or None if there is one or the store cannot hold one."""
    store = services.accounts
    if not (store.ability(CanRegister) and store.ability(CanPromote)) or store.admins():
        return None
    return services.settings.link(Purpose.SETUP, services.sessions.mint(Purpose.SETUP, NOBODY))


@task("add_first_admin", Queue.HASH)
def add_first_admin(
    services: Services, origin: Origin, token: str, username: str, email: str | None, password: str
) -> SignedIn | BadLink | Refused | Conflict:
    """Spends a setup link to add the first admin, and signs them in."""
    if (link := services.sessions.find_link(Purpose.SETUP, token)) is None:
        return BadLink()
    new = NewAccount(username, email, admin=True)
    if isinstance(prepared := _prepare(services, new, password), Refused):
        return prepared
    origin = origin.acting_as(username)
    with services.db.write():
        services.db.lock([_ADMINS, username_key(username)])
        if services.accounts.admins():
            return BadLink()
        if (account := _add(services, origin, new, prepared)) is None:
            return NAME_TAKEN
        services.sessions.spend(link.key)
        return open_session(services, origin, account)


@task("set_active", Queue.INTERACTIVE)
def set_active(
    services: Services, origin: Origin, username: str, active: bool, even_last_admin: bool = False
) -> Outcome:
    """Activates an account, or deactivates it and ends its links and sessions."""
    store = services.accounts.require(CanActivate)

    def act(account: Account) -> None:
        if active and not account.active:  # A repeated call must not fire the hooks again.
            activate(services, origin, account)
        elif not active:
            store.set_active(account, False)
            _forget(services, account)
            services.audit.record("account_deactivated", origin, account)

    return _change(services, username, act, guard=not (active or even_last_admin))


@task("set_admin", Queue.INTERACTIVE)
def set_admin(
    services: Services, origin: Origin, username: str, admin: bool, even_last_admin: bool = False
) -> Outcome:
    store = services.accounts.require(CanPromote)

    def act(account: Account) -> None:
        store.set_admin(account, admin)
        services.audit.record("role_changed", origin, account, admin=admin)

    return _change(services, username, act, guard=not (admin or even_last_admin))


@task("set_address", Queue.INTERACTIVE)
def set_address(services: Services, origin: Origin, username: str, email: str | None) -> Outcome:
    """Replaces or removes an account's address, and tells the old one.

    An account that awaits activation is sent its link again instead.
    """
    services.accounts.require(CanChangeAddress)

    def act(account: Account) -> str | None:
        same = addresses.key(account.email or "") == addresses.key(email or "")
        waiting = services.registrations.of(account)
        if (changed := replace_address(services, origin, account, email, None if same else False)) is None:
            raise Unsupported("The app changed the account meanwhile. Try again.")
        if waiting:  # Its link has died with the old address, which may have been a stranger's.
            await_activation(
                services,
                origin,
                changed,
                DeliveryKind.INVITATION if waiting.invited else DeliveryKind.ACTIVATION,
            )
        elif account.email and services.can_mail and not same:
            services.outbox.queue([NewDelivery(DeliveryKind.ADDRESS_CHANGED_BY_ADMIN, account, origin)])
        if not same:
            services.sessions.void([account.id], [Purpose.REVERT])
            services.help_requests.close_address_lost(account.id)
        return sharing_warning(services, changed)

    return _change(services, username, act, guard=False)


@task("delete_account", Queue.INTERACTIVE)
def delete_account(
    services: Services, origin: Origin, username: str, even_last_admin: bool = False
) -> Outcome:
    store = services.accounts.require(CanDelete)

    def act(account: Account) -> None:
        store.delete(account)
        services.recovery_addresses.drop([account.id])
        services.recovery_codes.drop([account.id])
        old_passwords.forget(services, [account.id])
        _forget(services, account)
        services.audit.record("account_deleted", origin, account)

    return _change(services, username, act, guard=not even_last_admin)


def _change(
    services: Services, username: str, act: Callable[[Account], str | None], *, guard: bool
) -> Outcome:
    """Runs `act` on the account, under its lock, and passes on its warning.

    With `guard`, the last admin is refused instead.
    """
    if (found := services.accounts.by_name(username)) is None:
        return NoSuchAccount()
    with services.db.write():
        services.db.lock([found.id, _ADMINS])
        if (account := services.accounts.by_id(found.id)) is None:
            return NoSuchAccount()
        if guard and account.admin and [admin.id for admin in services.accounts.admins()] == [account.id]:
            return LAST_ADMIN
        warning = act(account)
        services.unreached.review([account.id])
    return Done(warning)


def _forget(services: Services, account: Account) -> None:
    services.sessions.void([account.id], list(Purpose))
    services.registrations.close(account)
    services.help_requests.close([account.id])


def _prepare(services: Services, new: NewAccount, password: str | None) -> NewPassword | Refused | None:
    """Checks that the store can hold the account, and makes its password ready if it has one."""
    services.accounts.require(CanRegister)
    if new.admin:
        services.accounts.require(CanPromote)
    if password is None:
        return None
    refused = services.policy.check(password, new.username, new.email)
    return refused or services.accounts.prepare_password(None, password)


def _add(services: Services, origin: Origin, new: NewAccount, password: NewPassword | None) -> Account | None:
    if account := services.accounts.require(CanRegister).add(new, password):
        services.registrations.release([username_key(new.username)])
        services.audit.record("account_added", origin, account, admin=new.admin)
    return account
