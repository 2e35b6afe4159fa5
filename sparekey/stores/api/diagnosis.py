"""What `doctor` and `attach` check of an API, beyond its list: that the preset's requests agree."""

from collections.abc import Iterator

from sparekey.core.account import Account
from sparekey.core.errors import Unavailable
from sparekey.core.findings import Finding
from sparekey.stores.api.reader import ApiReader
from sparekey.stores.protocol import finding

# Links carry a digest of these. Were two requests to differ in one, a link would be dead when it arrives.
_COMPARED = {
    "username": "username",
    "contacts": "email",
    "identity": "identity",
    "password_hash": "sso or changed",
}


def findings(store: ApiReader) -> Iterator[Finding]:
    """Yields what is wrong with a store whose list has just been read."""
    accounts = store.kept.all()
    try:
        # The last, since an app may show its admin more of their own account than of others.
        yield from _about_one(store, next((each for each in reversed(accounts) if each.email), accounts[-1]))
    except Unavailable as outage:
        yield finding("failed", str(outage))
    if not store.api.check:
        yield finding(
            "warning",
            "The preset has no `check`: no sign-in confirms a reset, and nobody can sign in here.",
        )


def _about_one(store: ApiReader, listed: Account) -> Iterator[Finding]:
    api, name = store.api, repr(listed.username)
    if not api.get:
        return
    if (alone := store.read_with_record(listed.id)[0]) is None:
        yield finding("failed", f"The app lists {name}, but `{api.get.label}` does not find that account.")
        return
    if differing := [
        key for field, key in _COMPARED.items() if getattr(listed, field) != getattr(alone, field)
    ]:
        yield finding(
            "failed",
            f"The preset's `list` and `get` differ in the {differing[0]} of {name}. Check its `fields`.",
        )
    if api.find and listed.email and listed.id not in store.search(listed.email):
        yield finding(
            "warning",
            f"The app's search misses the address of {name}, so a new address may take ten minutes.",
        )
