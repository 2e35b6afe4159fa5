"""`sparekey attach FILE`: looks at a password file, changes nothing, and shows what a reset would do."""

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sparekey.core import caveats
from sparekey.core.account import Account
from sparekey.core.errors import Problem, Unavailable
from sparekey.passwords.recipes import pepper_check
from sparekey.stores.attaching import Attachment, AttachRequest
from sparekey.stores.files import hash_choice, preset, recognition
from sparekey.stores.files.password_file import PasswordFile
from sparekey.stores.files.potato import PotatoFile
from sparekey.stores.files.shared_file import SharedFile
from sparekey.stores.protocol import Depth, StoreOptions

Line = tuple[str, str]  # A label, and its text.
Store = PasswordFile | PotatoFile


def attach(request: AttachRequest) -> Attachment:
    """Returns the settings for the file that the request names."""
    path = Path(request.target.removeprefix("file://")).expanduser().absolute()
    if request.user:
        raise Problem("--user and --bind are for an app's API or a directory. A file needs neither.")
    try:
        kind, keys = _described(path, request)
        store = _open(path, kind, keys, request)
    except Unavailable as error:
        raise Problem(str(error)) from None
    if not (accounts := list(store.walk())):
        raise Problem(f"{path} holds no account. Make one in the app first.")
    proved = _prove(store, request) if request.prove else None
    for label, text in _report(store, accounts, proved):
        request.show(label, text)
    settings = {"accounts_url": f"file://{path}", "accounts_kind": kind, "accounts_preset": keys}
    return Attachment(
        {name: item for name, item in settings.items() if item},
        None if isinstance(store, PasswordFile) and store.preset.is_framework else _title(store) or None,
        ["accounts_pepper"] if store.scheme.peppered else [],
        lacks_addresses=any(each.active and not (each.email or each.sso_only) for each in accounts),
    )


def _described(path: Path, request: AttachRequest) -> tuple[str, dict[str, Any]]:
    """Returns the file's kind and its preset's keys: as given, as an earlier config has them, or as found."""
    earlier = request.earlier if request.earlier.get("accounts_url") == f"file://{path}" else {}
    kind = request.kind or earlier.get("accounts_kind")
    kept = earlier.get("accounts_preset") if kind == earlier.get("accounts_kind") else None
    keys = preset.own_keys(request.preset or (Path(kept) if isinstance(kept, str) else kept))
    if kind in (None, "custom"):
        kind, found = recognition.recognise(path, SharedFile(path).read(), keys)
        if isinstance(keys.get("fields"), dict) and request.preset:
            keys["fields"] = found.get("fields", {}) | keys["fields"]
        keys = found | keys
    return str(kind), keys


def _open(path: Path, kind: str, keys: dict[str, Any], request: AttachRequest) -> Store:
    """Returns the store, and adds to `keys` what the service must not find out anew."""
    options = StoreOptions(request.secrets, may_hash=False)  # So that Potato's plaintext stays for now.
    if kind == "potato":
        if keys:
            raise Problem("Potato's file takes no preset.")
        return PotatoFile(path, options)
    if (chosen := preset.load(kind, keys, request.preset)).has_lines:
        recognition.check_lines(path, SharedFile(path).read())
    recipe = (store := PasswordFile(path, chosen, options)).scheme.recipe
    stored = store.stored_hashes()
    # The hash of an earlier config stays, unless the file has since moved on to a stronger one.
    newer = None if request.preset or stored.count(recipe) else hash_choice.stronger(stored, recipe)
    if newer or not chosen.hashes:
        keys["hashes"] = [(newer or recipe).model_dump(exclude_defaults=True)]
    if chosen.reload and os.sep in chosen.reload[0]:
        keys["reload"] = [str(Path(chosen.reload[0]).expanduser().absolute()), *chosen.reload[1:]]
    if pepper := request.secrets.accounts_pepper:
        if not request.prove:
            raise Problem("The hashes do not show whether this pepper went into them. Add --prove NAME.")
        keys["password"] = {**keys.get("password", {}), "pepper_check": pepper_check(pepper)}
    store = PasswordFile(path, preset.load(kind, keys, request.preset), options)
    store.lock_hash()  # It raises Problem if no hash can be made that the file can hold.
    return store


