"""Handing out keys, and taking them back."""

import re

from sparekey.core.errors import Problem
from sparekey.core.values import Origin
from sparekey.services import Services
from sparekey.storage.api_keys import Scope


def add_key(services: Services, origin: Origin, name: str, scope: Scope) -> str:
    """Makes an API key and returns it. Only its digest is stored, so it cannot be shown again."""
    if not (re.fullmatch(r"\S(.{0,62}\S)?", name) and name.isprintable()):
        raise Problem("A key's name has 1 to 64 printable characters, and no space at either end.")
    with services.db.write():
        if (key := services.api_keys.add(name, scope)) is None:
            raise Problem(f"There is a key named {name!r} already. Revoke it, or choose another name.")
        services.audit.record("key_added", origin, name=name, scope=scope)
    return key


def revoke_key(services: Services, origin: Origin, name: str) -> None:
    with services.db.write():
        if not services.api_keys.revoke(name):
            raise Problem(f"There is no key named {name!r}. `sparekey keys list` shows them.")
        services.audit.record("key_revoked", origin, name=name)
