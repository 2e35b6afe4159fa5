"""A recovery code, which its owner saves beforehand and which resets the password once, without mail."""

import base64
import hashlib
import hmac
import re
import time
import unicodedata

from sparekey.broker.queues import Queue
from sparekey.broker.rpc import task
from sparekey.core.account import Account
from sparekey.core.keys import random_token
from sparekey.core.links import Purpose
from sparekey.core.times import HOUR
from sparekey.core.values import Origin, Value
from sparekey.flows.change_password import with_current_password
from sparekey.flows.codes import GUESS_SECONDS, TOKEN_LIFE
from sparekey.flows.outcomes import BadLink, Conflict, IssuedLink, Throttled, WrongPassword
from sparekey.flows.recovery.addresses import NEEDS_ADMIN, OFF
from sparekey.flows.recovery.contacts import find_accounts
from sparekey.flows.recovery.notices import notify
from sparekey.flows.sign_in import Caller
from sparekey.services import Services
from sparekey.storage.recovery_codes import RecoveryCode
from sparekey.storage.sessions import NewLink

# 120 bits are too many to guess even from a stolen digest, which therefore needs neither salt nor key.
CODE_BYTES = 15

# Crockford's base32, which has no letter that looks like a digit, and reads those as the digit.
_TO_CROCKFORD = str.maketrans("ABCDEFGHIJKLMNOPQRSTUVWXYZ234567", "0123456789ABCDEFGHJKMNPQRSTVWXYZ")
_LOOK_ALIKES = str.maketrans("OIL", "011")


class NewCode(Value, frozen=True, tag="NewCode"):
    """A recovery code was made. This is the only time that it is shown."""

    code: str


@task("make_recovery_code", Queue.HASH)
def make_recovery_code(
    services: Services, origin: Origin, caller: Caller, password: str
) -> NewCode | WrongPassword | Throttled | Conflict:
    """Checks the caller's password, and gives them a code in place of any that they had."""
    if not services.settings.recovery_codes:
        return OFF

    def make(account: Account) -> NewCode | Throttled | Conflict:
        if not account.may_reset_itself:
            return NEEDS_ADMIN
        # Each code sends a notice, so their number has the limit of other mail.
        if services.throttle.count_within(f"codes of {account.id}", HOUR) > services.settings.resets_per_hour:
            return Throttled(HOUR)
        save(services, origin, account, code := code_from(services, random_token()))
        notify(services, origin, account, "code")
        return NewCode(code)

    return with_current_password(services, origin, caller, password, make)


@task("redeem_recovery_code", Queue.INTERACTIVE)
def redeem_recovery_code(
    services: Services, origin: Origin, typed: str, code: str
) -> IssuedLink | BadLink | Throttled | Conflict:
    """Trades a username or an address, with its code, for a reset link. The reset is what spends the code.

    Guesses are throttled by what was typed, apart from sign-ins, so an unknown name fares the same.
    """
    if not services.settings.recovery_codes:
        return OFF
    counted_as, digest = f"recovery code of {typed}", _digest(code)
    if seconds := services.throttle.wait(counted_as):
        return Throttled(seconds)
    accounts = find_accounts(services, [typed], by_name_too=True).get(typed, [])
    answer_at = time.monotonic() + GUESS_SECONDS
    with services.db.write():
        services.db.lock([account.id for account in accounts] or [counted_as])
        kept = services.recovery_codes.of(accounts)
        for account in accounts:
            is_right = account.id in kept and hmac.compare_digest(kept[account.id].digest, digest)
            if is_right and account.may_reset_itself:
                return _link_for(services, origin, account, kept[account.id])
        services.throttle.count(counted_as)
        services.audit.record("recovery_code_failed", origin, next(iter(accounts), None))
    time.sleep(max(0, answer_at - time.monotonic()))
    return BadLink()


def code_from(services: Services, secret: str) -> str:
    """Derives a code from a random secret and our key, in groups of four characters."""
    data = bytes.fromhex(services.keys.blind(f"recovery code {secret}"))[:CODE_BYTES]
    return "-".join(re.findall("....", base64.b32encode(data).decode().translate(_TO_CROCKFORD)))


def save(services: Services, origin: Origin, account: Account, code: str) -> None:
    """Makes this the account's code, and voids the links for which the last one was traded."""
    services.recovery_codes.put(account, RecoveryCode(_digest(code), services.clock()))
    services.sessions.void_if(
        [account.id], [Purpose.RESET], lambda link: link.details.get("by_recovery_code")
    )
    services.audit.record("recovery_code_made", origin, account)


def _link_for(services: Services, origin: Origin, account: Account, code: RecoveryCode) -> IssuedLink:
    token, details = random_token(), {"by_recovery_code": code.created_at}
    services.sessions.add_links(Purpose.RESET, [NewLink(token, account, None, TOKEN_LIFE, False, details)])
    services.audit.record("recovery_code_used", origin.acting_as(account.username), account)
    return IssuedLink(token, services.settings.link(Purpose.RESET, token))


def _digest(typed: str) -> str:
    """Returns the digest of a code, whatever its letter case, spaces and dashes."""
    bare = re.sub(r"[^0-9A-Z]", "", unicodedata.normalize("NFKC", typed).upper())
    return hashlib.sha256(bare.translate(_LOOK_ALIKES).encode()).hexdigest()
