"""What a new password must be. Nothing here applies to signing in or to imports."""

import hashlib
import re
import unicodedata
from dataclasses import dataclass
from functools import cache

from sparekey.core import logs, web
from sparekey.core.errors import Unavailable
from sparekey.core.languages import N_
from sparekey.core.values import Refused

MAX_LENGTH = 1024
BREACH_TIMEOUT = 3  # seconds; someone is waiting at a form

_RANGE_LINE = re.compile(rb"[0-9A-F]{35}:[0-9]+")


@dataclass(frozen=True)
class Policy:
    min_length: int
    max_bytes: int | None = None  # of a hash that would cut a longer password
    blocks_common: bool = True
    breach_check_url: str | None = None
    breach_check_required: bool = False
    trims: bool = False  # The app drops outer spaces, so they count for nothing.

    def check(self, password: str) -> Refused | None:
        password = password.strip() if self.trims else password
        normal = unicodedata.normalize("NFC", password)
        if len(normal) < (least := self.min_length):
            return Refused(
                "string_too_short", N_("The password must have at least %(limit)s characters."), least
            )
        if len(normal) > MAX_LENGTH:
            return Refused(
                "string_too_long", N_("The password must have at most %(limit)s characters."), MAX_LENGTH
            )
        if any(unicodedata.category(letter) in ("Cc", "Cs") and letter != "\t" for letter in password):
            return Refused("password_control", N_("The password must not contain control characters."))
        if self.max_bytes and len(password.encode()) > self.max_bytes:
            return Refused(
                "string_too_long", N_("The password must have at most %(limit)s bytes."), self.max_bytes
            )
        if self.blocks_common and normal.lower() in _common():
            return Refused("password_common", N_("This password is too common. Choose another."))
        if self.breach_check_url and self._is_breached(password):
            return Refused(
                "password_breached", N_("This password has appeared in a data breach. Choose another.")
            )
        return None

    def _is_breached(self, password: str) -> bool:
        """Asks by the range protocol: only five hex digits of a SHA-1 digest leave this process."""
        digest = hashlib.sha1(password.encode(), usedforsecurity=False).hexdigest().upper().encode()
        url = f"{self.breach_check_url}/{digest[:5].decode()}"
        try:
            answer = web.request("GET", url, headers={"Add-Padding": "true"}, timeout=BREACH_TIMEOUT)
            lines = answer.raise_for_status().body.upper().split()
            if lines and not any(map(_RANGE_LINE.search, lines)):  # a proxy's page would pass every password
                raise web.HttpFailure("The answer is no list of digests. Check BREACH_CHECK_URL.")
        except web.HttpFailure as error:
            logs.warning("the breach check is unreachable", reason=str(error))
            if self.breach_check_required:
                raise Unavailable("The check for breached passwords is unreachable.") from None
            return False
        counts = dict(line.partition(b":")[::2] for line in lines)
        return counts.get(digest[5:], b"0") != b"0"  # padding has a count of 0


@cache
def _common() -> frozenset[str]:
    from zxcvbn.frequency_lists import FREQUENCY_LISTS

    return frozenset(FREQUENCY_LISTS["passwords"])
