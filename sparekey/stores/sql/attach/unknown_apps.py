"""Finds the accounts of an app that has no preset: their table, their hashes, and a plan for the rest."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import sqlalchemy as sa

from sparekey.core.errors import Problem
from sparekey.core.hash_shapes import is_hash
from sparekey.passwords import formats
from sparekey.stores.sql import naming
from sparekey.stores.sql.attach import guessed_columns, guessed_steps
from sparekey.stores.sql.attach.catalogue import Catalogue
from sparekey.stores.sql.attach.guessed_columns import columns
from sparekey.stores.sql.attach.plan import Plan
from sparekey.stores.sql.naming import columns_named, is_named, squashed
from sparekey.stores.sql.tables import Column, fits, is_unique
from sparekey.stores.sql.values import as_text

_PASSWORD = r"pass|pwd|pw|pash|hash|secret|digest|crypt|credential|kennwort|senha|contrase"
_NO_LOGIN = (
    r"histor|token|reset|apikey|client|recover|backup|otp|session|audit|previous|invit|share|^old|old$|^pin"
)
_PEOPLE = r"user|account|member|people|person|customer|login|staff|admin|entit"
_NO_HASH = rf"{naming.SALT}|{naming.ALGORITHM}|.*(id|token|key|at|date|time|url|avatar|e?mail.*)"


class _Candidate(NamedTuple):
    """A column that may hold the password hashes, with its user table and the join between them."""

    users: sa.Table
    hashes: Column
    join: dict[str, str]

    def __str__(self) -> str:
        return f"`{self.hashes.table.fullname}`.`{self.hashes.name}`"


def guess(catalogue: Catalogue, table: str | None, hash_column: str | None, name: str | None) -> Plan:
    """Returns a plan for an unknown app. The operator may have named its table, hash column or an account."""
    candidates = list(_candidates(catalogue, table, hash_column, _holds_hashes))
    if not candidates and name:  # A column of any name will do, in a table that has that account.
        candidates = list(_candidates(catalogue, table, None, _may_hold_hashes))
        candidates = [each for each in candidates if has_account(catalogue, each.users, name)]
    found = _only(catalogue, candidates, table, name)
    users, column = found.users, found.hashes
    stored_as = column.name if column.table is users else f"{column.table.name}.{column.name}"
    mapped = columns(catalogue, users)
    holding = [each.name for each in catalogue.holding(users, name)] if name and "@" not in name else []
    if holding and mapped.get("username") not in holding:
        mapped |= {"username": holding[0], "id": mapped.get("id", holding[0])}
    plan = Plan("custom", users.fullname, mapped | {"password_hash": stored_as})
    fields = {field: users.c[each] for field, each in mapped.items()} | {"password_hash": column}
    blocked = list(guessed_columns.blocked_rules(catalogue, users))
    if found.join:  # The table of the hashes may have the address, and may block the account.
        beside = f"{column.table.name}."
        if address := columns(catalogue, column.table).get("email"):
            plan.columns.setdefault("email", beside + address)
        rules = guessed_columns.blocked_rules(catalogue, column.table)
        blocked += [rule | {"column": beside + rule["column"]} for rule in rules]
    changes = {
        "join": found.join,
        "where": _password_rows(catalogue, column) if found.join else {},
        "addresses": list(guessed_columns.further_addresses(catalogue, fields)) if "id" in fields else [],
        "admin": [] if "admin" in mapped else list(guessed_columns.admin_rules(catalogue, users)),
        "deactivated": blocked,
        "caseless_names": mapped.get("username") == mapped.get("email"),
    }
    plan.changes = {key: item for key, item in changes.items() if item}
    plan.changes |= guessed_steps.steps(catalogue, fields) if "id" in fields else {}
    # Its sessions may be anywhere, and an address may have copies that we do not know of.
    plan.changes |= {"remains": {"sessions": True}, "can": []}
    return plan


def has_account(catalogue: Catalogue, users: sa.Table, name: str) -> bool:
    """Returns whether the table has an account of this name or address, in its row or in one beside it."""
    if catalogue.holding(users, name):
        return True
    fields = {field: users.c[each] for field, each in columns(catalogue, users).items()}
    further = guessed_columns.further_addresses(catalogue, fields) if "id" in fields else ()
    tables = (catalogue.beside(users, each["column"].partition(".")[0]) for each in further)
    return any(table is not None and catalogue.holding(table, name) for table in tables)


def _candidates(
    catalogue: Catalogue,
    named: str | None,
    hash_column: str | None,
    holds: Callable[[Catalogue, Column], bool],
) -> Iterator[_Candidate]:
    """Yields each column that may hold the hashes, with the table of the accounts that they are of."""
    for table in catalogue.tables.values():
        for column in table.c:
            if hash_column:
                is_meant = hash_column in (column.name, f"{table.name}.{column.name}")
            else:
                is_meant = fits("password_hash", column) and holds(catalogue, column)
            if not is_meant:
                continue
            found, own = _Candidate(table, column, {}), columns(catalogue, table).keys()
            if (owner := _owner(catalogue, table)) and not (named == table.fullname and "username" in own):
                theirs = columns(catalogue, owner[1].table).keys()
                names = columns(catalogue, table)
                has_no_name = (
                    "username" in theirs
                    and is_unique(owner[0])
                    and names.get("username") == names.get("email")
                )
                if has_no_name or ("email" in theirs and not {"username", "email"} <= own):
                    found = _Candidate(
                        owner[1].table, column, {f"{table.name}.{owner[0].name}": owner[1].name}
                    )
            if named in (None, found.users.fullname, table.fullname):
                yield found


def _only(catalogue: Catalogue, found: list[_Candidate], named: str | None, name: str | None) -> _Candidate:
    def is_login(each: _Candidate) -> bool:
        return not any(
            re.search(_NO_LOGIN, squashed(name)) for name in (each.hashes.table.name, each.hashes.name)
        )

    def is_about_people(each: _Candidate) -> bool:
        table = each.hashes.table
        is_named_so = re.search(f"{_PEOPLE}|credential|password|auth|identit", squashed(table.name))
        return bool(is_named_so or "email" in columns(catalogue, table))

    def has_the_account(each: _Candidate) -> bool:
        return bool(name) and has_account(catalogue, each.users, name or "")

    def is_called_by_it(each: _Candidate) -> bool:
        holding = {column.name for column in catalogue.holding(each.users, name)} if name else set()
        return columns(catalogue, each.users).get("username") in holding

    def is_known(each: _Candidate) -> bool:
        return any(formats.parse(as_text(stored)) for stored in catalogue.values(each.hashes))

    for test in (has_the_account, is_login, is_about_people, is_called_by_it):
        found = list(filter(test, found)) or found
    if len({each.hashes.table for each in found}) == 1:
        found = [each for each in found if "pass" in each.hashes.name.lower()] or found
        found = list(filter(is_known, found)) or found
    if len(found) > 1:
        choices = " and ".join(map(str, found))
        raise Problem(
            f"Several columns hold password hashes: {choices}. Say which with --table or --column "
            "password_hash=NAME, or name an account with --prove."
        )
    if not found:
        raise _nothing_found(catalogue, named)
    return found[0]


def _nothing_found(catalogue: Catalogue, named: str | None) -> Problem:
    """Returns the error that says why no column holds hashes."""
    tables = [table for table in catalogue.tables.values() if named in (None, table.fullname)]
    found = [
        c for table in tables for c in columns_named(table, ".*(pass|pwd|pash).*") if fits("password_hash", c)
    ]
    found.sort(
        key=lambda c: (
            bool(re.search(_NO_LOGIN, squashed(c.table.name + c.name))),
            not any(catalogue.values(c)),
        )
    )
    if not found:
        return Problem(
            f"No column holds password hashes. The tables are {catalogue}. Check the URL, or give --table."
        )
    where = f"`{found[0].table.fullname}`.`{found[0].name}`"
    if not any(catalogue.values(found[0])):
        return Problem(f"{where} holds no password that we may read. Make an account in the app first.")
    return Problem(
        f"{where} holds no hash of a format that Sparekey could write: its values look like no digests. "
        "If the hashes are elsewhere, say where with --table and --column password_hash=NAME."
    )


def _holds_hashes(catalogue: Catalogue, column: Column) -> bool:
    """Returns whether the column has hashes that we know, or is named for passwords and may have others."""
    is_named_so = re.search(_PASSWORD, squashed(column.name))
    if not is_named_so and not re.search(_PEOPLE, squashed(column.table.name)):
        return False
    is_known = any(formats.parse(as_text(each)) for each in catalogue.values(column))
    return is_known or bool(is_named_so and _may_hold_hashes(catalogue, column))


def _may_hold_hashes(catalogue: Catalogue, column: Column) -> bool:
    if is_named(column.name, _NO_HASH):
        return False
    return any(
        is_hash(text := as_text(each))
        or re.fullmatch(r"(?!\w+://)(?=.*\d)[^\s@]*[\w+/-]{22}[^\s@]*", text)
        or re.fullmatch(r"[^\s$]{1,20}\$\w+\$\S{20,}", text)  # After a prefix, crypt's, which may have dots.
        or (isinstance(each, bytes) and len(each) >= 16 and not each.isascii())
        for each in catalogue.values(column)
    )


def _owner(catalogue: Catalogue, table: sa.Table) -> tuple[Column, Column] | None:
    """Returns the table's column that refers to a user table, and the key that it refers to, if any."""
    for key in sorted(table.foreign_keys, key=lambda each: each.target_fullname):
        name, _, column = key.target_fullname.rpartition(".")
        target = catalogue.tables.get(name)
        if (
            target is not None
            and target is not table
            and column in target.c
            and re.search(_PEOPLE, squashed(name))
        ):
            return key.parent, target.c[column]
    for column_ in columns_named(table, "userid"):
        for name in ("users", "user"):
            if (
                (target := catalogue.beside(table, name)) is not None
                and target is not table
                and "id" in target.c
            ):
                return column_, target.c["id"]
    return None


def _password_rows(catalogue: Catalogue, hashes: Column) -> dict[str, str]:
    """Returns a `where` that picks the passwords from a table that also holds other credentials."""
    for column in columns_named(
        hashes.table, r"(provider|credential|auth)?(type|kind|method|provider|providerid)"
    ):
        rows = catalogue.db.rows(sa.select(column, hashes).where(hashes.is_not(None)).limit(1000))
        if len(kinds := {str(kind) for kind, stored in rows if formats.parse(as_text(stored))}) == 1:
            return {f"{hashes.table.name}.{column.name}": kinds.pop()}
    return {}
