"""Finding the accounts of an app that has no preset, by its columns' names and what they hold."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import sqlalchemy as sa

from sparekey.core.errors import Problem
from sparekey.passwords import formats
from sparekey.stores.sql.attach.catalogue import Catalogue, squashed
from sparekey.stores.sql.attach.plan import Plan
from sparekey.stores.sql.stored_hashes import as_text
from sparekey.stores.sql.tables import Column, fits

# For each field, patterns for a column's name without its punctuation. An earlier one wins.
_NAMES = {
    "email": (r"(user|primary|login)?e?mail(addr(ess)?|adresse)?|courriel|correo",),
    "username": (r"username|userlogin|login(name|id)?|accountname|benutzername", r"handle|screenname|uname"),
    "active": (r"(is|user|account)?(active|enabled|aktiv)", r"(is)?activated"),
    "admin": (r"(is)?(super(user|admin)|siteadmin)", r"(is)?admin(istrator)?"),
    "verified": (r"(is)?email(verified|confirmed)(at)?", r"(is)?(verified|confirmed)(at)?"),
    "deleted": (r"(is|soft)?(deleted|removed|discarded)(at|on|date|time|flag)?", r"deletetime|delflag"),
    "token_version": (r"tokenversion",),
    "language": (r"(preferred|ui)?(language|locale|lang)",),
}
_MAY_BE_USERNAME = r"name|user|nick(name)?|account|uid"  # If it is unique, or there is no address.
_BLOCKED = r"(is)?(disabled|banned|blocked|suspended|deactivated|inactive)(at|on)?|prohibitlogin"
_BLOCKED_STATES = (
    "inactive disabled banned blocked suspended deactivated deleted removed closed archived terminated"
)
_TENANT = r"(org(ani[sz]ation)?|tenant|team|workspace|company)id"
_PASSWORD = r"pass|pwd|pw|pash|hash|secret|digest|crypt|credential|kennwort|senha|contrase"
_NO_LOGIN = (
    r"histor|token|reset|apikey|client|recover|backup|otp|session|audit|previous|invit|share|^old|old$|^pin"
)
_PEOPLE = r"user|account|member|people|person|customer|login|staff|admin"
_SESSIONS = r"(user|web|auth|login)?(sessions?|(refresh|access|remember)tokens?)"


class _Candidate(NamedTuple):
    """A column that may hold the password hashes, with its user table and the join between them."""

    users: sa.Table
    hashes: Column
    join: dict[str, str]

    def __str__(self) -> str:
        return f"`{self.hashes.table.fullname}`.`{self.hashes.name}`"


def guess(catalogue: Catalogue, table: str | None, hash_column: str | None) -> Plan:
    """Returns a plan for an app that has no preset. Raises Problem unless one column of hashes stands out."""
    found = _only(catalogue, list(_candidates(catalogue, table, hash_column)), table)
    users, column = found.users, found.hashes
    stored_as = column.name if column.table is users else f"{column.table.name}.{column.name}"
    plan = Plan("custom", users.fullname, columns(catalogue, users) | {"password_hash": stored_as})
    changes = {
        "join": found.join,
        "where": _password_rows(catalogue, column) if found.join else {},
        "admin": [] if "admin" in plan.columns else list(_admin_rules(catalogue, users)),
        "deactivated": list(_blocked_rules(catalogue, users)),
        "sign_out": list(_sign_out_steps(catalogue, users)),
        "caseless_names": plan.columns.get("username") == plan.columns.get("email"),
    }
    # Its sessions may be anywhere, and an address may have copies that we do not know of.
    plan.changes = {name: item for name, item in changes.items() if item} | {
        "remains": {"sessions": True},
        "can": [],
    }
    return plan


def columns(catalogue: Catalogue, table: sa.Table) -> dict[str, str]:
    """Guesses which of the table's columns holds each of our fields, apart from the password hash."""
    found = {
        field: column.name
        for field, patterns in _NAMES.items()
        for column in [each for pattern in patterns for each in _named(table, pattern) if fits(field, each)][
            :1
        ]
    }
    if _named(table, _TENANT):  # Its admins may rule one tenant only, and Sparekey's rule all.
        found.pop("admin", None)
    if "email" not in found and len(holding := _holding_addresses(catalogue, table)) == 1:
        found["email"] = holding[0].name
    loose = [c for c in _named(table, _MAY_BE_USERNAME) if isinstance(c.type, sa.String)]
    names = [
        found.get("username"),
        *(c.name for c in loose if _is_unique(c) or "email" not in found),
        found.get("email"),
    ]
    keys = [each.name for each in table.primary_key if len(table.primary_key) == 1 and fits("id", each)]
    if username := next(filter(None, names), None):
        found |= {"username": username, "id": [*keys, username][0]}
    return {field: found[field] for field in dict.fromkeys(("id", "username", *_NAMES)) if field in found}


