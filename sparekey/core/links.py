"""What a token can be for, how long it lives, and where its link leads."""

import re
from enum import StrEnum

from sparekey.core.times import HOUR, MINUTE


class Purpose(StrEnum):
    LOGIN = "login"
    BEARER = "bearer"
    RESET = "reset"
    ACTIVATE = "activate"
    HANDOFF = "handoff"
    SETUP = "setup"


LINKS = (Purpose.RESET, Purpose.ACTIVATE, Purpose.HANDOFF)
LIFE = {Purpose.RESET: 24 * HOUR, Purpose.ACTIVATE: 48 * HOUR, Purpose.HANDOFF: MINUTE, Purpose.SETUP: HOUR}
PATHS = {Purpose.RESET: "reset", Purpose.ACTIVATE: "activate", Purpose.HANDOFF: "sso", Purpose.SETUP: "setup"}
FRONTEND_PATHS = {Purpose.RESET: "reset-password", Purpose.ACTIVATE: "verify-email"}

# Browsers read a backslash as a slash and skip tabs and line breaks, so none may appear.
_RELATIVE_PATH = re.compile(r"/(?!/)[!-\[\]-~]{0,1000}")


def relative_path(text: str | None) -> str | None:
    """The path, unless a browser could take it to another site."""
    return text if text and _RELATIVE_PATH.fullmatch(text) else None
