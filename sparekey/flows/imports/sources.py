"""Telling what a source is, and reading its accounts."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from sparekey import lists
from sparekey.core import languages
from sparekey.core.account import SSO_ONLY, Account
from sparekey.core.errors import Problem
from sparekey.flows.imports.hashes import Firebase, secret_of
from sparekey.lists.combos import is_combo
from sparekey.lists.vocabulary import SECRET
from sparekey.passwords import formats
from sparekey.settings import Settings
from sparekey.settings.sources import from_config
from sparekey.storage import Database
from sparekey.stores import presets
from sparekey.stores.abilities import NewAccount
from sparekey.stores.presets.model import Preset
from sparekey.stores.protocol import StoreOptions
from sparekey.stores.sql.database import DATABASE_SCHEMES, SQLITE_MAGIC, read_only
from sparekey.stores.sql.factory import attach

APPS = ("potato", "rpodder", "crudauth", "django")
LIST = "list"
EXPORT = "sparekey"

_BY_LINE = ("delimited", "lines", "jsonl")
_POTATO = {"username", "password", "email", "role", "language"}
_EXPORTED = {"username", "email", "active", "admin", "verified", "sso_only", "language"}


class Record(NamedTuple):
    """An account as it was read, with its place in the source for messages, and any plaintext password."""

    place: str
    account: NewAccount
    plaintext: str | None = None


@dataclass
class Source:
    """An open file or database whose accounts can be imported."""

    kind: str  # may become known only as the records are read
    records: Iterator[Record]
    notes: list[str]
    about: int | None = None  # how many records, for a progress bar
    columns: dict[str, str | None] = field(default_factory=dict)


@contextmanager
def open_source(
    location: str, kind: str | None, reading: lists.Reading, firebase: Firebase | None = None
) -> Iterator[Source]:
    """Opens a list, a SQLite file, a database URL or Potato's config, and yields it as a Source."""
    if location.lower().endswith((".yaml", ".yml")):
        named = from_config(Path(location), os.environ)
        if "accounts_url" not in named:
            raise Problem("it names no user file or database. Import Potato's user_config.json instead.")
        location, kind = str(named["accounts_url"]), kind or named.get("accounts_kind")
    if "://" in location and not location.startswith(DATABASE_SCHEMES):
        raise Problem("a database URL starts with sqlite:///, postgresql:// or mysql://.")
    with ExitStack() as opened:
        if location.startswith(DATABASE_SCHEMES[1:]):
            yield _from_database(opened.enter_context(closing(Database(location))), kind)
            return
        path = Path(location.removeprefix("sqlite:///"))
        file = opened.enter_context(path.open("rb"))
        if not file.seekable():
            raise Problem("it is a pipe. Save it as a file first.")
        start = file.read(len(SQLITE_MAGIC))
        is_packed = start.startswith(b"\x1f\x8b")
        if start == SQLITE_MAGIC:
            yield _from_database(opened.enter_context(closing(read_only(path))), kind)
        else:
            lines = (
                sum(block.count(b"\n") for block in iter(lambda: file.read(2**20), b""))
                if path.stat().st_size <= lists.MAX_BYTES
                else None
            )
            file.seek(0)
            yield _from_table(lists.read(file, reading), kind, firebase, None if is_packed else lines)


def _from_database(db: Database, kind: str | None) -> Source:
    preset = _preset(db, kind)
    # As a custom store it needs no other table of the app's.
    store = attach(db, preset.model_copy(update={"name": "custom"}), StoreOptions(Settings()))

    def record(a: Account) -> Record:
        stored = _tagged(a.password_hash.removeprefix(store.scheme.tag), preset.name)
        verified = a.verified and "verified" in preset.columns
        return Record(f"row {a.id!r}", NewAccount(a.username, a.email, stored, a.active, a.admin, verified))

    return Source(preset.name, map(record, store.walk()), [], store.count())


def _tagged(stored: str, kind: str | None) -> str:
    """Marks a bcrypt hash from CRUDAuth as such. Its table may also hold an earlier system's hashes."""
    return formats.CRUDAUTH_TAG + stored if kind == "crudauth" and stored.startswith("$2") else stored


