"""The base of the stores whose accounts are rows of a SQL table: our own, and an app's."""

import uuid
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from sparekey.core import languages
from sparekey.core.account import SSO_ONLY, Account, contacts_of, stamp, username_key
from sparekey.core.errors import WriteFailed
from sparekey.core.times import moment
from sparekey.passwords.schemes import Scheme
from sparekey.storage.engine import CHUNK, Database, reason_of
from sparekey.stores.abilities import (
    CanActivate,
    CanChangeAddress,
    CanDelete,
    CanPromote,
    CanRegister,
    CanVerify,
    NewAccount,
)
from sparekey.stores.hash_store import AccountChange, HashStore
from sparekey.stores.presets.model import Preset
from sparekey.stores.protocol import Ability, StoreOptions
from sparekey.stores.search import Search
from sparekey.stores.sql import values
from sparekey.stores.sql.tables import Column, Condition, is_binary
from sparekey.stores.sql.values import TRUE, as_text, decoded, is_set

_FIELDS = ("id", "username", "password_hash", "email", "token_version", "language", "identity")
_FLAGS = ("active", "admin", "verified", "deleted")
_NEEDS_COLUMN = {CanActivate: "active", CanVerify: "verified", CanPromote: "admin", CanChangeAddress: "email"}
_NEEDS_LEAVE = {CanRegister: "register", CanDelete: "delete", CanChangeAddress: "change_address"}


