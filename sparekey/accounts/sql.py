"""Accounts in any SQL table, by a mapping of columns."""

import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from sparekey.accounts.presets import OPTIONAL, REQUIRED, Preset
from sparekey.accounts.store import Ability, AccountStore, Change, NewAccount
from sparekey.core import addresses, languages
from sparekey.core.account import SSO_ONLY, Account, stamp, username_key
from sparekey.core.errors import Unsupported
from sparekey.core.times import Clock, moment
from sparekey.passwords.schemes import Scheme
from sparekey.storage.engine import CHUNK, Database, Row

_READ = tuple(name for name in REQUIRED + OPTIONAL if not name.endswith("_at"))
_FLAGS = ("active", "admin", "verified")
_TRUE = (1, "1", "t", "true")  # SQLite has no booleans, so apps spell them in many ways
_ABILITIES = {"active": Ability.ACTIVATE, "admin": Ability.PROMOTE, "email": Ability.ADDRESS}


class SqlStore(AccountStore):
    """What our own table and an app's have in common."""

    def __init__(self, db: Database, table: sa.Table, preset: Preset, scheme: Scheme, clock: Clock) -> None:
        self.name, self.scheme, self.owns_sessionid_cookie = preset.name, scheme, preset.owns_sessionid_cookie
        self._db, self._table, self._preset, self._clock = db, table, preset, clock
        names = {**preset.if_present, **preset.columns}
        self._columns = {ours: table.c[theirs] for ours, theirs in names.items() if theirs in table.c}
        self._id, self._username = self._columns["id"], self._columns["username"]
        self._select = sa.select(*(self._field(name).label(f"f_{name}") for name in _READ))
        self._look_ups: dict[sa.ColumnElement[Any], sa.Executable] = {}
        self.numeric_ids = isinstance(self._id.type, sa.Integer)
        abilities = {ability for name, ability in _ABILITIES.items() if name in self._columns}
        if self._columns.get("email") in (self._id, self._username):
            abilities.remove(Ability.ADDRESS)  # A new address would rename the account.
        self.abilities = frozenset(
            abilities
            | ({Ability.REGISTER} if preset.can_register else set())
            | ({Ability.DELETE} if preset.can_delete else set())
        )

    def by_ids(self, ids: Collection[str]) -> dict[str, Account]:
        return {account.id: account for account in self._among(self._id, self._native(ids))}

    def by_names(self, names: Collection[str]) -> dict[str, Account]:
        caseless = self._preset.caseless_names
        near = self._named_alike(names) if caseless else self._among(self._username, names)
        found = {account.username: account for account in near}
        if caseless and (missed := [name for name in names if name not in found]):
            alike: dict[str, list[Account]] = {}
            for account in near:
                alike.setdefault(username_key(account.username), []).append(account)
            found |= {name: same[0] for name in missed if len(same := alike.get(username_key(name), [])) == 1}
        return {name: found[name] for name in names if name in found}

    def page(self, search: str = "", offset: int = 0, limit: int = 50) -> list[Account]:
        return self._read(
            self._select.where(self._matching(search)).order_by(self._username).offset(offset).limit(limit)
        )

    def count(self, search: str = "") -> int:
        return int(
            self._db.scalar(sa.select(sa.func.count()).select_from(self._table).where(self._matching(search)))
        )

    def walk(self) -> Iterator[Account]:
        ordered = (
            self._select.where(self._username.is_not(None)).order_by(self._username, self._id).limit(CHUNK)
        )
        rows = self._db.rows(ordered)
        while rows:
            yield from map(self._account, rows)
            last_id, last_name = rows[-1][:2]
            later = sa.or_(self._username > last_name, self._id > last_id)
            rows = self._db.rows(ordered.where(self._username >= last_name, later))

    def admins(self) -> list[Account]:
        if (column := self._columns.get("admin")) is None:
            return []
        flagged = self._read(self._select.where(column != self._stored(column, False)))
        return [account for account in flagged if account.admin and account.active]

    def add(self, new: NewAccount) -> Account | None:
        self.check_name(new.username)
        with self._db.write() as connection:
            if self._is_taken(new.username):
                return None
            try:
                with connection.begin_nested():
                    connection.execute(sa.insert(self._table).values(self._new_row(new)))
            except (sa.exc.IntegrityError, sa.exc.DataError) as error:
                if self._is_taken(new.username):  # Another writer has just taken it.
                    return None
                raise self._refusal(error) from None
            return self.by_name(new.username)

    def update(self, accounts: Collection[Account], change: Change) -> list[Account]:
        with self._changing(accounts) as ids:
            if row := self._changed_row(change):
                self._db.run(sa.update(self._table).where(self._id.in_(ids)).values(row))
            if change.sign_out:
                self._sign_out(ids, change)
            return self._among(self._id, ids)

    def restore(self, hashes: Mapping[Account, str]) -> list[Account]:
        with self._changing(hashes) as ids:
            unchanged = set(ids)
            rows = [
                {"sparekey_id": key, **self._changed_row(Change(old))}
                for account, old in hashes.items()
                for key in self._native([account.id])
                if key in unchanged
            ]
            self._db.run(sa.update(self._table).where(self._id == sa.bindparam("sparekey_id")), rows)
            return self._among(self._id, ids)

    @contextmanager
    def _changing(self, accounts: Collection[Account]) -> Iterator[list[Any]]:
        """A transaction, with the rows locked. It yields the ids of those whose stamp is as given."""
        stamps = {account.id: account.stamp for account in accounts}
        with self._db.write():
            theirs = self._select.where(self._id.in_(self._native(stamps))).order_by(self._id)
            # FOR NO KEY UPDATE, which does not wait for the app's inserts that refer to the account.
            held = self._read(theirs.with_for_update(key_share=True))
            if len({account.id for account in held} & stamps.keys()) < len(held):
                raise Unsupported(
                    f"Expected `{self._id.name}` to name one account; found several. See ACCOUNTS_COLUMNS."
                )
            try:
                yield self._native(account.id for account in held if account.stamp == stamps[account.id])
            except (sa.exc.IntegrityError, sa.exc.DataError) as error:
                raise self._refusal(error) from None

    def delete(self, account: Account) -> None:
        self.require(Ability.DELETE)
        try:
            self._db.run(sa.delete(self._table).where(self._id.in_(self._native([account.id]))))
        except sa.exc.IntegrityError as error:
            raise self._refusal(error) from None

    def _near_addresses(self, wanted: Collection[str]) -> Iterable[Account]:
        if "email" not in self._columns:
            return []
        forms = {form for text in wanted for form in addresses.spellings(text)}
        return self._among(self._caseless_address, _lowered(forms))

    def _is_taken(self, username: str) -> bool:
        return self.by_name(username) is not None

    @cached_property
    def _caseless_address(self) -> sa.ColumnElement[Any]:
        return sa.func.lower(self._columns["email"])

    @cached_property
    def _caseless_name(self) -> sa.ColumnElement[Any]:
        return self._username.collate("NOCASE") if self._db.is_sqlite else sa.func.lower(self._username)

    def _named_alike(self, names: Collection[str]) -> list[Account]:
        return self._among(self._caseless_name, _lowered(names))

    def _matching(self, search: str) -> sa.ColumnElement[bool]:
        if not search:
            return sa.true()
        return sa.false() if "\0" in search else self._containing(search)

    def _containing(self, search: str) -> sa.ColumnElement[bool]:
        columns = [self._columns[name] for name in ("username", "email") if name in self._columns]
        return sa.or_(*(column.icontains(search, autoescape=True) for column in columns))

    def _sign_out(self, ids: list[Any], change: Change) -> None:
        if (version := self._columns.get("token_version")) is not None:
            raised = {version: sa.func.coalesce(version, 0) + 1}
            self._db.run(sa.update(self._table).where(self._id.in_(ids)).values(raised))

    def _among(self, column: sa.ColumnElement[Any], keys: Collection[Any]) -> list[Account]:
        possible = [key for key in keys if "\0" not in str(key)]  # PostgreSQL refuses even to look for a NUL
        if not possible:
            return []
        if column not in self._look_ups:  # building a statement costs more than running it
            self._look_ups[column] = self._select.where(column.in_(sa.bindparam("keys")))
        return [self._account(row) for row in self._db.rows(self._look_ups[column], {"keys": possible})]

    def _field(self, name: str) -> sa.ColumnElement[Any]:
        if name not in self._columns:
            return sa.null()
        # Read as a Boolean, the text "f" would be true.
        return (
            sa.type_coerce(self._columns[name], sa.types.NULLTYPE) if name in _FLAGS else self._columns[name]
        )

    def _read(self, statement: sa.Executable) -> list[Account]:
        return [self._account(row) for row in self._db.rows(statement)]

    def _account(self, row: Row) -> Account:
        key, username, stored, email, active, admin, verified, version, language = row
        stored = (stored.decode("latin-1") if isinstance(stored, bytes) else str(stored or "")).strip()
        if stored.startswith(SSO_ONLY) or (not stored and self._preset.empty_hash_is_sso):
            password_hash = SSO_ONLY
        else:
            password_hash = stored and self.scheme.tag + stored
        return Account(
            str(key),
            str(email or key) if username is None else str(username),
            (email or "").strip() or None,
            password_hash,
            # Our own hashes are upgraded without being changed, and the version tells the rest.
            stamp(str(key), username, email or "", version, "" if self.scheme.own else stored),
            active in _TRUE or "active" not in self._columns,
            admin in _TRUE,
            verified in _TRUE or "verified" not in self._columns,
            language and languages.supported(language),
        )

    def _native(self, ids: Iterable[str]) -> list[Any]:
        """Ids as the column holds them. One that cannot be, left from another store, finds nothing."""
        kind, native = self._id.type, list[Any]()
        wide = self._db.is_sqlite or isinstance(kind, sa.BigInteger)
        limit = 2 ** (63 if wide else 15 if isinstance(kind, sa.SmallInteger) else 31)
        for key in ids:
            with suppress(ValueError):
                if not self.numeric_ids:
                    native.append(uuid.UUID(key) if isinstance(kind, sa.Uuid) else key)
                elif -limit <= int(key) < limit:
                    native.append(int(key))
        return native

    def _new_row(self, new: NewAccount) -> dict[str, Any]:
        now = moment(self._clock())
        fields = new._asdict() | {"token_version": 0, "created_at": now, "updated_at": now}
        fields["password_hash"] = (
            new.password_hash or self.scheme.unmatchable()
        )  # To the app, empty means SSO.
        if not self.numeric_ids and self._id is not self._username:
            short = getattr(self._id.type, "length", None) == 32  # how Django keeps a UUID in SQLite
            fields["id"] = self._native([uuid.uuid4().hex if short else str(uuid.uuid4())])[0]
        defaults = {name: item for name, item in self._preset.defaults.items() if name in self._table.c}
        return defaults | self._row(fields)

    def _changed_row(self, change: Change) -> dict[str, Any]:
        fields = {
            name: item for name, item in vars(change).items() if item is not None and name in self._columns
        }
        if "password_hash" in fields or (fields and not self._preset.updated_by_password_only):
            fields["updated_at"] = moment(self._clock())
        return self._row(fields)

    def _row(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Our fields under the app's column names, in its types."""
        if "email" in fields:
            address = fields["email"] or self._preset.no_address
            fields["email"] = address.lower() if address and self._preset.lower_case_addresses else address
        if "password_hash" in fields:
            fields["password_hash"] = fields["password_hash"].removeprefix(self.scheme.tag)
        known = ((self._columns[name], item) for name, item in fields.items() if name in self._columns)
        return {column.name: self._stored(column, item) for column, item in known}

    def _stored(self, column: sa.Column[Any], item: Any) -> Any:
        if isinstance(item, bool):
            return item if isinstance(column.type, sa.Boolean) else int(item)
        if isinstance(item, str) and isinstance(column.type, sa.LargeBinary):
            return item.encode()
        if not hasattr(item, "timestamp"):
            return item
        if isinstance(column.type, sa.DateTime):
            converts = column.type.timezone or (self._preset.local_times and not self._db.is_sqlite)
            return item if converts else item.replace(tzinfo=None)
        if isinstance(column.type, sa.Integer | sa.Numeric | sa.Float):
            return int(item.timestamp())
        return item.strftime(self._preset.time_format)

    def _refusal(self, error: sa.exc.DBAPIError) -> Unsupported:
        reason = str(error.orig).partition("\n")[0]  # Later lines quote the row, with its hash.
        return Unsupported(f"The {self.name} store refused the change: {reason}.")


def _lowered(texts: Iterable[str]) -> set[str]:
    """What lower() may make of each: in SQLite, and in PostgreSQL's C locale, it knows only ASCII."""
    return {form for text in texts for form in (text.lower(), text.encode(errors="replace").lower().decode())}