def _preset(db: Database, kind: str | None) -> Preset:
    with db.read() as connection:
        inspector = sa.inspect(connection)
        tables = {
            name: {column["name"] for column in inspector.get_columns(name)}
            for name in inspector.get_table_names()
        }
    fits = [
        presets.adjusted(preset, table, {})
        for preset in (presets.load(app) for app in APPS if kind in (None, app))
        for table, columns in tables.items()
        if set(preset.columns.values()) <= columns
        and (table == preset.table or preset.name in ("crudauth", "django"))
    ]
    if len(fits) == 1:
        return fits[0]
    if not fits:
        raise Problem(
            f"expected the user table of {kind or ', '.join(APPS)}; found "
            f"{', '.join(sorted(tables)) or 'no tables'}."
        )
    choices = ", ".join(f"{preset.name} in `{preset.table}`" for preset in fits)
    advice = "Export the right one as CSV." if kind else "Say which with --from."
    raise Problem(f"it holds several user tables: {choices}. {advice}")


def _from_table(table: lists.Table, kind: str | None, firebase: Firebase | None, lines: int | None) -> Source:
    if kind is None and (table.format == "dumpdata" or {"password", "is_staff"} <= table.columns):
        kind = "django"
    elif kind is None and {"hashed_password", "token_version"} <= table.columns:
        kind = "crudauth"
    elif kind is None and table.format == "jsonl" and table.columns >= _EXPORTED:
        kind = EXPORT
    kind = kind or table.source
    about = lines if table.format in _BY_LINE else None
    source = Source(kind or LIST, iter(()), table.notes, about, table.understood)
    is_potatos_array = (
        kind is None and table.format == "json" and {"username", "password"} <= table.columns <= _POTATO
    )

    has_secrets = bool(SECRET & {*table.understood.values()})

    def records() -> Iterator[Record]:
        unnamed = service_accounts = salted = 0
        for row in lists.named_rows(table):
            fields = row.fields
            if kind is None and table.format == "jsonl" and "password" in fields:
                source.kind = "potato"
            if (
                kind is None
                and "hashed_password" in table.columns
                and fields.get("password_hash", "").startswith("$2")
            ):
                raise Problem(
                    f"{row.place}: CRUDAuth's hashes look like plain bcrypt. Say --from crudauth or "
                    "--from list."
                )
            if fields.get("service"):
                service_accounts += 1
                continue
            if is_potatos_array and fields.get("password") == "":
                fields["sso_only"] = "true"
            unnamed, salted = unnamed + (not fields.get("username")), salted + bool(fields.get("salt"))
            yield _record(row, kind, firebase)
        if unnamed:
            table.notes.append(f"Each account with no username is named by its address: {unnamed:,}.")
        if service_accounts:
            table.notes.append(f"Passed over service accounts: {service_accounts:,}.")
        if not (table.columns or table.source or has_secrets) and None in table.understood.values():
            table.notes.append("If a column holds passwords, give its number, as in --column password=2.")
        if salted and kind == "firebase" and not firebase:
            table.notes.append(
                "Firebase's hashes need the project's parameters. Give them with --firebase-hash-config."
            )

    source.records = records()
    return source


def _record(row: lists.Row, kind: str | None, firebase: Firebase | None) -> Record:
    get = row.fields.get
    username = get("username") or get("email", "")
    if is_combo(get("email", "")) or ("@" in username and is_combo(username)):
        raise Problem(
            f"{row.place}: there is more than an address in one cell, which may be a password. Split it."
        )
    stored, plaintext = secret_of(row.fields, row.place, firebase, never_plain=kind == "django")
    if stored.startswith(SSO_ONLY) or get("sso_only") == "true" or (kind == "crudauth" and not stored):
        stored, plaintext = SSO_ONLY, None
    flags = get("active") != "false", get("admin") == "true", get("verified") == "true"
    account = NewAccount(
        username, get("email") or None, _tagged(stored, kind), *flags, languages.language_of(get("language"))
    )
    return Record(row.place, account, plaintext)
