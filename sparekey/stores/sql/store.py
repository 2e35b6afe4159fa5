"""Writes to accounts in an app's own tables. Its schema is never altered."""

from collections.abc import Iterable
from functools import cached_property
from itertools import groupby
from typing import Any

import sqlalchemy as sa
from sqlalchemy.sql import visitors

from sparekey.core import addresses
from sparekey.core.account import SSO_ONLY, Account
from sparekey.core.caveats import Caveat
from sparekey.core.errors import Unsupported, WriteFailed
from sparekey.core.findings import Finding
from sparekey.core.languages import N_
from sparekey.core.values import Refused
from sparekey.passwords.schemes import Scheme
from sparekey.stores.abilities import CanChangeAddress, CanRegister
from sparekey.stores.hash_store import AccountChange
from sparekey.stores.presets.model import Preset
from sparekey.stores.protocol import Depth, NewPassword, StoreOptions
from sparekey.stores.sql import diagnosis
from sparekey.stores.sql.contacts import main_of
from sparekey.stores.sql.leftovers import Leftovers
from sparekey.stores.sql.reader import AttachedReader
from sparekey.stores.sql.steps import Steps
from sparekey.stores.sql.stored_hashes import StoredHashes
from sparekey.stores.sql.tables import Column, Condition, Tables, named

_ASIDE = {"updated_at", "sparekey_id"}  # A change is whole without these.

HAS_A_TAG = Refused("password_refused", N_("The password must not contain the character <."))


