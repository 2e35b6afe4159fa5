"""People who make their own account."""

import time

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core import addresses, logs
from sparekey.core.account import Account, username_key
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.errors import Unsupported
from sparekey.core.languages import N_
from sparekey.core.links import LINKS
from sparekey.core.times import DAY, HOUR
from sparekey.core.values import Origin, Refused
from sparekey.flows import old_passwords
from sparekey.flows.activation import dismiss
from sparekey.flows.holding import holding
from sparekey.flows.outcomes import Conflict, Done
from sparekey.flows.requests import queue_with_cooldown
from sparekey.services import Services
from sparekey.storage import chunks
from sparekey.storage.deliveries import NewDelivery
from sparekey.stores.abilities import CanActivate, CanDelete, CanRegister, NewAccount
from sparekey.stores.protocol import NewPassword

REGISTRATION_LIFE_SECONDS = 7 * DAY  # After this, an unused registration's name is free again.
REGISTER_SECONDS = 0.1  # Every registration takes this long, since free and taken addresses differ in work.

_UPKEEP = Origin("upkeep", "sparekey")

CLOSED = Conflict("closed", N_("Registration is closed."))
NAME_TAKEN = Conflict("name_taken", N_("This username is already taken."))


@task("register", Queue.HASH)
def register(
    services: Services, origin: Origin, username: str, email: str | None, password: str
) -> Done | Refused | Conflict:
    """Registers an account, which with REGISTRATION=invite then waits for its activation link.

    The outcome, and the time it takes, are the same whether or not the address is taken.
    """
    if services.settings.registration == "closed":
        return CLOSED
    waits = services.settings.registration == "invite"
    services.accounts.require(CanRegister).check_name(username)
    if waits:
        services.accounts.require(CanActivate)
        if not email:
            return Conflict("no_address", N_("Enter a valid email address."))
    if refused := services.policy.check(password, username, email):
        return refused
    if isinstance(prepared := services.accounts.prepare_password(None, password), Refused):
        return prepared
    new = NewAccount(username, email, active=not waits, language=origin.language)
    answer_at = time.monotonic() + REGISTER_SECONDS
    outcome = _register(services, origin, new, prepared)
    time.sleep(max(0, answer_at - time.monotonic()))
    return outcome


def _register(services: Services, origin: Origin, new: NewAccount, password: NewPassword) -> Done | Conflict:
    username, email, waits = new.username, new.email, not new.active
    with services.db.write():
        services.db.lock([username_key(username), addresses.key(email or "")])
        if services.registrations.holds(username) or services.accounts.by_name(username):
            return NAME_TAKEN
        if email and not _address_is_free(services, origin, email):
            return _drop(services, origin, username)
        try:
            account = _add(services, new, password)
        except Unsupported as error:
            if not waits:
                raise
            logs.warning("a registration was dropped", reason=str(error))
            return _drop(services, origin, username)  # An error here would reveal that the address is free.
        if account is None:
            return NAME_TAKEN
        services.registrations.mark_unproven(account)
        services.audit.record("registered", origin.acting_as(username), account)
        if waits:
            await_activation(services, origin, account, DeliveryKind.ACTIVATION)
    return Done()


def _add(services: Services, new: NewAccount, password: NewPassword) -> Account | None:
    """Adds the account. Where the app allows an address only once, an earlier registration gives way."""
    store = services.accounts.require(CanRegister)
    try:
        return store.add(new, password)
    except Unsupported:
        earlier = services.accounts.by_address(new.email) if new.email else []
        if not earlier or len(services.registrations.among(earlier)) < len(earlier):
            raise
    for account in earlier:
        dismiss(services, account)
    return store.add(new, password)


def _drop(services: Services, origin: Origin, username: str) -> Done:
    """Makes no account, but holds the name and reports success.

    Otherwise registering twice would reveal that the address has an account.
    """
    services.registrations.add(username, None)
    services.audit.record("registration_dropped", origin)
    return Done()


def await_activation(services: Services, origin: Origin, account: Account, kind: DeliveryKind) -> bool:
    """Records that the account awaits activation, and queues the mail with its link.

    Returns False if no mail can be sent, in which case the account waits for an admin.
    """
    services.registrations.add(account.username, account, invited=kind is DeliveryKind.INVITATION)
    if not (services.can_mail and account.email):
        services.help_requests.add(account)
        return False
    services.outbox.queue([NewDelivery(kind, account, origin)])
    return True


def _address_is_free(services: Services, origin: Origin, address: str) -> bool:
    """Returns whether a registration may use the address, and tells its owner if it has one.

    Registrations that were never activated own nothing.
    """
    accounts = services.accounts.by_address(address)
    waiting = services.registrations.among(accounts)
    owners = [a for a in accounts if a.id not in waiting or waiting[a.id].invited]
    if owners:
        reachable = [a for a in owners if services.can_mail and (a.active or a.id in waiting)]
        queue_with_cooldown(
            services,
            [
                NewDelivery(DeliveryKind.ALREADY_REGISTERED, owner, origin, services.clock())
                for owner in reachable
            ],
        )
        return False
    # Any of the earlier ones may be a stranger's, whose password must never go live.
    for earlier in accounts:
        if changed := services.accounts.require(CanRegister).withdraw(earlier):
            services.sessions.carry_over(earlier, changed)
    # Registrations for one address are capped, since each mails someone who may not have asked.
    count = services.throttle.count_within(f"registration {addresses.key(address)}", HOUR)
    return count <= services.settings.resets_per_hour or not accounts


def prune_registrations(services: Services) -> None:
    """Forgets registrations that have ended, and deletes accounts that were not activated in time."""
    store = services.accounts.ability(CanDelete)
    for chunk in chunks(services.registrations.all()):
        with holding(services, ids := [entry.account_id for entry in chunk if entry.account_id]):
            accounts = services.accounts.by_ids(ids)
            waiting = services.registrations.among(accounts.values())
            over = [entry for entry in chunk if entry.account_id and entry.account_id not in waiting]
            old = [
                e
                for e in chunk
                if not e.invited and e.created_at < services.clock() - REGISTRATION_LIFE_SECONDS
            ]
            linked = services.sessions.with_live_link([entry.account_id for entry in old if entry.account_id])
            stale = [entry for entry in old if store and entry.account_id not in linked]
            for entry in stale:
                if store and entry.account_id in waiting:
                    services.sessions.void([entry.account_id], LINKS)
                    services.help_requests.close([entry.account_id])
                    try:
                        store.delete(accounts[entry.account_id])
                        old_passwords.forget(services, [entry.account_id])
                        services.audit.record(
                            "account_deleted", _UPKEEP, accounts[entry.account_id], why="never activated"
                        )
                    except Unsupported as error:  # One that cannot go must not hold up the others.
                        logs.warning("an expired registration stays, inactive", reason=str(error))
            services.registrations.release([entry.username_key for entry in over + stale])