def _title(store: Store) -> str:
    return store.preset.title if isinstance(store, PasswordFile) else "Potato"


def _prove(store: Store, request: AttachRequest) -> Account:
    """Returns the account to prove on, or raises Problem unless its password gives its hash."""
    name = request.prove or ""
    if len(found := store.by_loose_names_or_addresses([name]).get(name, [])) != 1:
        raise Problem(f"{store.file.path.name} has {'several accounts' if found else 'no account'} {name!r}.")
    account = found[0]
    if not store.can_check(account):
        raise Problem(f"{account.username!r} has no hash that Sparekey can check. Prove on another account.")
    if not store.check_password(account, request.ask_password(account.username)):
        raise Problem(
            f"That password does not give the hash of {account.username!r}. If it is right, the app "
            "prepares passwords in a way that a preset must say under `password`. Nothing was written."
        )
    return account


def _report(store: Store, accounts: list[Account], proved: Account | None) -> Iterator[Line]:
    described = store.preset if isinstance(store, PasswordFile) else None
    yield "App", _title(store) or "Not one that Sparekey knows, so check what follows."
    yield "File", f"{store.file.path}: {_counted(accounts)}"
    if described and not described.has_lines:
        yield "Accounts", f"under `{'.'.join(described.accounts)}`" if described.accounts else "at the top"
        fields = described.fields.model_dump(exclude_defaults=True)
        yield "Fields", ", ".join(f"{field}={key}" for field, key in fields.items()) or "a name and a hash"
    yield from _about_the_hash(store)
    if proved:
        yield "Proof", f"The password of {proved.username!r} gives its stored hash."
    else:
        risk = (
            "" if _title(store) else " Do that: a hash does not show whether the app mixes a secret into it."
        )
        yield "Proof", f"None. `--prove NAME` checks the hash on a real password.{risk}"
    yield from _about_a_reset(store)
    yield "Cannot end", caveats.for_admin(store.caveats()) or "Nothing: the old password stops at once."
    yield from (("Note", note) for note in (described.notes if described else ()))
    if described and caveats.Caveat.RESTART in store.caveats():
        yield "Note", "A preset's `reload` names a command that makes the app see each change."
    yield from (("Warning", each.detail) for each in store.diagnose(Depth.EVERY_ACCOUNT))


def _counted(accounts: list[Account]) -> str:
    counts = Counter(
        "disabled" if not each.active else "without a password" if each.sso_only else "without an address"
        for each in accounts
        if not (each.active and each.email and not each.sso_only)
    )
    total = f"{len(accounts):,} account{'s' * (len(accounts) != 1)}"
    return ", ".join([total, *(f"{count:,} {what}" for what, count in sorted(counts.items()))])


def _about_the_hash(store: Store) -> Iterator[Line]:
    yield "Writes", str(recipe := store.scheme.recipe)
    if isinstance(store, PotatoFile):
        return
    if others := [str(each) for each in store.stored_hashes().families() if each.family != recipe.family]:
        yield "Also stored", ", ".join(others)
    if weakness := hash_choice.weakness(recipe):
        yield (
            "Weak hash",
            f"{weakness} If the app takes a stronger one, name that under `hashes` in a preset.",
        )


def _about_a_reset(store: Store) -> Iterator[Line]:
    yield "A reset", "changes the account's hash, and nothing else in the file"
    if why := store.file.why_in_place():
        yield "  writes", f"into the file itself, and so not atomically, since {why}"
    else:
        yield "  writes", "a new file with the same owner and mode, and renames it over the old one"
    if isinstance(store, PasswordFile) and store.reload:
        yield "  runs", f"{store.reload}, for at most {store.reload.seconds:g} s"
    if isinstance(store, PotatoFile):
        yield "Note", "At its start, Sparekey hashes any password that the file holds in plaintext."
