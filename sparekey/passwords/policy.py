"""What a new password must be. Nothing here applies to signing in or to imports."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal

from sparekey.core import logs, web
from sparekey.core.account import MAX_PASSWORD
from sparekey.core.errors import Unavailable
from sparekey.core.languages import N_
from sparekey.core.values import Refused
from sparekey.passwords import breaches, strength

_FORMS: tuple[Literal["NFC", "NFD", "NFKC", "NFKD"], ...] = ("NFC", "NFD", "NFKC", "NFKD")


@dataclass(frozen=True)
class Policy:
    """The rules for a new password: length, characters, strength, and not being common or breached."""

    min_length: int
    max_bytes: int | None = None  # Set where the store's hash would cut a longer password short.
    blocks_common: bool = True
    breach_check_url: str | None = None
    breach_check_required: bool = False
    trims: bool = False  # The app drops outer spaces, so they count for nothing.
    least_score: int = 0
    site_name: str = ""
    on_failed_check: Callable[[], object] = lambda: None

    def weakness(self, password: str, *names: str | None) -> Refused | None:
        """Checks a password that is still being typed: as `check`, but without asking the breach server."""
        password = password.strip() if self.trims else password
        return self._low_score(password, *names) or self._broken_rule(password)

    def check(self, password: str, *names: str | None) -> Refused | None:
        """Returns why the password is refused, or None. `names` are the account's username and address."""
        password = password.strip() if self.trims else password
        if refused := self._broken_rule(password) or self._low_score(password, *names):
            return refused
        if self.breach_check_url and self._is_breached(self.breach_check_url, password):
            return Refused(
                "password_breached", N_("This password has appeared in a data breach. Choose another.")
            )
        return None

    def _low_score(self, password: str, *names: str | None) -> Refused | None:
        normal = unicodedata.normalize("NFC", password)
        return strength.check(normal, self.least_score, [*names, self.site_name])

    def _broken_rule(self, password: str) -> Refused | None:
        normal = unicodedata.normalize("NFC", password)
        if len(normal) < (least := self.min_length):
            return Refused(
                "string_too_short", N_("The password must have at least %(limit)s characters."), least
            )
        if len(normal) > MAX_PASSWORD:
            return Refused(
                "string_too_long", N_("The password must have at most %(limit)s characters."), MAX_PASSWORD
            )
        if any(unicodedata.category(letter) in ("Cc", "Cs") and letter != "\t" for letter in password):
            return Refused("password_control", N_("The password must not contain control characters."))
        if self.max_bytes and len(password.encode()) > self.max_bytes:
            return Refused(
                "string_too_long", N_("The password must have at most %(limit)s bytes."), self.max_bytes
            )
        if self.blocks_common and normal.lower() in _common():
            return Refused("password_common", N_("This password is too common. Choose another."))
        return None

    def _is_breached(self, url: str, password: str) -> bool:
        """Returns whether the password is breached in any Unicode form, since any of them may sign in."""
        forms = dict.fromkeys([password, *(unicodedata.normalize(form, password) for form in _FORMS)])
        try:
            return any(breaches.is_breached(url, form) for form in forms)
        except web.HttpFailure as error:
            self.on_failed_check()
            logs.warning("the breach check is unreachable", reason=str(error))
            if self.breach_check_required:
                raise Unavailable("The check for breached passwords is unreachable.") from None
            return False


@cache
def _common() -> frozenset[str]:
    from zxcvbn.frequency_lists import FREQUENCY_LISTS

    return frozenset(FREQUENCY_LISTS["passwords"])
