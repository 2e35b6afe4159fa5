"""Someone who was told of a change to their account's address or recovery says that it was not theirs."""

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core import addresses, logs
from sparekey.core.account import Account
from sparekey.core.errors import Unavailable, Unsupported
from sparekey.core.languages import N_
from sparekey.core.links import ENDED_BY_A_PASSWORD, Purpose
from sparekey.core.times import HOUR
from sparekey.core.values import Origin
from sparekey.flows import old_passwords, reset_password
from sparekey.flows.change_address import replace_address, sharing_warning
from sparekey.flows.holding import holding, writing
from sparekey.flows.outcomes import BadLink, IssuedLink
from sparekey.flows.passwords import RandomPassword
from sparekey.flows.recovery.distrust import distrust_at_reset, is_about_recovery
from sparekey.services import Services, ShimServices
from sparekey.storage.sessions import Link, NewLink, StoredLink
from sparekey.stores.protocol import Reason

SHARED = N_("Another account has this address too, so sign in with your username.")
LOST = N_(
    "The old password no longer works, and the new address was removed. Yours could not be put back, so an "
    "administrator has been asked to help. Sign in with your username."
)
UNCHANGED = N_(
    "The old password no longer works, but the address could not be changed back. Whoever reads it can still "
    "reset your password, so tell an administrator now."
)


def find_link(services: ShimServices, token: str) -> Link | None:
    """Returns the take-back link, if it can still be used."""
    link = services.sessions.find_link(Purpose.REVERT, token)
    if link is None or not link.account.active or link.account.privileged:
        return None
    return link if link.details.get("fingerprint") in (None, link.account.fingerprint) else None


@task("revert_address_change", Queue.HASH)
def revert_address_change(services: Services, origin: Origin, token: str) -> IssuedLink | BadLink:
    """Gives the link's address its place back, and voids the password, every session and the recovery code.

    It returns a reset link, since whoever made the change knew the password.
    """
    receipt = reset_password.receipt_for(services, Purpose.REVERT, token, None)
    reset = services.keys.token(receipt)
    if link := find_link(services, token):
        _revert(services, origin, link, receipt, reset)
    # The receipt answers this call, and its repetition after a double click.
    if (done := reset_password.find_receipt(services, receipt, is_repeat=link is None)) is None:
        return BadLink()
    return IssuedLink(reset, services.settings.link(Purpose.RESET, reset), done.details.get("caveat"))


def _revert(services: Services, origin: Origin, link: Link, receipt: str, reset: str) -> None:
    """Replaces the password with one that nobody knows, and then undoes what its holder did."""
    origin, ids = origin.acting_as(link.account.username), [link.account.id]
    unknown = RandomPassword(services.accounts, link.account)
    with holding(services, ids):
        before = services.accounts.by_id(link.account.id)
        if before is None or not services.sessions.existing([link.key]):
            return
        if not isinstance(account := unknown.set_on(before), Account):
            raise Unavailable("The app changed the account meanwhile.")
        with writing(services, ids):
            old_passwords.note_taken_back(services, before, account)
            if before.has_password:
                services.old_passwords.add(before.id, services.sealer.seal_hash_of(before), forced=True)
            distrust_at_reset(services, origin, account, link)
            account, caveat = _restore_address(services, origin, account, link)
            _void_links(services, link)
            services.audit.record("password_changed", origin, account, how=Reason.FORCED)
            services.sessions.add_links(
                Purpose.RESET, [NewLink(reset, account, life=HOUR, details=link.recovery)]
            )
            services.sessions.add_links(
                Purpose.RECEIPT, [NewLink(receipt, account, details={"caveat": caveat})]
            )


def _restore_address(
    services: Services, origin: Origin, account: Account, link: Link
) -> tuple[Account, str | None]:
    """Makes the address that got the link what it was then, and undoes a change of the account's own.

    It returns the account as it now is, and what its owner must be told.
    """
    if added_at := link.recovery.get("recovery"):
        services.recovery_addresses.put_by_holder(account, link.details["address"], added_at)
    elif link.recovery:
        services.recovery_addresses.put_by_admin({account: link.details["address"]}, services.clock())
    own = _own_address_in(link)
    if own is None or addresses.key(own) == addresses.key(account.email or ""):
        return account, None
    if restored := _try_address(services, origin, account, own or None, verified=not link.recovery):
        if not (warning := sharing_warning(services, restored)):
            return restored, None
        services.audit.record("address_shared", origin, restored, reply=warning)
        return restored, SHARED
    return _remove_own_address(services, origin, account, own)


def _own_address_in(link: Link | StoredLink) -> str | None:
    """Returns the own address that a link gives its account back, which may be empty, or else None."""
    found: str | None = link.details.get("own_address" if is_about_recovery(link) else "address")
    return found


def _remove_own_address(
    services: Services, origin: Origin, account: Account, refused: str
) -> tuple[Account, str]:
    """Takes the intruder's address away although the app has refused the old one, and tells the admin."""
    services.help_requests.add_address_lost(account)
    services.audit.record("address_lost", origin, account, old=refused)
    for nowhere in (None, addresses.of_nobody()):
        if changed := _try_address(services, origin, account, nowhere, verified=False):
            return changed, LOST
    return account, UNCHANGED


def _try_address(
    services: Services, origin: Origin, account: Account, address: str | None, verified: bool
) -> Account | None:
    try:
        return replace_address(services, origin, account, address, verified)
    except Unsupported as refusal:
        logs.warning("the app refused an address for a take-back", account=account.id, reason=str(refusal))
        return None


def _void_links(services: Services, link: Link) -> None:
    """Voids all that a password gave, and the take-back links of later changes that this one has undone."""

    def is_undone(each: StoredLink) -> bool:
        is_covered = _own_address_in(link) is not None or _own_address_in(each) is None
        return each.created_at >= link.created_at and is_covered

    services.sessions.void(ids := [link.account.id], ENDED_BY_A_PASSWORD)
    services.sessions.void_if(ids, [Purpose.REVERT], is_undone)