class AttachedStore(AttachedReader):
    """An app's accounts. Each write is one transaction, which is read back before it is committed."""

    def __init__(
        self, tables: Tables, preset: Preset, scheme: Scheme, stored: StoredHashes, options: StoreOptions
    ) -> None:
        super().__init__(tables, preset, scheme, stored, options)
        self.steps = Steps(tables, preset, self._id, self._clock, self._stored)
        self.leftovers = Leftovers(tables, preset, self.columns, self.steps)
        self._columns |= {f"cell {place}": column for place, column in enumerate(self.cells.others)}
        filled = {column.name for column in self._columns.values()} | set(preset.defaults)
        required = {c.name for c in self._table.c if not c.nullable and c.server_default is None}
        if preset.join or self.cells.inputs or required - filled:
            self.lacks.add(CanRegister)  # A new account needs a cell that we cannot fill.
        if any(column is self.columns.get("email") for column in self.cells.inputs.values()):
            self.lacks.add(CanChangeAddress)  # The hash is made from the address.

    def caveats(self) -> list[Caveat]:
        return self.leftovers.caveats

    def diagnose(self, depth: Depth) -> list[Finding]:
        return list(diagnosis.findings(self, depth))

    @cached_property
    def columns_in_use(self) -> set[Column]:
        """The app's columns that a look-up or a reset names, and so fails without."""
        parts = (each for clause in self._clauses() for each in visitors.iterate(clause))
        return {each for each in parts if isinstance(each, sa.Column)}

    def _clauses(self) -> Iterable[sa.ClauseElement]:
        yield from (self._select, *self._columns.values(), *self.cells.inputs.values())
        for source in self.contacts.sources:
            yield from (source.column, source.rows, source.trusted)
        for action in self.steps:
            yield from (*action.cells, self.steps.rows(action, sa.true()))

    def prepare_password(self, account: Account | None, password: str) -> NewPassword | Refused:
        if self._preset.password.strips_tags and "<" in password:
            return HAS_A_TAG
        if account and (column := self.governing_column(account)) is not None:
            raise WriteFailed(
                f"The hash of {account.username!r} is not of the kind that Sparekey writes, and "
                f"{named(column)} may tell the app how to read it. Run `sparekey attach --prove` again."
            )
        return super().prepare_password(account, password)

    def governing_column(self, account: Account) -> Column | None:
        """Returns the column because of which strict mode leaves this account's hash alone, if any."""
        is_strict = self.settings.accounts_strict
        return self.cells.governed_by(account.password_hash, self.scheme.recipe) if is_strict else None

    def may_overwrite(self, account: Account) -> bool:
        return self.governing_column(account) is None

    def set_address(self, account: Account, address: str | None, verified: bool | None) -> Account | None:
        self.leftovers.address_copies  # noqa: B018 (a refusal to read would abort the transaction below)
        with self._db.write():
            changed = super().set_address(account, address, verified)
            if changed and account.email and addresses.key(account.email) != addresses.key(address or ""):
                self.leftovers.refuse_copies(self.key_of(account), account.email)
        return changed

    def _locked(self, users: Condition) -> list[Account]:
        for key in map(self.tables.column, self._preset.join):
            theirs = sa.select(key).where(self.tables.rows_of(key.table, self._preset, users))
            self._db.rows(theirs.order_by(key).with_for_update(key_share=True))
        return super()._locked(users)

    def _apply(self, ids: list[Any], change: AccountChange) -> None:
        if change.sign_out or change.is_chosen or change.email is not None:
            self.steps.run("pending_resets", ids)  # First, since some are found by the old address.
        super()._apply(ids, change)
        if change.is_chosen:
            self.steps.run("with_password", ids)

    def _sign_out(self, ids: list[Any], change: AccountChange) -> None:
        super()._sign_out(ids, change)
        self.steps.run("sign_out", ids)
        for table, theirs in self.other_deletions(ids, change):
            self._db.run(sa.delete(table).where(theirs))

    def other_deletions(
        self, ids: list[Any], change: AccountChange
    ) -> Iterable[tuple[sa.TableClause, Condition]]:
        """Returns the rows that a sign-out deletes where no step can describe them, by table."""
        return ()

    def other_changes(self) -> Iterable[tuple[str, str]]:
        """Returns what a reset does outside the database, as verbs with their objects, for `attach`."""
        return ()

    def _write(self, users: Condition, rows: list[dict[str, Any]]) -> None:
        """Writes each field to its own table."""
        for fields, alike in groupby(rows, key=lambda row: sorted(row.keys() & self._columns.keys())):
            batch = list(alike)
            for table in dict.fromkeys(self._columns[field].table for field in fields):
                names = {self._columns[f].name: f for f in fields if self._columns[f].table is table}
                names |= {"sparekey_id": "sparekey_id"} if "sparekey_id" in batch[0] else {}
                cells = [{name: row[field] for name, field in names.items()} for row in batch]
                met = self._db.run(sa.update(table).where(self._rows_to_write(table, users)), cells)
                matters = table not in (self._table, self.cells.hash.table) and {*names.values()} - _ASIDE
                if matters and not met and self._locked(users):
                    raise WriteFailed(
                        f"The account has no row in `{table.name}` to write to. Add it in the app."
                    )

    def _rows_to_write(self, table: sa.Table, users: Condition) -> Condition:
        """Returns the accounts' rows in a table. Of several addresses, that is the main one's."""
        theirs = self.tables.rows_of(table, self._preset, users)
        if table is not self.contacts.main_table:
            return theirs
        further = self.contacts.of([key for (key,) in self._db.rows(sa.select(self._id).where(users))])
        mains = list(filter(None, map(main_of, further.values())))
        return sa.and_(theirs, self.tables.text(self.columns["email"]).in_(mains))

    def _row(self, fields: dict[str, Any]) -> dict[str, Any]:
        if "password_hash" in fields:
            stored = fields["password_hash"].removeprefix(self.scheme.tag)
            if fault := self.cells.too_narrow(stored):
                raise WriteFailed(fault)
            first, *others = self.cells.split(stored or ("" if self._preset.empty_hash_is_sso else SSO_ONLY))
            row = super()._row({name: item for name, item in fields.items() if name != "password_hash"})
            cells = {"password_hash": first} | {f"cell {place}": cell for place, cell in enumerate(others)}
            return row | {name: self._stored(self._columns[name], cell) for name, cell in cells.items()}
        return super()._row(fields)

    def _stored(self, column: Column, item: Any) -> Any:
        item = super()._stored(column, item)
        # SQLite keeps bytes in any column, and an app that put them there may take no text.
        return item.encode() if isinstance(item, str) and self.tables.holds_bytes(column) else item

    def _checked(self, changed: list[Account], change: AccountChange) -> list[Account]:
        """Returns the accounts as read back after a write, or raises if the change did not take effect.

        A trigger or a row policy can drop a write in silence.
        """
        for account in changed:
            if change.password_hash and change.password_hash != SSO_ONLY and account.sso_only:
                raise Unsupported(
                    "The app marks this account as one that signs in through SSO. Change that there."
                )
            if change.active and not account.active:
                raise Unsupported(
                    "The app has deleted or blocked this account. Restore it in the app itself."
                )
            address = change.email if self.contacts.in_row else None
            lost = {
                "hash": change.password_hash
                and account.password_hash not in (change.password_hash, SSO_ONLY),
                "address": address and addresses.key(account.email or "") != addresses.key(address),
                "state": change.active is False and account.active,
                "role": change.admin not in (None, account.admin),
            }
            for what in filter(lost.get, lost):
                raise WriteFailed(
                    f"The {self.name} store did not keep the new {what}. Look for a trigger or a policy."
                )
        return changed
