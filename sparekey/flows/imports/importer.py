"""Imports a source's accounts. All are checked and hashed first, and then written in one transaction."""

import json
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import IO

from sparekey.core import addresses
from sparekey.core.account import DAMAGED, SSO_ONLY, checked_username, username_key
from sparekey.core.errors import Problem
from sparekey.core.values import Origin
from sparekey.flows.imports.hashes import PLACEHOLDER
from sparekey.flows.imports.sources import APPS, EXPORT, LIST, Record, Source
from sparekey.lists.vocabulary import SECRET
from sparekey.passwords import formats
from sparekey.services import Services
from sparekey.storage import chunks
from sparekey.stores.abilities import (
    NewAccount,
    OwnAccounts,
)
from sparekey.stores.protocol import AccountReader

MAX_WARNINGS = 50

Progress = Callable[[int], None]


@dataclass
class Report:
    """The counts and warnings of an import."""

    kind: str = LIST
    read: int = 0
    imported: int = 0
    existing: int = 0  # left as they are
    warnings: list[str] = field(default_factory=list)
    more_warnings: int = 0
    active: int = 0  # These four are of all that were read.
    deactivated: int = 0
    admins: int = 0
    need_reset: int = 0
    columns: dict[str, str] = field(default_factory=dict)
    ignored_columns: list[str] = field(default_factory=list)

    def count(self, record: Record, kind: str) -> None:
        account = record.account
        self.read += 1
        self.active, self.deactivated = self.active + account.active, self.deactivated + (not account.active)
        self.admins += account.admin
        lacks = account.password_hash in (DAMAGED, PLACEHOLDER) or (
            not account.password_hash and kind != "potato"
        )
        self.need_reset += account.active and lacks and not record.plaintext

    def warn(self, text: str) -> None:
        if len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(text)
        else:
            self.more_warnings += 1


def copy_accounts(
    services: Services,
    origin: Origin,
    source: Source,
    *,
    dry_run: bool,
    progress: Progress,
    drop_costly_hashes: bool = False,
) -> Report:
    """Adds the source's accounts to our own store, and leaves those that exist as they are.

    A hash that costs too much to check stops the import, unless `drop_costly_hashes`.
    """
    store, report = services.accounts.ability(OwnAccounts), Report()
    if store is None:
        raise Problem(
            f"importing fills Sparekey's own store, but it is attached to {services.accounts.name}, "
            "whose accounts it uses in place."
        )
    with tempfile.TemporaryFile("w+") as spool, ThreadPoolExecutor(services.settings.hash_slots) as hashers:
        for chunk in chunks(_checked(source, report, drop_costly_hashes), 250):
            plain = [] if dry_run else [record.plaintext for record in chunk if record.plaintext]
            hashes = hashers.map(store.hash_for_import, plain)
            accounts = [
                r.account._replace(password_hash=next(hashes)) if r.plaintext and plain else r.account
                for r in chunk
            ]
            print(json.dumps(accounts), file=spool)
            for record in chunk:
                report.count(record, source.kind)
            progress(report.read)
        report.kind = source.kind
        batches = _spooled(spool, source, services.accounts)
        if dry_run:
            report.imported = sum(len(store.without_taken(batch)) for batch in batches)
        else:
            with services.db.write():
                services.db.lock(["import"])
                report.imported = sum(store.add_many(batch) for batch in batches)
                services.audit.record("accounts_imported", origin, kind=source.kind, count=report.imported)
    report.existing = report.read - report.imported
    report.warnings += source.notes
    report.columns = {name: used for name, used in source.columns.items() if used}
    report.ignored_columns = [name for name, used in source.columns.items() if not used]
    return report


def _spooled(spool: IO[str], source: Source, store: AccountReader) -> Iterator[list[NewAccount]]:
    spool.seek(0)
    for line in spool:
        batch = [NewAccount._make(fields) for fields in json.loads(line)]
        if source.kind not in (*APPS, EXPORT):  # In a list, ADA means our ada. An app's store may have both.
            taken = store.by_names([new.username for new in batch])
            batch = [new for new in batch if new.username not in taken]
        # In Potato's file, having no password means signing in elsewhere.
        meant = {PLACEHOLDER: "", "": SSO_ONLY if source.kind == "potato" else ""}
        yield [
            new._replace(password_hash=meant[new.password_hash]) if new.password_hash in meant else new
            for new in batch
        ]


def _checked(source: Source, report: Report, drop_costly_hashes: bool) -> Iterator[Record]:
    """Yields the records, checked and without repeats.

    A list can be mended, so its faults stop the import. An app's store is taken as it is.
    """
    seen: dict[str, tuple[str, int]] = {}
    for place, account, plaintext in source.records:
        try:
            account = account._replace(username=checked_username(account.username))
        except ValueError as error:
            raise Problem(f"{place}: {error}") from None
        key, content = (
            account.username if source.kind in (*APPS, EXPORT) else username_key(account.username),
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
        account = _with_sound_address(place, account, source, report)
        yield Record(place, _with_sound_hash(place, account, report, drop_costly_hashes), plaintext)


def _with_sound_address(place: str, account: NewAccount, source: Source, report: Report) -> NewAccount:
    try:
        return account._replace(email=addresses.checked(account.email)) if account.email else account
    except addresses.BadAddress as error:
        # In a row whose cells have slipped, this one may be the password.
        fault = f"{account.email!r} is not an address. {error}"
        if SECRET & {*source.columns.values()}:
            fault = "the email is not an address."
        if source.kind == LIST:
            raise Problem(f"{place}: {fault}") from None
        report.warn(f"{place}: {fault} {account.username!r} is kept without one.")
        return account._replace(email=None)


def _with_sound_hash(place: str, account: NewAccount, report: Report, drop_costly: bool) -> NewAccount:
    if account.password_hash in ("", SSO_ONLY):
        return account
    if account.password_hash == PLACEHOLDER:
        report.warn(
            f"{place}: the password of {account.username!r} is a placeholder. The account needs a reset."
        )
        return account
    parsed = formats.parse(account.password_hash)
    if parsed is None:
        report.warn(
            f"{place}: the hash of {account.username!r} is malformed or unknown. The account is kept, "
            "and needs a reset."
        )
        return account._replace(password_hash=DAMAGED)
    if parsed.affordable:
        return account
    fault = f"{place}: the {parsed.format.name} hash of {account.username!r} asks for a cost past the limit."
    if not drop_costly:
        raise Problem(f"{fault} Add --drop-costly-hashes to import such accounts as needing a reset.")
    report.warn(f"{fault} The account is kept, and needs a reset.")
    return account._replace(password_hash=DAMAGED)