class TableStore(HashStore, CanActivate, CanVerify, CanPromote):
    """Reads and writes accounts by a mapping from our fields to a table's columns."""

    def __init__(
        self, db: Database, preset: Preset, columns: dict[str, Column], scheme: Scheme, options: StoreOptions
    ) -> None:
        super().__init__(scheme, options)
        self.name, self.owns_sessionid_cookie = preset.name, preset.owns_sessionid_cookie
        self._db, self._preset, self._columns, self._clock = db, preset, columns, options.clock
        self._id, self._username, self._table = columns["id"], columns["username"], columns["id"].table
        self._look_ups: dict[sa.ColumnElement[Any], sa.Executable] = {}
        self._email_source = preset.columns.get("email", "email")
        self.numeric_ids = isinstance(self._id.type, sa.Integer)
        self.has_admins = "admin" in columns or bool(preset.admin)
        self.lacks: set[type[Ability]] = {
            *(ability for ability, field in _NEEDS_COLUMN.items() if field not in columns),
            *(ability for ability, word in _NEEDS_LEAVE.items() if word not in preset.can),
        }
        if any(columns.get("email") is key for key in (self._id, self._username)):
            self.lacks.add(CanChangeAddress)  # A new address would rename the account.

    def by_ids(self, ids: Collection[str]) -> dict[str, Account]:
        return {account.id: account for account in self._among(self._id, self._native(ids))}

    def by_names(self, names: Collection[str]) -> dict[str, Account]:
        caseless = self._preset.caseless_names
        near = self.named_alike(names) if caseless else self._among(self._username, names)
        # An app that keeps deleted accounts may give their names out again.
        found = {
            account.username: account
            for account in sorted(near, key=lambda each: (each.active, each.has_password))
        }
        if caseless and (missed := [name for name in names if name not in found]):
            alike: dict[str, list[Account]] = {}
            for account in near:
                alike.setdefault(username_key(account.username), []).append(account)
            found |= {name: same[0] for name in missed if len(same := alike.get(username_key(name), [])) == 1}
        return {name: found[name] for name in names if name in found}

    def page(self, search: Search, offset: int, limit: int) -> list[Account]:
        return self._read(
            self._select.where(self._matching(search)).order_by(self._username).offset(offset).limit(limit)
        )

    def count(self, search: Search | None = None) -> int:
        counted = sa.select(sa.func.count()).select_from(self._source)
        # Even WHERE 1 = 1 makes SQLite count row by row.
        counted = counted.where(
            *(each for each in (self._people, self._matching(search)) if each is not sa.true())
        )
        return int(self._db.scalar(counted))

    def walk(self) -> Iterator[Account]:
        ordered = (
            self._select.where(self._username.is_not(None)).order_by(self._username, self._id).limit(CHUNK)
        )
        rows = self._db.rows(ordered)
        while rows:
            yield from self._accounts(rows)
            last_id, last_name = rows[-1][:2]
            later = sa.or_(self._username > last_name, self._id > last_id)
            rows = self._db.rows(ordered.where(self._username >= last_name, later))

    def admins(self) -> list[Account]:
        if (candidates := self._may_be_admin()) is None:
            return []
        flagged = self._read(self._select.where(candidates))
        return [account for account in flagged if account.admin and account.active]

    def set_active(self, account: Account, active: bool) -> None:
        self.update([account], AccountChange(active=active, sign_out=not active))

    def set_verified(self, account: Account) -> None:
        self.update([account], AccountChange(verified=True))

    def set_admin(self, account: Account, admin: bool) -> None:
        self.update([account], AccountChange(admin=admin))

    def insert(self, new: NewAccount) -> Account | None:
        with self._db.write() as connection:
            if self._is_taken(new.username):
                return None
            try:
                with connection.begin_nested():
                    connection.execute(sa.insert(self._table).values(self._by_column(self._new_row(new))))
            except (sa.exc.IntegrityError, sa.exc.DataError) as error:
                if self._is_taken(new.username):  # Another writer has just taken it.
                    return None
                raise self._write_failed(error) from None
            return self.by_name(new.username)

    def update(self, accounts: Collection[Account], change: AccountChange) -> list[Account]:
        with self._changing(accounts) as ids:
            self._apply(ids, change)
            return self._checked(self._among(self._id, ids), change)

    def restore(self, hashes: Mapping[Account, str]) -> list[Account]:
        with self._changing(hashes) as ids:
            unchanged = set(ids)
            rows = [
                {"sparekey_id": key, **self._changed_row(AccountChange(old))}
                for account, old in hashes.items()
                for key in self._native([account.id])
                if key in unchanged
            ]
            self._write(self._id == sa.bindparam("sparekey_id"), rows)
            return self._among(self._id, ids)

    @contextmanager
    def _changing(self, accounts: Collection[Account]) -> Iterator[list[Any]]:
        """Opens a transaction, locks the accounts' rows, and yields the ids whose stamp is unchanged."""
        stamps = {account.id: account.stamp for account in accounts}
        with self._db.write():
            held = self._locked(self._id.in_(self._native(stamps)))
            if len({account.id for account in held} & stamps.keys()) < len(held):
                raise WriteFailed(
                    f"Expected `{self._id.name}` to name one account; found several. See ACCOUNTS_COLUMNS."
                )
            try:
                yield self._native(account.id for account in held if account.stamp == stamps[account.id])
            except (sa.exc.IntegrityError, sa.exc.DataError) as error:
                raise self._write_failed(error) from None

    def _locked(self, users: Condition) -> list[Account]:
        # FOR NO KEY UPDATE, which does not wait for the app's inserts that refer to the account.
        theirs = self._select.where(users).order_by(self._id)
        return self._read(theirs.with_for_update(key_share=True, of=self._table))

    def _apply(self, ids: list[Any], change: AccountChange) -> None:
        if row := self._changed_row(change):
            self._write(self._id.in_(ids), [row])
        if change.sign_out:
            self._sign_out(ids, change)

    def _write(self, users: Condition, rows: list[dict[str, Any]]) -> None:
        self._db.run(sa.update(self._table).where(users), rows)

    def _checked(self, changed: list[Account], change: AccountChange) -> list[Account]:
        return changed

    def _may_be_admin(self) -> Condition | None:
        column = self._columns.get("admin")
        return None if column is None else column != self._stored(column, False)

    @cached_property
    def _source(self) -> sa.FromClause:
        return self._table

    @cached_property
    def _people(self) -> Condition:
        """The condition that a row is an account, and not an organisation's or the system's."""
        return sa.true()

    @cached_property
    def _select(self) -> sa.Select[Any]:
        fields = (self._field(name).label(f"f_{name}") for name in (*_FIELDS, *_FLAGS, "sso"))
        return sa.select(*fields).select_from(self._source).where(self._people)

    def delete(self, account: Account) -> None:
        self.require(CanDelete)
        try:
            self._db.run(sa.delete(self._table).where(self._id.in_(self._native([account.id]))))
        except sa.exc.IntegrityError as error:
            raise self._write_failed(error) from None

    def _is_taken(self, username: str) -> bool:
        return self.by_name(username) is not None

    def _matching(self, search: Search | None) -> Condition:
        if not search:
            return sa.true()
        return self._containing(search) if self._can_hold(search.text) else sa.false()

    @abstractmethod
    def _containing(self, search: Search) -> Condition:
        """Returns the condition that an account's name or address holds the text."""

    def _sign_out(self, ids: list[Any], change: AccountChange) -> None:
        if (version := self._columns.get("token_version")) is not None:
            raised = {version: sa.func.coalesce(version, 0) + 1}
            self._db.run(sa.update(self._table).where(self._id.in_(ids)).values(raised))

    def _among(self, column: sa.ColumnElement[Any], keys: Collection[Any]) -> list[Account]:
        possible = [key for key in keys if not isinstance(key, str) or self._can_hold(key)]
        if not possible:
            return []
        if column not in self._look_ups:  # building a statement costs more than running it
            self._look_ups[column] = self._select.where(column.in_(sa.bindparam("keys")))
        return list(self._accounts(self._db.rows(self._look_ups[column], {"keys": possible})))

    def _can_hold(self, text: str) -> bool:
        return "\0" not in text  # PostgreSQL refuses even to look for a NUL

    def _field(self, name: str) -> sa.ColumnElement[Any]:
        if name not in self._columns:
            return sa.null()
        # Read as a Boolean, the text "f" would be true.
        return (
            sa.type_coerce(self._columns[name], sa.types.NULLTYPE) if name in _FLAGS else self._columns[name]
        )

    def _read(self, statement: sa.Executable) -> list[Account]:
        return list(self._accounts(self._db.rows(statement)))

    def _accounts(self, rows: Sequence[Sequence[Any]]) -> Iterator[Account]:
        """Yields the rows' accounts one by one, so that a walk leaves the garbage collector little to do."""
        return map(self._account, rows)

    def _account(self, row: Sequence[Any]) -> Account:
        key, username, stored, email, version, language, origin, active, admin, verified, deleted, sso = row
        key, stored = key.hex() if isinstance(key, bytes) else key, as_text(stored)
        if isinstance(username, bytes) or isinstance(email, bytes):
            username, email = decoded(username), decoded(email)
        is_verified = "verified" not in self._columns or is_set(verified)
        return Account(
            str(key),
            str(email or key) if username in (None, "") else str(username),
            contacts_of(email, self._email_source, is_verified),
            SSO_ONLY if sso else self._password_hash(stored),
            # Our own store's stamp omits the hash, which a sign-in may upgrade. The version marks a change.
            stamp(str(key), username, email or "", version, "" if self.scheme.own else stored),
            (active in TRUE or "active" not in self._columns) and not (deleted and is_set(deleted)),
            admin in TRUE,
            is_verified,
            language and languages.language_of(decoded(language)),
            # With the name, since two rows may be made within the time's precision, and get the same id.
            identity="" if origin is None else f"{username} {values.lasting_text(origin)}",
        )

    def _password_hash(self, stored: str) -> str:
        if (stored.startswith(SSO_ONLY) and stored.isascii()) or (
            not stored and self._preset.empty_hash_is_sso
        ):
            return SSO_ONLY
        return stored and self.scheme.tag + stored

    @cached_property
    def _ids_are_bytes(self) -> bool:
        is_untyped = isinstance(self._id.type, sa.types.NullType)  # SQLite holds anything in any column.
        sample = self._db.scalar(sa.select(self._id).limit(1)) if is_untyped else None
        return is_binary(self._id) if sample is None else isinstance(sample, bytes)

    def _native(self, ids: Iterable[str]) -> list[Any]:
        """Converts ids to the column's type, and drops any that cannot be, such as another store's."""
        kind, native = self._id.type, list[Any]()
        wide = self._db.is_sqlite or self._db.is_mysql or isinstance(kind, sa.BigInteger)
        limit = 2 ** (63 if wide else 15 if isinstance(kind, sa.SmallInteger) else 31)
        for key in ids:
            with suppress(ValueError):
                if self._ids_are_bytes:
                    native.append(bytes.fromhex(key))
                elif not self.numeric_ids:
                    native.append(uuid.UUID(key) if isinstance(kind, sa.Uuid) else key)
                elif -limit <= int(key) < limit:
                    native.append(int(key))
        return native

    def _new_row(self, new: NewAccount) -> dict[str, Any]:
        now = moment(self._clock())
        fields = new._asdict() | {"token_version": 0, "created_at": now, "updated_at": now}
        # To the app, empty means SSO.
        fields["password_hash"] = new.password_hash or self.scheme.unmatchable()
        if not self.numeric_ids and self._id is not self._username:
            short = getattr(self._id.type, "length", None) == 32  # how Django keeps a UUID in SQLite
            fields["id"] = self._native([uuid.uuid4().hex if short else str(uuid.uuid4())])[0]
        return self._row(fields)

    def _by_column(self, row: dict[str, Any]) -> dict[str, Any]:
        """Returns a new row under its columns' names, with the preset's defaults for the app's others."""
        defaults = {name: item for name, item in self._preset.defaults.items() if name in self._table.c}
        return defaults | {
            self._columns[name].name if name in self._columns else name: item for name, item in row.items()
        }

    def _changed_row(self, change: AccountChange) -> dict[str, Any]:
        fields = {
            name: item for name, item in vars(change).items() if item is not None and name in self._columns
        }
        if "password_hash" in fields or (fields and not self._preset.updated_by_password_only):
            fields["updated_at"] = moment(self._clock())
        return self._row(fields)

    def _row(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Returns those of our fields that the store has, each in its column's type."""
        if "email" in fields:
            address = fields["email"] or self._preset.no_address
            fields["email"] = address.lower() if address and self._preset.lower_case_addresses else address
        known = self._columns.keys() & fields.keys()
        return {name: self._stored(self._columns[name], fields[name]) for name in known}

    def _stored(self, column: Column, item: Any) -> Any:
        return values.for_column(
            column, item, moment(self._clock()), self._preset, is_sqlite=self._db.is_sqlite
        )

    def _write_failed(self, error: sa.exc.DBAPIError) -> WriteFailed:
        return WriteFailed(f"The {self.name} store refused the change: {reason_of(error)}.")
