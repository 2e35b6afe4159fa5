"""Each format of password file, for the contract suite."""

import json
from functools import partial

import yaml

from sparekey.stores.abilities import CanCompareHashes, CanLockOut
from tests.rig.apps import services_in
from tests.rig.password_files import cheap_hash
from tests.rig.store_case import ABILITIES, StoreCase

HASH = cheap_hash()
LIST = {"format": "json", "fields": {"username": "login", "password_hash": "hash", "email": "mail"}}


def add_to_htpasswd(text, name, email):
    return f"{text}{name}:{HASH}\n"


def add_to_dovecot(text, name, email):
    return f"{text}{name}:{{BLF-CRYPT}}{HASH}:1000:1000::/srv/mail::\n"


def add_to_authelia(text, name, email):
    users = yaml.safe_load(text or "users: {}")["users"]
    return yaml.safe_dump({"users": users | {name: {"displayname": name, "password": HASH, "email": email}}})


def add_to_adguard(text, name, email):
    return (text or "users:\n") + f"  - name: {name}\n    password: {HASH}\n"


def add_to_a_list(text, name, email):
    return json.dumps([*json.loads(text or "[]"), {"login": name, "hash": HASH, "mail": email}])


def start(kind, preset, with_account, request, folder):
    def add(name, email):
        path.write_text(with_account(path.read_text(), name, email))

    (path := folder / "accounts").write_text("")
    add("first", "first@example.com")
    yield services_in(folder, accounts_url=f"file://{path}", accounts_kind=kind, accounts_preset=preset), add


CASES = [
    StoreCase(
        f"files-{kind}",
        partial(start, kind, preset, with_account),
        lacks=ABILITIES - {CanLockOut, CanCompareHashes},
        has_addresses=kind in ("authelia", "custom"),
    )
    for kind, preset, with_account in [
        ("htpasswd", None, add_to_htpasswd),
        ("dovecot", None, add_to_dovecot),
        ("authelia", {"pause_seconds": 0}, add_to_authelia),
        ("adguard-home", None, add_to_adguard),
        ("custom", LIST, add_to_a_list),
    ]
]
