"""Where links lead. They come from the settings, never from a request."""

import re

from sparekey.records.sessions import Purpose
from sparekey.settings import Settings

PATHS = {Purpose.RESET: "reset", Purpose.ACTIVATE: "activate", Purpose.HANDOFF: "sso", Purpose.SETUP: "setup"}
_FRONTEND_PATHS = {Purpose.RESET: "reset-password", Purpose.ACTIVATE: "verify-email"}

# Browsers read a backslash as a slash and skip tabs and line breaks, so none may appear.
_RELATIVE_PATH = re.compile(r"/(?!/)[!-\[\]-~]{0,1000}")


def own(settings: Settings, purpose: Purpose, token: str) -> str:
    return f"{settings.base_url}/{PATHS[purpose]}/{token}"


def mailed(settings: Settings, purpose: Purpose, token: str) -> str:
    if settings.frontend_url:
        return f"{settings.frontend_url}/{_FRONTEND_PATHS[purpose]}?token={token}"
    return own(settings, purpose, token)


def relative_path(text: str | None) -> str | None:
    """The path, unless a browser could take it to another site."""
    return text if text and _RELATIVE_PATH.fullmatch(text) else None
