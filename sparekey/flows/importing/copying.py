"""All of a source is checked and hashed before any of it is written, and then it is one transaction."""

import json
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import IO

from sparekey.accounts.own import OwnStore
from sparekey.accounts.store import NewAccount
from sparekey.core import addresses
from sparekey.core.account import SSO_ONLY, checked_username, username_key
from sparekey.core.errors import Problem
from sparekey.core.values import Origin
from sparekey.flows.importing.sources import LIST, Record, Source
from sparekey.passwords import formats
from sparekey.services import Services
from sparekey.storage import chunks

MAX_WARNINGS = 50
DAMAGED = "damaged"  # It replaces a value that is no hash, since that may be somebody's password.

Progress = Callable[[int], None]


@dataclass
class Report:
    kind: str = LIST
    read: int = 0
    imported: int = 0
    existing: int = 0  # left as they are
    warnings: list[str] = field(default_factory=list)
    more_warnings: int = 0

    def warn(self, text: str) -> None:
        if len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(text)
        else:
            self.more_warnings += 1


def copy_accounts(
    s: Services, origin: Origin, source: Source, *, dry_run: bool, progress: Progress
) -> Report:
    store, report = s.accounts, Report()
    if not isinstance(store, OwnStore):
        raise Problem(
            f"importing fills Sparekey's own store, but it is attached to {store.name}, "
            "whose accounts it uses in place."
        )
    with tempfile.TemporaryFile("w+") as spool, ThreadPoolExecutor(s.settings.hash_slots) as hashers:
        for chunk in chunks(_checked(source, report), 250):
            plain = [] if dry_run else [record.plaintext for record in chunk if record.plaintext]
            hashes = hashers.map(s.hasher.make, plain)
            accounts = [
                r.account._replace(password_hash=next(hashes)) if r.plaintext and plain else r.account
                for r in chunk
            ]
            print(json.dumps(accounts), file=spool)
            report.read += len(chunk)
            progress(report.read)
        report.kind = source.kind
        if dry_run:
            report.imported = sum(len(store.without_taken(batch)) for batch in _spooled(spool, source, store))
        else:
            with s.db.write():
                s.db.lock(["import"])
                report.imported = sum(store.add_many(batch) for batch in _spooled(spool, source, store))
                s.audit.record("accounts_imported", origin, kind=source.kind, count=report.imported)
    report.existing = report.read - report.imported
    report.warnings += source.notes
    return report


def _spooled(spool: IO[str], source: Source, store: OwnStore) -> Iterator[list[NewAccount]]:
    spool.seek(0)
    for line in spool:
        batch = [NewAccount._make(fields) for fields in json.loads(line)]
        if source.kind == LIST:  # In a list, ADA means our ada. An app's store may have both.
            taken = store.by_names([new.username for new in batch])
            batch = [new for new in batch if new.username not in taken]
        # In Potato's file, having no password means signing in elsewhere.
        yield [
            new._replace(password_hash=SSO_ONLY) if source.kind == "potato" and not new.password_hash else new
            for new in batch
        ]


def _checked(source: Source, report: Report) -> Iterator[Record]:
    """A list can be mended, so its faults stop the import. An app's store is taken as it is."""
    seen: dict[str, tuple[str, int]] = {}
    for place, account, plaintext in source.records:
        strict = source.kind == LIST
        try:
            account = account._replace(username=checked_username(account.username))
        except ValueError as error:
            raise Problem(f"{place}: {error}") from None
        key, content = (
            username_key(account.username) if strict else account.username,
            hash((account, plaintext)),
        )
        if earlier := seen.get(key):
            if earlier[1] != content:
                raise Problem(
                    f"{place}: the username {account.username!r} is also at {earlier[0]}. Keep one of them."
                )
            report.warn(f"{place} repeats {earlier[0]}, and is imported once.")
            continue
        seen[key] = place, content
        yield Record(
            place,
            _with_sound_hash(place, _with_sound_address(place, account, strict, report), report),
            plaintext,
        )


def _with_sound_address(place: str, account: NewAccount, strict: bool, report: Report) -> NewAccount:
    try:
        return account._replace(email=addresses.checked(account.email)) if account.email else account
    except addresses.BadAddress as error:
        if strict:
            raise Problem(f"{place}: {account.email!r} is not an address. {error}") from None
        report.warn(
            f"{place}: {account.email!r} is not an address, so {account.username!r} is kept without one."
        )
        return account._replace(email=None)


def _with_sound_hash(place: str, account: NewAccount, report: Report) -> NewAccount:
    if account.password_hash in ("", SSO_ONLY):
        return account
    parsed = formats.parse(account.password_hash)
    if parsed is None:
        report.warn(
            f"{place}: the hash of {account.username!r} is malformed or unknown. The account is kept, "
            "and needs a reset."
        )
        return account._replace(password_hash=DAMAGED)
    if not parsed.affordable:
        raise Problem(
            f"{place}: the {parsed.format.name} hash of {account.username!r} asks for a cost past the "
            "limit. Blank it or remove the account."
        )
    return account
