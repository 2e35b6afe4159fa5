"""What an operator should know of a password file. `attach`, start-up and `doctor` say the same."""

import codecs
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from sparekey.passwords.recipes import Recipe
from sparekey.stores.files import hash_choice
from sparekey.stores.files.entries import Entries
from sparekey.stores.files.preset import FilePreset
from sparekey.stores.files.shared_file import SharedFile

SHOWN = 10  # Names or line numbers in one warning.


def of(file: SharedFile, entries: Entries, preset: FilePreset, recipe: Recipe) -> Iterator[str]:
    """Yields what may keep a reset from working, for all of the accounts or for some."""
    name, stored = file.path.name, hash_choice.stored_hashes(entries, preset)
    if doubt := stored.misfit(recipe) or stored.weakening(recipe) or stored.doubt(recipe, of_any_rank=False):
        yield f"{doubt} Try a reset on one account."
    elif stronger := hash_choice.stronger(stored, recipe):
        yield f"Sparekey writes {recipe}, but {name} also holds {stronger}. If the app takes it, prefer that."
    if preset.format == "passwd-file" and hash_choice.serves_challenges(entries):
        yield "After a reset, clients must use PLAIN or LOGIN, as CRAM-MD5 and SCRAM need other hashes."
    if preset.has_lines and file.read().startswith(codecs.BOM_UTF8):
        yield f"{name} starts with a byte-order mark, so its app misreads line 1. Save it without one."
    if entries.repeated:
        outcome = "A reset changes each of their lines." if preset.has_lines else "They are left out."
        yield f"{name} has these names more than once: {some(sorted(entries.repeated))}. {outcome}"
    yield from filter(None, [left_out(file.path, entries, preset)])


def left_out(path: Path, entries: Entries, preset: FilePreset) -> str | None:
    """Returns a warning if the file has entries that no reset reaches, not even a forced one."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in entries.fixed.items():
        if not entries.accounts[name].sso_only:  # Such an account has no password that works.
            by_reason.setdefault(reason, []).append(name)
    said = [f"The password of {some(names)} cannot be changed: {why}." for why, names in by_reason.items()]
    if entries.unreadable:
        said.append(f"{path.name} has lines that are kept but are no accounts: {some(entries.unreadable)}.")
        said.append(f"{expected(preset)} They are left out.")
    return " ".join(said) or None


def expected(preset: FilePreset) -> str:
    """Says what an account looks like in this file."""
    if preset.has_lines:
        return "Expected NAME:HASH on each line, in UTF-8."
    fields = preset.fields
    name = f"its own name under `{fields.username}`" if fields.username else "its own name"
    where = f" under `{fields.password_hash}`" if fields.password_hash else ""
    return f"Expected each to have {name}, and a hash{where}."


def some(items: Collection[str] | Collection[int]) -> str:
    """Lists the first few, and counts the rest."""
    more = f" and {len(items) - SHOWN:,} more" if len(items) > SHOWN else ""
    return ", ".join(map(repr, islice(items, SHOWN))) + more
