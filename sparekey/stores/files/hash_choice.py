"""Chooses the hash to write. A file's reader shows what it takes only by the hashes that the file holds."""

import re
from itertools import islice

from sparekey.core.errors import Problem
from sparekey.passwords import schemes
from sparekey.passwords.codec import Codec
from sparekey.passwords.recipes import Recipe
from sparekey.settings import Settings
from sparekey.stores.files import stored_passwords
from sparekey.stores.files.entries import BETWEEN_HASHES, Entries
from sparekey.stores.files.preset import FilePreset
from sparekey.stores.sql.stored_hashes import StoredHashes

SAMPLE = 2000  # Hashes that are looked at, spread over a larger file.
WEAK_BCRYPT_COST = 10  # The least that OWASP advises. `htpasswd -B` uses 5.

# Only Apache and nginx read these in an htpasswd file, and both hand `$6$` to the same crypt(3).
_READ_BY_CRYPT = re.compile(rf"{stored_passwords.DES.pattern}|\$g?y\$.*|\{{PLAIN\}}.*")
# Dovecot's schemes that let a client sign in without sending the password itself.
_FOR_CHALLENGES = re.compile(r"\{(PLAIN\}|CLEAR|CRAM-MD5|HMAC-MD5|DIGEST-MD5|SCRAM-)", re.IGNORECASE)


def sample(entries: Entries) -> list[str]:
    """Returns the file's hashes, or those of every so many accounts if it is large."""
    accounts = islice(entries.accounts.values(), 0, None, len(entries.accounts) // SAMPLE + 1)
    return [each.password_hash.partition(BETWEEN_HASHES)[0] for each in accounts if each.has_password]


def stored_hashes(entries: Entries, preset: FilePreset) -> StoredHashes:
    codec = Codec(preset.hashes)
    return StoredHashes((for_codec(each, codec) for each in sample(entries)), codec)


def for_codec(stored: str, codec: Codec) -> str:
    """Returns the file's text as the codec takes a hash."""
    return codec.pack([stored.encode()]) if codec.is_packed else stored


def choose(entries: Entries, preset: FilePreset, settings: Settings, file_name: str) -> Recipe:
    """Returns the recipe that the operator has named, or else the strongest that the file has."""
    stored, name = stored_hashes(entries, preset), settings.accounts_hash_scheme
    usable = [each for each in (*preset.hashes, *stored.families()) if name in (None, each.scheme)]
    if usable or name:
        recipe = schemes.named(name, None, next(iter(usable), None))
    elif preset.default_hash and (preset.format != "htpasswd" or _is_read_by_crypt(entries)):
        recipe = preset.default_hash
    else:
        found = "only plaintext, or hashes that Sparekey cannot write" if stored.unknown else "no hash"
        raise Problem(
            f"{file_name} holds {found}, so it does not show which hash its app takes. Give one account "
            "a hashed password that the app takes, or name the hash under `hashes` in a preset."
        )
    return schemes.named(recipe.scheme, settings.accounts_hash_cost, stored.raised(recipe))


def stronger(stored: StoredHashes, recipe: Recipe) -> Recipe | None:
    """Returns a kind of hash that the file holds, and that is stronger than this one."""
    return next((each for each in stored.families() if each.rank > recipe.rank), None)


def weakness(recipe: Recipe) -> str | None:
    """Returns a warning if a leaked hash of this recipe would be quick to crack."""
    is_cheap = recipe.scheme == "bcrypt" and recipe.cost < WEAK_BCRYPT_COST
    if not (fault := f"has a cost under {WEAK_BCRYPT_COST}" if is_cheap else recipe.weakness()):
        return None
    return f"{recipe} {fault}, so a leaked hash is quick to crack."


def serves_challenges(entries: Entries) -> bool:
    """Returns whether mail clients may be signing in by a mechanism that needs the present kind of hash."""
    return any(map(_FOR_CHALLENGES.match, sample(entries)))


def _is_read_by_crypt(entries: Entries) -> bool:
    """Returns whether every line is for crypt(3). One is too few, since plaintext can look like DES."""
    return bool(hashes := sample(entries)) and all(map(_READ_BY_CRYPT.fullmatch, hashes))
