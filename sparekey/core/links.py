"""What a token can be for, how long it lives, and where its link leads."""

import re
from enum import StrEnum

from sparekey.core.times import DAY, HOUR, MINUTE


class Purpose(StrEnum):
    """What a token is for. The first two are sessions, and the rest are links."""

    LOGIN = "login"
    BEARER = "bearer"
    RESET = "reset"
    ACTIVATE = "activate"
    HANDOFF = "handoff"  # It signs in someone whom the app has signed in already.
    SETUP = "setup"  # It makes the first admin.
    ADDRESS = "address"  # It confirms a new address.
    RECOVERY = "recovery"  # It confirms a recovery address.
    ENROL = "enrol"  # It stands in for the password while a recovery address is offered after a reset.
    REVERT = "revert"  # It takes back a change of address or of recovery, and so outlives a new password.
    RECEIPT = "receipt"  # It lets a page answer a double click as it did the first.
    CHECK = "check"  # A remote store is checking a password. If a new one ends this, the answer is outdated.


LINKS = (Purpose.RESET, Purpose.ACTIVATE, Purpose.HANDOFF, Purpose.ADDRESS, Purpose.RECOVERY, Purpose.ENROL)
ENDED_BY_A_PASSWORD = tuple(purpose for purpose in Purpose if purpose is not Purpose.REVERT)
_USUAL_LIFE = {
    Purpose.RESET: 24 * HOUR,
    Purpose.ACTIVATE: 48 * HOUR,
    Purpose.HANDOFF: MINUTE,
    Purpose.SETUP: HOUR,
    Purpose.ADDRESS: 24 * HOUR,
    Purpose.RECOVERY: 24 * HOUR,
    Purpose.ENROL: 15 * MINUTE,
    Purpose.REVERT: 7 * DAY,
    Purpose.RECEIPT: 30,
    Purpose.CHECK: 5 * MINUTE,
}
CODE_LIFE = 15 * MINUTE
PATHS = {
    Purpose.RESET: "reset",
    Purpose.ACTIVATE: "activate",
    Purpose.HANDOFF: "sso",
    Purpose.SETUP: "setup",
    Purpose.ADDRESS: "change-email",
    Purpose.RECOVERY: "recovery/confirm",
    Purpose.REVERT: "restore-email",
}
FRONTEND_PATHS = {
    Purpose.RESET: "reset-password",
    Purpose.ACTIVATE: "verify-email",
    Purpose.ADDRESS: "confirm-email-change",
    Purpose.RECOVERY: "confirm-recovery-address",
}

_TOKEN_AND_MORE = re.compile(r"([A-Za-z0-9]{32})[^A-Za-z0-9_-].*", re.DOTALL)

# Browsers read a backslash as a slash and skip tabs and line breaks, so none may appear.
_RELATIVE_PATH = re.compile(r"/(?!/)[!-\[\]-~]{0,1000}")


def life_of(purpose: Purpose, hours: float | None = None) -> float:
    """Returns how many seconds a link lasts: the hours that an admin chose, or the usual for its purpose."""
    return hours * HOUR if hours else _USUAL_LIFE[purpose]


RESET_HOURS = round(life_of(Purpose.RESET) / HOUR)


def relative_path(text: str | None) -> str | None:
    """Returns the text if it is a path on this site, and None if it could take a browser to another."""
    return text if text and _RELATIVE_PATH.fullmatch(text) else None


def bare_token(text: str) -> str:
    """Strips the full stop, bracket or tracking parameter that came along when a link was copied."""
    return found[1] if (found := _TOKEN_AND_MORE.fullmatch(text)) else text
