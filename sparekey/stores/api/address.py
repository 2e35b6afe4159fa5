"""Where an app answers."""

import re
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from sparekey.core.errors import Problem
from sparekey.core.hosts import is_loopback
from sparekey.stores.presets.api_model import Api
from sparekey.stores.presets.expressions import parts_of


class Address(NamedTuple):
    """The URL below which a preset's paths are, and the values that the preset takes from its end."""

    url: str
    values: dict[str, str]

    @property
    def warning(self) -> str | None:
        """A warning if secrets would cross a network in the clear."""
        parts = urlsplit(self.url)
        if parts.scheme == "https" or is_loopback(parts.hostname or ""):
            return None
        return (
            f"{self.url} is plain HTTP: whoever can listen on that network reads the admin's credentials and "
            "every new password. Use https://, unless only the app and Sparekey are on it."
        )


def checked_url(typed: str) -> str:
    """Returns an app's URL without its last slash, or raises Problem."""
    example = "such as https://git.example.com"
    try:
        parts = urlsplit(typed.strip())
        parts.port  # noqa: B018 (reading it checks it)
    except ValueError:
        raise Problem(f"The app's URL is malformed. Expected one {example}.") from None
    if "@" in parts.netloc:
        raise Problem(
            "The app's URL must hold no name or password. Set SPAREKEY_ACCOUNTS_TOKEN, or give --user and "
            "set SPAREKEY_ACCOUNTS_PASSWORD."
        )
    if parts.scheme not in ("http", "https") or not parts.hostname or re.search(r"[\s?#]", typed.strip()):
        raise Problem(f"Expected the app's URL with no space, `?` or `#`, {example}.")
    return parts.geturl().rstrip("/")


def address_of(typed: str, api: Api) -> Address:
    """Cuts the preset's `url_ends` off the URL, if it is there."""
    url, parts = checked_url(typed), parts_of(api.url_ends)
    pattern = "".join(
        f"(?P<{part}>[^/]+)" if place % 2 else re.escape(part) for place, part in enumerate(parts)
    )
    if found := re.fullmatch(f"(\\w+://.+?){pattern}", url):
        return Address(
            found[1], api.values | {name: unquote(text) for name, text in found.groupdict().items()}
        )
    return Address(url, api.values)
