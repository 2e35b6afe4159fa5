"""What someone is given, and told, about their ways back once a reset is done."""

from sparekey.core.account import RECOVERY, Account
from sparekey.core.links import Purpose
from sparekey.core.values import Origin
from sparekey.flows.outcomes import Changed
from sparekey.flows.recovery import addresses, codes
from sparekey.flows.recovery.contacts import one_with_recovery
from sparekey.services import Services
from sparekey.storage.sessions import Link, NewLink


def follow_up(
    services: Services, origin: Origin, link: Link, before: Account, now: Account, secret: str, on_page: bool
) -> dict[str, bool]:
    """Replaces a code that was used, and on our page offers an address to someone who came without one.

    `before` is the account with the recovery address that it had. It returns what was done, for `outcome`.
    Both derive from `secret`, so that a form which is sent twice shows the same code.
    """
    reached, by_code = one_with_recovery(services, now), bool(link.details.get("by_recovery_code"))
    has_address = any(contact.source == RECOVERY for contact in reached.contacts)
    done = {
        "code": by_code and services.settings.recovery_codes,
        "offer": on_page and addresses.is_offered(services) and not (link.was_mailed or has_address),
        "dropped": not set(before.addresses) <= set(reached.addresses),
    }
    if done["code"]:
        codes.save(services, origin, now, codes.code_from(services, secret))
    if done["offer"]:
        services.sessions.add_links(Purpose.ENROL, [NewLink(_offer_from(services, secret), now)])
    return done


def outcome(services: Services, link: Link, done: dict[str, bool], secret: str) -> Changed:
    """Returns the outcome of a link, or of its receipt, with whatever `follow_up` has done."""
    return Changed(
        link.redirect_to,
        username=link.account.username if done.get("code") else None,
        recovery_code=codes.code_from(services, secret) if done.get("code") else None,
        enrol_token=_offer_from(services, secret) if done.get("offer") else None,
        dropped_address=bool(done.get("dropped")),
    )


def _offer_from(services: Services, secret: str) -> str:
    return services.keys.token(f"enrol {secret}")
