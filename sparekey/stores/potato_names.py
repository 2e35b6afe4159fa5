"""Potato keeps each user's work in a folder named after them, so a name must be safe as one."""

import unicodedata

from sparekey.core.errors import Unsupported

MAX_LENGTH = 200


def check(username: str) -> None:
    """Raises Unsupported if the username is not safe as the name of a folder."""
    hidden = any(unicodedata.category(letter) in ("Cc", "Cf", "Zl", "Zp") for letter in username)
    if hidden or len(username) > MAX_LENGTH or username.startswith(".") or set(username) & set("/\\"):
        raise Unsupported(
            f"A username in Potato has at most {MAX_LENGTH} characters, no slash, no invisible character "
            "and no dot at its start. Choose another."
        )


def folder(username: str) -> str:
    """Returns the name as macOS and Windows compare it: names with one result would share a folder."""
    return unicodedata.normalize("NFC", username).casefold()