def _candidates(catalogue: Catalogue, named: str | None, hash_column: str | None) -> Iterator[_Candidate]:
    for table in catalogue.tables.values():
        for column in table.c:
            if hash_column:
                is_hash = hash_column in (column.name, f"{table.name}.{column.name}")
            else:
                is_hash = fits("password_hash", column) and _holds_hashes(catalogue, column)
            if not is_hash:
                continue
            owner = _owner(catalogue, table)
            has_names = {"username", "email"} <= columns(catalogue, table).keys()
            if owner and not has_names and "email" in columns(catalogue, owner[1].table):
                found = _Candidate(owner[1].table, column, {f"{table.name}.{owner[0].name}": owner[1].name})
            else:
                found = _Candidate(table, column, {})
            if (
                named == table.fullname
                and found.users is not table
                and "username" in columns(catalogue, table)
            ):
                found = _Candidate(table, column, {})
            if named in (None, found.users.fullname, table.fullname):
                yield found


def _only(catalogue: Catalogue, found: list[_Candidate], named: str | None) -> _Candidate:
    def is_login(each: _Candidate) -> bool:
        return not any(
            re.search(_NO_LOGIN, squashed(name)) for name in (each.hashes.table.name, each.hashes.name)
        )

    def is_about_people(each: _Candidate) -> bool:
        table = each.hashes.table
        is_named_so = re.search(f"{_PEOPLE}|credential|password|auth|identit", squashed(table.name))
        return bool(is_named_so or "email" in columns(catalogue, table))

    for test in (is_login, is_about_people):
        found = list(filter(test, found)) or found
    if len({each.hashes.table for each in found}) == 1:
        found = [each for each in found if "pass" in each.hashes.name.lower()] or found
    if len(found) > 1:
        choices = " and ".join(map(str, found))
        raise Problem(
            f"Several columns hold password hashes: {choices}. Say which with --table or --column "
            "password_hash=NAME."
        )
    if not found:
        raise _nothing_found(catalogue, named)
    return found[0]


def _nothing_found(catalogue: Catalogue, named: str | None) -> Problem:
    for table in catalogue.tables.values():
        for column in table.c if named in (None, table.fullname) else ():
            if re.search("pass|pwd|pash", column.name, re.I) and fits("password_hash", column):
                where = f"`{table.fullname}`.`{column.name}`"
                if not any(catalogue.values(column)):
                    return Problem(
                        f"{where} holds no password that we may read. Make an account in the app first."
                    )
                return Problem(
                    f"{where} holds no hash of a format that Sparekey knows, so a reset would lock its "
                    "owner out. "
                    "If the hashes are elsewhere, say where with --table and --column password_hash=NAME."
                )
    return Problem(
        f"No column holds password hashes. The tables are {catalogue}. Check the URL, or give --table."
    )


def _holds_hashes(catalogue: Catalogue, column: Column) -> bool:
    if not re.search(_PASSWORD, squashed(column.name)) and not re.search(
        _PEOPLE, squashed(column.table.name)
    ):
        return False
    return any(formats.parse(as_text(each)) for each in catalogue.values(column))


