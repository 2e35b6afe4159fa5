"""People who make their own account."""

import time

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core import addresses, logs
from sparekey.core.account import Account, username_key
from sparekey.core.errors import Unsupported
from sparekey.core.kinds import Kind
from sparekey.core.languages import N_
from sparekey.core.links import LINKS
from sparekey.core.times import DAY, HOUR
from sparekey.core.values import Origin, Refused
from sparekey.flows import old_passwords
from sparekey.flows.outcomes import Conflict, Done
from sparekey.flows.passwords import dismiss
from sparekey.flows.requests import queue_with_cooldown
from sparekey.services import Services
from sparekey.storage import chunks
from sparekey.storage.deliveries import NewDelivery
from sparekey.stores.protocol import Ability, Change, NewAccount

REGISTRATION_LIFE_SECONDS = 7 * DAY  # After this, an unused registration's name is free again.
REGISTER_SECONDS = 0.1  # Every registration takes this long, since free and taken addresses differ in work.

_UPKEEP = Origin("upkeep", "sparekey")

CLOSED = Conflict("closed", N_("Registration is closed."))
NAME_TAKEN = Conflict("name_taken", N_("This username is already taken."))


@task("register", Queue.HASH)
def register(
    s: Services, origin: Origin, username: str, email: str | None, password: str
) -> Done | Refused | Conflict:
    """The outcome, and the time it takes, are the same whether or not the address is taken."""
    if s.settings.registration == "closed":
        return CLOSED
    waits = s.settings.registration == "invite"
    s.accounts.require(Ability.REGISTER)
    s.accounts.check_name(username)
    if waits:
        s.accounts.require(Ability.ACTIVATE)
        if not email:
            return Conflict("no_address", N_("Enter a valid email address."))
    if refused := s.policy.check(password, username, email):
        return refused
    new = NewAccount(username, email, s.hasher.make(password), active=not waits, language=origin.language)
    answer_at = time.monotonic() + REGISTER_SECONDS
    outcome = _register(s, origin, new)
    time.sleep(max(0, answer_at - time.monotonic()))
    return outcome


def _register(s: Services, origin: Origin, new: NewAccount) -> Done | Conflict:
    username, email, waits = new.username, new.email, not new.active
    with s.db.write():
        s.db.lock([username_key(username), addresses.key(email or "")])
        if s.registrations.holds(username) or s.accounts.by_name(username):
            return NAME_TAKEN
        if email and not _address_is_free(s, origin, email):
            return _drop(s, origin, username)
        try:
            account = _add(s, new)
        except Unsupported as refusal:
            if not waits:
                raise
            logs.warning("a registration was dropped", reason=str(refusal))
            return _drop(s, origin, username)  # An error here would reveal that the address is free.
        if account is None:
            return NAME_TAKEN
        s.registrations.mark_unproven(account)
        s.audit.record("registered", origin.acting_as(username), account)
        if waits:
            await_activation(s, origin, account, Kind.ACTIVATION)
    return Done()


def _add(s: Services, new: NewAccount) -> Account | None:
    """Where the app allows an address only once, an earlier registration gives way."""
    try:
        return s.accounts.add(new)
    except Unsupported:
        earlier = s.accounts.by_address(new.email) if new.email else []
        if not earlier or len(s.registrations.among(earlier)) < len(earlier):
            raise
    for account in earlier:
        dismiss(s, account)
    return s.accounts.add(new)


def _drop(s: Services, origin: Origin, username: str) -> Done:
    """The name is held. Otherwise registering twice would reveal that the address has an account."""
    s.registrations.add(username, None)
    s.audit.record("registration_dropped", origin)
    return Done()


def await_activation(s: Services, origin: Origin, account: Account, kind: Kind) -> bool:
    """Whether a link is on its way. If none can be, the account waits for an admin."""
    s.registrations.add(account.username, account, invited=kind is Kind.INVITATION)
    if not (s.can_mail and account.email):
        s.help_requests.add(account)
        return False
    s.outbox.queue([NewDelivery(kind, account, origin)])
    return True


def _address_is_free(s: Services, origin: Origin, address: str) -> bool:
    """Tells its owner if it is not. Registrations that were never activated own nothing."""
    accounts = s.accounts.by_address(address)
    waiting = s.registrations.among(accounts)
    owners = [a for a in accounts if a.id not in waiting or waiting[a.id].invited]
    if owners:
        reachable = [a for a in owners if s.can_mail and (a.active or a.id in waiting)]
        queue_with_cooldown(
            s, [NewDelivery(Kind.ALREADY_REGISTERED, owner, origin, s.clock()) for owner in reachable]
        )
        return False
    # Any of the earlier ones may be a stranger's, whose password must never go live.
    for earlier in accounts:
        for changed in s.accounts.update([earlier], Change(s.accounts.scheme.unmatchable())):
            s.sessions.carry_over(earlier, changed)
    # Registrations for one address are capped, since each mails someone who may not have asked.
    count = s.throttle.count_within(f"registration {addresses.key(address)}", HOUR)
    return count <= s.settings.resets_per_hour or not accounts


def prune_registrations(s: Services) -> None:
    can_delete = Ability.DELETE in s.accounts.abilities
    for chunk in chunks(s.registrations.all()):
        with s.db.write():
            ids = [entry.account_id for entry in chunk if entry.account_id]
            s.db.lock(ids)
            accounts = s.accounts.by_ids(ids)
            waiting = s.registrations.among(accounts.values())
            over = [entry for entry in chunk if entry.account_id and entry.account_id not in waiting]
            old = [e for e in chunk if not e.invited and e.created_at < s.clock() - REGISTRATION_LIFE_SECONDS]
            linked = s.sessions.with_live_link([entry.account_id for entry in old if entry.account_id])
            stale = [entry for entry in old if can_delete and entry.account_id not in linked]
            for entry in stale:
                if entry.account_id in waiting:
                    s.sessions.void([entry.account_id], LINKS)
                    s.help_requests.close([entry.account_id])
                    try:
                        s.accounts.delete(accounts[entry.account_id])
                        old_passwords.forget(s, [entry.account_id])
                        s.audit.record(
                            "account_deleted", _UPKEEP, accounts[entry.account_id], why="never activated"
                        )
                    except Unsupported as refusal:  # One that cannot go must not hold up the others.
                        logs.warning("an expired registration stays, inactive", reason=str(refusal))
            s.registrations.release([entry.username_key for entry in over + stale])
