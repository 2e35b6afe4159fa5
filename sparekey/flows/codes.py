"""A code to type, which stands for a reset link. It is kept with that link, and so dies with it."""

import hmac
import re
import time
import unicodedata
from collections.abc import Mapping, Sequence

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core import addresses
from sparekey.core.account import username_key
from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.keys import random_token
from sparekey.core.links import CODE_LIFE, Purpose
from sparekey.core.times import DAY, HOUR
from sparekey.core.values import Origin
from sparekey.flows.outcomes import BadLink, IssuedLink
from sparekey.flows.recovery.contacts import find_accounts
from sparekey.services import Services
from sparekey.storage.deliveries import Delivery, NewDelivery
from sparekey.storage.sessions import Link, NewLink

MAX_MISSES, MAX_MISSES_A_DAY = 5, 20  # For one code, and for one account.
GUESS_SECONDS = 0.05  # Every wrong guess takes this long, since accounts differ in work.
TOKEN_LIFE = HOUR


def with_codes(services: Services, deliveries: list[NewDelivery]) -> list[NewDelivery]:
    """Marks the public's reset mails by RESET_METHOD. Where guesses have ended a code, a link goes too."""
    if services.settings.reset_method == "link":
        return deliveries
    ended = services.throttle.counts_within((_ended(new.account.id) for new in deliveries), DAY)

    def marked(new: NewDelivery) -> NewDelivery:
        has_link = services.settings.reset_method == "both" or bool(ended[_ended(new.account.id)])
        return new._replace(
            details={"code": True, "link": has_link}, link_seconds=None if has_link else CODE_LIFE
        )

    return [marked(new) if new.kind is DeliveryKind.RESET else new for new in deliveries]


def start(services: Services, deliveries: Sequence[Delivery], tokens: Mapping[int, str]) -> None:
    """Stores the digest of each mail's code with its link, and starts the code's life as the mail goes out.

    A code that has ended stays so when its mail is repeated.
    """
    coded = {row.link_key: row for row in deliveries if row.has_code and row.link_key and row.id in tokens}
    for key, details in services.sessions.details(coded).items() if coded else ():
        if (misses := details.get("misses", 0)) < MAX_MISSES:
            digest = _digest(services, key, services.keys.code(tokens[coded[key].id]))
            facts = {
                "code": digest,
                "until": services.clock() + CODE_LIFE,
                "misses": misses,
                "alone": not coded[key].has_link,
            }
            services.sessions.set_details(key, details | facts)


@task("redeem_code", Queue.INTERACTIVE)
def redeem_code(
    services: Services, origin: Origin, typed: str, code: str, by_name_too: bool = False
) -> IssuedLink | BadLink:
    """Trades a mailed code for a new reset link. A wrong guess counts against the code and the account.

    `typed` is the account's address or, with `by_name_too`, its username.
    """
    answer_at, digits = (
        time.monotonic() + GUESS_SECONDS,
        re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", code)),
    )
    accounts = find_accounts(services, [typed], by_name_too=by_name_too).get(typed, [])
    ids = [account.id for account in accounts] or [f"of {addresses.key(username_key(typed))}"]
    with services.db.write():
        services.db.lock(ids)
        misses = services.throttle.counts_within(map(_missed, ids), DAY)
        links = [link for link in services.sessions.reset_links(accounts) if _has_live_code(services, link)]
        for link in links:
            is_right = hmac.compare_digest(link.details["code"], _digest(services, link.key, digits))
            if is_right and misses[_missed(link.account.id)] < MAX_MISSES_A_DAY:
                return _spend(services, origin, link)
        for key in ids:
            if services.throttle.count_within(_missed(key), DAY) == MAX_MISSES_A_DAY:
                services.throttle.count_within(_ended(key), DAY)
        for link in links:
            _count_miss(
                services, origin, link, is_last=misses[_missed(link.account.id)] + 1 >= MAX_MISSES_A_DAY
            )
    time.sleep(max(0, answer_at - time.monotonic()))
    return BadLink()


def _has_live_code(services: Services, link: Link) -> bool:
    return bool(
        link.details.get("misses", MAX_MISSES) < MAX_MISSES and link.details["until"] > services.clock()
    )


def _spend(services: Services, origin: Origin, link: Link) -> IssuedLink:
    _end(services, link)
    new = NewLink(token := random_token(), link.account, link.redirect_to, TOKEN_LIFE, False, link.recovery)
    services.sessions.add_links(Purpose.RESET, [new])
    services.audit.record("code_used", origin.acting_as(link.account.username), link.account)
    return IssuedLink(token, services.settings.link(Purpose.RESET, token))


def _count_miss(services: Services, origin: Origin, link: Link, *, is_last: bool) -> None:
    if (misses := link.details["misses"] + 1) < MAX_MISSES and not is_last:
        services.sessions.set_details(link.key, link.details | {"misses": misses})
        return
    _end(services, link)
    services.throttle.count_within(_ended(link.account.id), DAY)
    services.audit.record("code_ended", origin, link.account)


def _end(services: Services, link: Link) -> None:
    """Ends a link's code, and the link too if the mail never showed it.

    Otherwise the cooldown would hold the next mail back for that link's sake.
    """
    if link.details["alone"]:
        services.sessions.drop([link.key])
    else:
        services.sessions.set_details(link.key, {"misses": MAX_MISSES, **link.recovery})


def _digest(services: Services, link_key: str, code: str) -> str:
    return services.keys.blind(ascii(("code", link_key, code)))


def _missed(account_id: str) -> str:
    return f"code missed {account_id}"


def _ended(account_id: str) -> str:
    return f"code ended {account_id}"