def _holding_addresses(catalogue: Catalogue, table: sa.Table) -> list[Column]:
    def holds(column: Column) -> bool:
        filled = [str(each) for each in catalogue.values(column) if each]
        return 2 * sum(bool(re.fullmatch(r"\s*[^@\s]+@[^@\s]+\.\w+\s*", each)) for each in filled) > len(
            filled
        )

    # Mail must not go to an address that is somebody else's, or not yet confirmed.
    others = r"by$|new|unconfirmed|pending|old|manager|invit|refer|billing|paypal"
    return [
        c
        for c in table.c
        if isinstance(c.type, sa.String) and not re.search(others, squashed(c.name)) and holds(c)
    ]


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
    for column_ in _named(table, "userid"):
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
    for column in _named(hashes.table, r"(provider|credential|auth)?(type|kind|method|provider|providerid)"):
        rows = catalogue.db.rows(sa.select(column, hashes).where(hashes.is_not(None)).limit(1000))
        if len(kinds := {str(kind) for kind, stored in rows if formats.parse(as_text(stored))}) == 1:
            return {f"{hashes.table.name}.{column.name}": kinds.pop()}
    return {}


def _admin_rules(catalogue: Catalogue, table: sa.Table) -> Iterator[dict[str, Any]]:
    for column in [] if _named(table, _TENANT) else _named(table, r"(user)?(role|type)"):
        roles = map(str, catalogue.values(column, distinct=True))
        if found := sorted(
            r for r in roles if re.fullmatch(r"(role|super)?admin(istrator)?|root|owner", squashed(r))
        ):
            yield {"column": column.name, "one_of": found}


def _blocked_rules(catalogue: Catalogue, table: sa.Table) -> Iterator[dict[str, Any]]:
    yield from ({"column": column.name} for column in _named(table, _BLOCKED))
    for column in _named(table, r"(user|account)?(status|state)|(is)?(active|enabled)"):
        if isinstance(column.type, sa.String):
            is_flag = not re.search("stat", column.name, re.I)
            words, seen = (
                ["n", "no", "f", "false", "0"] if is_flag else _BLOCKED_STATES.split(),
                catalogue.values(column, distinct=True),
            )
            spelled = {str(each) for each in seen if str(each).lower() in words}
            usual = map(str.upper if any(str(each).isupper() for each in seen) else str.lower, words)
            yield {"column": column.name, "one_of": sorted({*spelled, *usual})}


def _sign_out_steps(catalogue: Catalogue, users: sa.Table) -> Iterator[dict[str, Any]]:
    """Yields a step that deletes an account's rows from each table of sign-in sessions.

    A table counts only if it holds a secret and nothing refers to it, since an app may have "sessions" that
    are not sign-ins.
    """
    referred_to = {
        key.target_fullname.rpartition(".")[0] for t in catalogue.tables.values() for key in t.foreign_keys
    }
    for table in catalogue.tables.values():
        if (
            table.schema != users.schema
            or table.fullname in referred_to
            or not re.fullmatch(_SESSIONS, squashed(table.name))
        ):
            continue
        owner = _owner(catalogue, table)
        if (
            owner
            and owner[1].table is users
            and _named(table, r".*(token|secret|expir|useragent).*|sid|session(id|key)")
        ):
            yield {"delete": table.name, "join": {f"{table.name}.{owner[0].name}": owner[1].name}}


def _named(table: sa.Table, pattern: str) -> list[Column]:
    return [column for column in table.c if re.fullmatch(pattern, squashed(column.name))]


def _is_unique(column: Column) -> bool:
    constraints = [
        c for c in column.table.constraints if isinstance(c, sa.UniqueConstraint | sa.PrimaryKeyConstraint)
    ]
    keys = [
        *(c.columns for c in constraints),
        *(index.columns for index in column.table.indexes if index.unique),
    ]
    return any(key.keys() == [column.name] for key in keys)
