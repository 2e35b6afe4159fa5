"""An account's addresses in an app's tables: one in its row, and any number in other columns and rows."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import sqlalchemy as sa

from sparekey.core import addresses
from sparekey.core.account import Contact, contacts_of
from sparekey.stores.presets.model import Joined, Preset
from sparekey.stores.search import Search
from sparekey.stores.sql import naming, servers
from sparekey.stores.sql.tables import Column, Condition, Missing, Tables, is_binary, is_unique
from sparekey.stores.sql.values import decoded, raw

# What a form or an import may have left around a stored address. Each is one more probe of the index.
_PADDINGS = ("{}", "{} ", " {}", " {} ", "{}  ", "{}\t", "{}\n", "{}\r", "{}\r\n", "{}\xa0")

# What a flag or a state may say, in place of "no".
_NOT_TRUSTED = ("pending", "unverified", "unconfirmed", "sent", "invalid", "expired", "removed", "deleted")

Further = list[tuple[str, Contact]]  # An account's further addresses, each as stored and as a contact.


class Source(NamedTuple):
    """A column of addresses."""

    column: Column
    rows: sa.FromClause  # The user table, joined to the column's.
    trusted: Condition
    caseless: sa.ColumnElement[Any]  # What a look-up compares.


class Contacts:
    """Reads and finds addresses.

    `email` is read with the account's row, unless its table may have several rows for an account. Then it
    is the first of `further`, and the main address is the primary or else the oldest that the app trusts.
    """

    def __init__(self, tables: Tables, preset: Preset, columns: dict[str, Column]) -> None:
        self._db, self._tables, self._id = tables.db, tables, columns["id"]
        self.in_row: Source | None = None
        self.further: list[Source] = []
        self.main_table: sa.Table | None = None  # The table of `email`, if it is not read with the row.
        if (email := columns.get("email")) is not None:
            key = tables.key_to(email.table, preset)
            others = {column.table for field, column in columns.items() if field not in ("email", "verified")}
            if key is None or is_unique(key) or email.table in others:
                self.in_row = self._source(email, preset, None, is_further=False)
            else:
                confirmed = columns.get("verified")
                is_beside = confirmed is not None and confirmed.table is email.table
                self.main_table = email.table
                self.further.append(self._source(email, preset, confirmed if is_beside else None))
        for each in preset.addresses:
            with suppress(Missing):
                column = tables.column(each.column)
                confirmed = tables.column(each.confirmed) if each.confirmed else None
                self.further.append(self._source(column, each, confirmed))
        self.sources = [*filter(None, [self.in_row]), *self.further]

    def of(self, keys: Collection[Any]) -> dict[Any, Further]:
        """Returns each account's further addresses, with those that the app trusts first."""
        found: dict[Any, Further] = {}
        for column, rows, trusted, _ in self.further:
            primary = naming.columns_named(column.table, naming.PRIMARY)[:1]
            order = [*(sa.case((self._tables.is_set(each), 0), else_=1) for each in primary)]
            asked = sa.select(self._id, raw(column), sa.case((trusted, 1), else_=0))
            asked = asked.select_from(rows).order_by(*order, *column.table.primary_key, column)
            for key, stored, proved in self._db.rows(asked.where(self._id.in_(keys))):
                pairs = (
                    (decoded(stored), each)
                    for each in contacts_of(decoded(stored), column.name, bool(proved))
                )
                found.setdefault(key, []).extend(pairs)
        return {key: sorted(pairs, key=lambda pair: not pair[1].proved) for key, pairs in found.items()}

    def owners(self, forms: Collection[str]) -> set[Any]:
        """Returns the ids of the accounts that have one of these stored forms among their further ones."""
        asked = (
            sa.select(self._id).select_from(each.rows).where(each.caseless.in_(forms))
            for each in self.further
        )
        return {key for statement in asked for (key,) in self._db.rows(statement)}

    def matching(self, search: Search) -> Iterator[Condition]:
        """Yields, for each column of addresses, the condition that an account matches the search there."""
        for source in self.sources:
            test = search.in_sql([self._tables.text(source.column)], is_mysql=self._db.is_mysql)
            theirs = sa.select(self._id).select_from(source.rows).where(test, source.trusted).correlate(None)
            yield test if source is self.in_row else self._id.in_(theirs)

    def unreachable(self) -> Iterator[Any]:
        """Yields the ids of accounts with an address that no request can find. It reads every row."""
        for source in self.sources:
            text = self._tables.text(source.column)
            cells = [text, sa.func.lower(text)]
            if self._db.is_sqlite:  # Its driver fails on text that is not UTF-8.
                cells = [sa.cast(each, sa.LargeBinary) for each in cells]
            asked = sa.select(self._id, *cells).select_from(source.rows)
            with self._db.read() as connection:
                rows = connection.execute(asked.where(text.is_not(None)).execution_options(yield_per=1000))
                bad = [key for key, *texts in rows if not _can_be_asked_for(*map(decoded, texts))]
            yield from bad

    def _source(
        self, column: Column, way: Joined, confirmed: Column | None, *, is_further: bool = True
    ) -> Source:
        trusted = sa.and_(sa.true(), *self._tests_of_trust(column, confirmed)) if is_further else sa.true()
        return Source(column, self._tables.source(way, [column.table]), trusted, self._caseless(column))

    def _tests_of_trust(self, address: Column, confirmed: Column | None) -> Iterator[Condition]:
        """Yields what must hold for a further address to get a link: it is confirmed, and not removed.

        Where the preset names no flag, the columns beside the address tell by their names.
        """
        tables, is_joined = self._tables, address.table is not self._tables.users
        start = f"(is)?{naming.squashed(address.name)}"

        def beside(pattern: str) -> list[Column]:
            return naming.columns_named(address.table, pattern if is_joined else f"{start}({pattern})")

        flags = beside(naming.CONFIRMED)[:1] if confirmed is None else [confirmed]
        yield from map(tables.is_set, flags)
        for each in (*flags, *beside("status|state")):
            yield sa.func.coalesce(sa.func.lower(tables.as_text(each)), "").not_in(_NOT_TRUSTED)
        # With no flag, a token that is still there is one whose mail has not been answered.
        unanswered = [] if flags else beside("((confirm|verif|activat).*)?(token|code)(hash|digest)?")
        yield from (~tables.is_set(each) for each in (*unanswered, *beside(naming.REMOVED)))

    def _caseless(self, column: Column) -> sa.ColumnElement[Any]:
        """Returns lower(column), unless the app has indexed another way of ignoring case."""
        if is_binary(column):
            return sa.func.lower(self._tables.text(column))
        if self._db.is_sqlite and servers.is_indexed(self._db, column.collate("NOCASE")):
            return column.collate("NOCASE")
        ignores_case = type(column.type).__name__ == "CITEXT" or servers.collation(self._db, column).endswith(
            "_ci"
        )
        return column if ignores_case else sa.func.lower(column)


