"""Guesses the steps of a reset in an unknown app. A deletion that is not plainly safe is only offered."""

import re
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from sparekey.stores.sql import naming
from sparekey.stores.sql.attach.catalogue import Catalogue
from sparekey.stores.sql.naming import columns_named, is_named
from sparekey.stores.sql.tables import Column, is_unique
from sparekey.stores.sql.values import as_text

WRONG_TRIES = 3  # No app locks an account at fewer, so a lock with fewer is a ban.
LOCK_HOURS = 24  # Nor for longer than this.

_SIGN_INS = r"(user|web|auth|login)?(sessions?|(refresh|access|remember|auth|login)tokens?)"
_OWN_RESETS = r"(user|account)?(password|pw)?(resets?|recovery)(tokens?|requests?|codes?)?"
_SESSION_SECRET = r"remember(me)?(token|digest)|(security|session)stamp|(session|user)token|sessionkey"
_FAILURES = (
    r"(num|n)?(failed|bad|invalid|wrong)(login|password|pw|signin)?(attempt|tr(y|ie)|login|count)s?(count)?"
    r"|(login|signin|password)(attempt|failure|fail)s?(count)?|attemptfailed|accessfailedcount"
)
_LOCKED = r"(is|account)?locked(out)?(at|on|since)?|lock(out)?(at|time)"
_LOCKED_UNTIL = r"(account)?lock(ed)?(out)?(until|till|end|ends|expires|expiry)(at|utc)?"
_MUST_CHANGE = (
    r"(must|should|force|require)s?(change|reset|update)(password|pw)|(force|require)passwordchange"
)

Step = dict[str, Any]


def steps(catalogue: Catalogue, fields: dict[str, Column]) -> dict[str, list[Step]]:
    """Returns the steps that `attach` proposes, by the preset's key."""
    users = fields["id"].table
    found: dict[str, list[Step]] = {
        "pending_resets": [_ending(column) for column in _reset_columns(users)],
        "sign_out": [
            {"renew": c.name} for c in columns_named(users, _SESSION_SECRET) if _is_random(catalogue, c)
        ],
        "with_password": list(_unlocking(users)),
    }
    referred_to = {
        key.target_fullname.rpartition(".")[0]
        for table in catalogue.tables.values()
        for key in table.foreign_keys
    }
    for name, step in deletions(catalogue, fields).items():
        table = catalogue.beside(users, name)
        assert table is not None
        is_plain = not naming.beyond_a_sign_in(table, [key.rpartition(".")[2] for key in step["join"]])
        if is_plain and is_named(name, f"{_SIGN_INS}|{_OWN_RESETS}") and table.fullname not in referred_to:
            found[list_for(name)].append(step | {"sure": False})
    return found


def deletions(catalogue: Catalogue, fields: dict[str, Column]) -> dict[str, Step]:
    """Returns, for each table that names accounts and looks like credentials, the step that empties it."""
    return {
        table.name: step
        for table in catalogue.tables.values()
        if is_named(table.name, f"{naming.SESSIONS}|{naming.RESETS}|{naming.TOKENS}")
        and naming.holds_credentials(table.name, table.c.keys())
        and (step := deletion(catalogue, table, fields))
    }


def deletion(catalogue: Catalogue, table: sa.Table, fields: dict[str, Column]) -> Step | None:
    """Returns the step that deletes an account's rows of a table, or None if it names no accounts."""
    if any(each.table is table for each in fields.values()) or not (owner := catalogue.owner(table, fields)):
        return None
    # Beside such a column, the id may be that of something else than an account.
    if columns_named(table, re.sub("u?id$", "", naming.squashed(owner[0].name)) + "type"):
        return None
    return {"delete": table.name, "join": {f"{table.name}.{owner[0].name}": owner[1].name}}


def list_for(table: str) -> str:
    """Returns the preset's key under which a deletion from this table belongs."""
    return "pending_resets" if is_named(table, naming.RESETS) else "sign_out"


def _reset_columns(users: sa.Table) -> list[Column]:
    found = [
        each
        for each in columns_named(users, naming.RESET_COLUMN)
        if "code" not in each.name.lower() or "reset" in each.name.lower()
    ]
    if columns_named(users, "token(validity|valid(until)?|expir.*)"):  # Only a reset's token expires so.
        found += columns_named(users, "token")
    return found


def _ending(column: Column) -> Step:
    return {"renew" if is_unique(column) and not column.nullable else "clear": column.name}


def _is_random(catalogue: Catalogue, column: Column) -> bool:
    """Returns whether each value is a random text, of which `renew` writes the like."""
    pattern = "[0-9a-f]{32}" if naming.squashed(column.name) == "usertoken" else r"\S{16,}"
    filled = [text for text in map(as_text, catalogue.values(column)) if text and "INVALID" not in text]
    return all(re.fullmatch(pattern, text) for text in filled) and (bool(filled) or "user" not in column.name)


def _unlocking(users: sa.Table) -> Iterator[Step]:
    """Yields the steps that end a lock which wrong tries made, and that leave a ban."""
    counters = [each for each in columns_named(users, _FAILURES) if isinstance(each.type, sa.Integer)]
    # Somebody made the lock if the row says who, or gives another reason than wrong tries.
    by_hand: list[Step] = [{"column": each.name} for each in columns_named(users, "lock(ed)?by(id|user)?")]
    for reason in columns_named(users, "lock(ed|out)?(reason|note)"):
        words = ("attempt", "ATTEMPT", "tries")
        by_hand.append(
            {"column": reason.name, "unless": [{"column": reason.name, "contains": w} for w in words]}
        )
    unless = {"unless": by_hand} if by_hand else {}
    for column in columns_named(users, _LOCKED) if counters else ():
        yield _unset(column) | {"when": {"column": counters[0].name, "at_least": WRONG_TRIES, **unless}}
    for column in columns_named(users, _LOCKED_UNTIL):
        if column.nullable or isinstance(column.type, sa.Integer):
            yield _unset(column) | {"when": {"column": column.name, "within_hours": LOCK_HOURS, **unless}}
    if zeroed := [*counters, *filter(_is_number, columns_named(users, _MUST_CHANGE))]:
        yield {"set": {each.name: 0 for each in zeroed}}


def _unset(column: Column) -> Step:
    return {"set": {column.name: 0}} if _is_number(column) else {"clear": column.name}


def _is_number(column: Column) -> bool:
    return isinstance(column.type, sa.Integer | sa.Boolean)
