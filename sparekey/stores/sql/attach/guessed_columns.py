"""Guesses what the columns of an unknown user table mean, by their names and what they hold."""

import re
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from sparekey.stores.sql import naming
from sparekey.stores.sql.attach.catalogue import Catalogue
from sparekey.stores.sql.naming import columns_named, squashed
from sparekey.stores.sql.tables import Column, fits, is_binary, is_unique
from sparekey.stores.sql.values import decoded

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
_SECOND = r"(recovery|backup|alt(ernate|ernative)?|second(ary)?|other|personal|private|reset)"
_RECOVERY_ADDRESS = rf"(user)?({_SECOND}(e?mail|address)(addr(ess)?)?|e?mail({_SECOND}|2))"
_ADDRESS_TABLE = r"(user|account|member)?s?(e?mails?(address(es)?)?|contact(method|point)s?|threepids)"
# Each column that a table of people's own addresses may have. With any other, it may be an address book.
_OF_AN_ADDRESS = (
    rf"id|uuid|value|medium|type|kind|channel|label|{naming.ADDRESS}|{naming.CONFIRMED}|{naming.PRIMARY}|{naming.REMOVED}"
    r"|status|state|(is)?(public|private|visible)|.*(token|code)(hash|digest)?"
    r"|(created?|updated?|inserted|added|modified|(confirmation|verification)sent)(at|on|time|date)?"
)


def columns(catalogue: Catalogue, table: sa.Table) -> dict[str, str]:
    """Returns the column for each of our fields that the table seems to have."""
    found = {}
    for field, patterns in _NAMES.items():
        named = [each for pattern in patterns for each in columns_named(table, pattern) if fits(field, each)]
        if usable := [each for each in named if field != "username" or catalogue.is_filled(each)]:
            found[field] = usable[0].name
    if columns_named(table, _TENANT):  # Its admins may rule one tenant only, and Sparekey's rule all.
        found.pop("admin", None)
    if "email" not in found and len(holding := _holding_addresses(catalogue, table)) == 1:
        found["email"] = holding[0].name
    loose = [c for c in columns_named(table, _MAY_BE_USERNAME) if _is_text(c) and catalogue.is_filled(c)]
    names = [found.get("username"), *(c.name for c in loose if is_unique(c) or "email" not in found)]
    if username := next(filter(None, [*names, found.get("email")]), None):
        found["username"] = username
    keys = [each.name for each in table.primary_key if len(table.primary_key) == 1 and fits("id", each)]
    if key := next(filter(None, [*keys, username]), None):
        found["id"] = key
    return {field: found[field] for field in dict.fromkeys(("id", "username", *_NAMES)) if field in found}


def further_addresses(catalogue: Catalogue, fields: dict[str, Column]) -> Iterator[dict[str, Any]]:
    """Yields an entry of `addresses` for each recovery column, and each table of an account's addresses."""
    users = fields["id"].table
    for column in filter(_is_text, columns_named(users, _RECOVERY_ADDRESS)):
        flag = rf"(is)?{squashed(column.name)}{naming.CONFIRMED}"
        flags = columns_named(users, flag)
        yield {"column": column.name} | ({"confirmed": flags[0].name} if flags else {})
    for table in catalogue.tables.values():
        flags = columns_named(table, naming.CONFIRMED)
        # An app that has no other place for an address may call its table of them `contacts`.
        may_be_so = _ADDRESS_TABLE if "email" in fields else f"{_ADDRESS_TABLE}|(user)?contacts"
        owner = (
            catalogue.owner(table, {"id": fields["id"]}) if naming.is_named(table.name, may_be_so) else None
        )
        if (
            owner
            and {*table.c} <= {owner[0], *columns_named(table, _OF_AN_ADDRESS)}
            and (flags or "email" not in fields)
        ):
            for column in sorted(_holding_addresses(catalogue, table), key=lambda each: len(each.name))[:1]:
                kinds = columns_named(table, "medium|type|kind|channel")
                where = {
                    f"{table.name}.{kind.name}": word
                    for kind in kinds
                    for word in map(str, catalogue.values(kind, distinct=True))
                    if naming.is_named(word, "e?mail")
                }
                yield (
                    {
                        "column": f"{table.name}.{column.name}",
                        "join": {f"{table.name}.{owner[0].name}": owner[1].name},
                    }
                    | ({"where": where} if where else {})
                    | ({"confirmed": f"{table.name}.{flags[0].name}"} if flags else {})
                )


def admin_rules(catalogue: Catalogue, table: sa.Table) -> Iterator[dict[str, Any]]:
    for column in [] if columns_named(table, _TENANT) else columns_named(table, r"(user)?(role|type)"):
        roles = map(str, catalogue.values(column, distinct=True))
        if found := sorted(
            r for r in roles if re.fullmatch(r"(role|super)?admin(istrator)?|root|owner", squashed(r))
        ):
            yield {"column": column.name, "one_of": found}


def blocked_rules(catalogue: Catalogue, table: sa.Table) -> Iterator[dict[str, Any]]:
    yield from ({"column": column.name} for column in columns_named(table, _BLOCKED))
    for column in columns_named(table, r"(user|account)?(status|state)|(is)?(active|enabled)"):
        if isinstance(column.type, sa.String):
            is_flag = not re.search("stat", column.name, re.I)
            words, seen = (
                ["n", "no", "f", "false", "0"] if is_flag else _BLOCKED_STATES.split(),
                catalogue.values(column, distinct=True),
            )
            spelled = {str(each) for each in seen if str(each).lower() in words}
            usual = map(str.upper if any(str(each).isupper() for each in seen) else str.lower, words)
            yield {"column": column.name, "one_of": sorted({*spelled, *usual})}


def _holding_addresses(catalogue: Catalogue, table: sa.Table) -> list[Column]:
    """Returns the columns in which most values are addresses, and may be the account's main one."""

    def holds(column: Column) -> bool:
        filled = [str(decoded(each)) for each in catalogue.values(column) if each]
        found = [each for each in filled if re.fullmatch(r"\s*[^@\s]+@[^@\s]+\.\w+\s*", each)]
        return bool(found) and (2 * len(found) > len(filled) or naming.is_named(column.name, "address|value"))

    # Mail must not go to an address that is somebody else's, or not yet confirmed.
    others = rf".*(by$|new|unconfirmed|pending|old|manager|invit|refer|billing|paypal).*|{_RECOVERY_ADDRESS}"
    return [c for c in table.c if _is_text(c) and not naming.is_named(c.name, others) and holds(c)]


def _is_text(column: Column) -> bool:
    return isinstance(column.type, sa.String) or is_binary(column)