def main_of(further: Further) -> str | None:
    """Returns the stored text of the main address, for an account whose own row has none."""
    return next((stored for stored, contact in further if contact.proved), None)


def merged(own: Iterable[Contact], further: Further) -> tuple[Contact, ...]:
    """Returns all of an account's contacts. Of an address that stands twice, the first counts."""
    by_key: dict[str, Contact] = {}
    for contact in (*own, *(contact for _, contact in further)):
        by_key.setdefault(addresses.key(contact.address), contact)
    return tuple(by_key.values())


def stored_forms(wanted: Iterable[str]) -> set[str]:
    """Returns what SQL's lower() may give for these addresses, however an app has spelled or padded them."""
    forms = lowered(form for text in wanted for form in addresses.spellings(text))
    return {padding.format(form) for form in forms for padding in _PADDINGS}


def lowered(texts: Iterable[str]) -> set[str]:
    """Returns both results that SQL's lower() may give for each text.

    In SQLite, and in PostgreSQL's C locale, it lowers only ASCII letters.
    """
    return {form for text in texts for form in (text.lower(), text.encode(errors="replace").lower().decode())}


def _can_be_asked_for(stored: str, in_lower_case: str) -> bool:
    if not (address := stored.strip()):
        return True
    try:
        addresses.checked(address)
    except addresses.BadAddress:
        return False
    return in_lower_case == address.lower() or in_lower_case in stored_forms([address])
