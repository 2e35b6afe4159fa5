"""The columns that hold an account's hash: its own, and any that the recipe writes or reads with it."""

from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from sparekey.core.account import SSO_ONLY
from sparekey.core.hash_shapes import is_hash
from sparekey.passwords.codec import Codec, recipe_of
from sparekey.passwords.recipes import Recipe
from sparekey.stores.presets.model import Preset
from sparekey.stores.sql import naming, servers
from sparekey.stores.sql.tables import Column, Tables, named
from sparekey.stores.sql.values import as_bytes, as_text, raw

SAMPLE = 1000  # Rows from each end of the table, so that start-up stays quick at any size.

_NO_HASH = "salt|seed|nonce|algo|token|key|reset|mail|avatar|newpass"
_ANOTHER_HASH = rf"(?!.*({_NO_HASH})).*(hash|digest|^pin|answer|pass|pw).*"


class HashCells:
    """Joins a row's cells into an account's `password_hash`, and splits one into cells again."""

    def __init__(self, tables: Tables, preset: Preset, codec: Codec) -> None:
        self._tables, self._preset, self._codec = tables, preset, codec
        self.hash = tables.mapped(preset)["password_hash"]
        tables.holds_bytes(
            self.hash, tables.where(preset.where, self.hash.table)
        )  # Not by other kinds of row.
        self.others = [self.beside(name) for name in codec.columns]
        self.inputs = {name: self.beside(name) for name in codec.inputs}

    def joined(self, stored: object, others: Sequence[object]) -> str:
        """Returns the `password_hash` of a row that has these cells."""
        text = as_text(stored)
        is_binary = isinstance(stored, bytes) and not stored.isascii()
        if not self._codec.is_packed or not text or (text.startswith(SSO_ONLY) and not is_binary):
            return text
        return self._codec.pack([as_bytes(cell) for cell in (stored, *others)])

    def split(self, password_hash: str) -> list[Any]:
        """Returns the cells for a `password_hash`: the hash's own, and then those of `others`, if any."""
        if not self._codec.is_packed or password_hash in ("", SSO_ONLY):
            return [password_hash]
        pairs = zip([self.hash, *self.others], self._codec.unpack(password_hash), strict=False)
        return [self._for_column(column, cell) for column, cell in pairs]

    def sample(self) -> Iterator[str]:
        """Yields the hashes of the user table's first and last rows."""
        keys, tables = (
            list(self._tables.users.primary_key),
            {each.table for each in (self.hash, *self.others)},
        )
        filled = sa.select(*map(raw, (self.hash, *self.others))).where(self.hash.is_not(None)).limit(SAMPLE)
        filled = filled.select_from(self._tables.source(self._preset, tables))
        rows = list(self._tables.db.rows(filled.order_by(*keys)))
        if len(rows) == SAMPLE and keys:
            rows += self._tables.db.rows(filled.order_by(*(key.desc() for key in keys)))
        return (self.joined(stored, others) for stored, *others in rows)

    def too_narrow(self, password_hash: str) -> str | None:
        """Returns a message if a column cannot hold its part of this hash. SQLite holds any length."""
        for column, cell in zip([self.hash, *self.others], self.split(password_hash), strict=False):
            width, length = (
                getattr(column.type, "length", None),
                len(cell) if isinstance(cell, str | bytes) else 0,
            )
            if width and length > width and not self._tables.db.is_sqlite:
                return (
                    f"{named(column)} holds {width} characters, but the hash needs {length}, "
                    "so no reset can succeed. Widen the column, or check the hash's scheme."
                )
        return None

    def governed_by(self, password_hash: str, recipe: Recipe) -> Column | None:
        """Returns a column that we do not write, and that may make the app misread a new hash in this row.

        A column that names the algorithm does so wherever the row's hash is of another kind than ours. One
        that holds a salt or a cost does so only where we cannot read the hash, and write no algorithm.
        """
        theirs = recipe_of(self._codec.read(password_hash))
        if theirs and theirs.family == recipe.family:
            return None
        names_it = any(naming.is_named(each.name, naming.ALGORITHM) for each in self.others)
        unread = password_hash and not theirs and not names_it
        pattern = "|".join([naming.ALGORITHM, *([naming.SALT, naming.COST] if unread else [])])
        ours = {self.hash, *self.others, *self.inputs.values()}
        return next(
            (each for each in naming.columns_named(self.hash.table, pattern) if each not in ours), None
        )

    def other_hashes(self) -> list[Column]:
        """Returns the other columns of the hash's table that hold hashes too, such as a PIN's."""
        found = []
        for column in naming.columns_named(self.hash.table, _ANOTHER_HASH):
            if column is not self.hash and servers.may_read(self._tables.db, column):
                rows = self._tables.db.rows(sa.select(raw(column)).where(column.is_not(None)).limit(SAMPLE))
                is_binary = any(isinstance(cell, bytes) and len(cell) >= 16 for (cell,) in rows)
                found += [column] if is_binary or any(is_hash(as_text(cell)) for (cell,) in rows) else []
        return found

    def beside(self, name: str) -> Column:
        """Returns a column that a recipe names. It is looked for in the hash's table first."""
        return self.hash.table.c[name] if name in self.hash.table.c else self._tables.column(name)

    def _for_column(self, column: Column, cell: bytes | None) -> Any:
        if cell is None or self._tables.holds_bytes(column):
            return cell
        if isinstance(column.type, sa.Integer):
            return int(cell) if cell else None
        try:
            return cell.decode()
        except UnicodeDecodeError:
            return cell
