"""Tells from their names what an app's tables and columns are for.

Patterns match a name in lower case and without its punctuation. What they find is a guess, so it may
withdraw a claim or refuse a write, and `attach` may propose it. It never writes by itself.
"""

import re
from collections.abc import Iterable, Mapping

import sqlalchemy as sa

from sparekey.stores.sql.tables import Column

SESSIONS = r".*(sessions?|persistentlogins?|remember(me)?(tokens?)?)"
RESETS = r".*(reset|forgot|recover(y)?(token|request|link)).*"
RESET_COLUMN = r".*(reset|forgot|recover).*(token|code|key|hash|digest)|(user)?newpassword|.*activationkey"
CONFIRMED = r"(is)?(email)?(verified|confirmed|activated|validated)(at|on)?"
REMOVED = r"(is)?(deleted|removed|revoked|disabled|discarded|archived)(at|on)?"
PRIMARY = r"(is)?(primary|main|default|preferred)"
ADDRESS = r".*(e?mail(addr(ess)?|adresse|lower|normalized|canonical)?|address)"
ALGORITHM = (
    r".*(algo(rithm)?|hasher|kdf|(hash|pw|pwd|pass(wd|word)?)(type|scheme|method|format|version|function))"
)
COST = r".*(iterations?|iters?|rounds|stretches|workfactor|(hash|pw|pass(wd|word)?)cost)(count)?"
# What is set once, when an account is made.
CREATED = (
    r"(user|account)?(created?|creation|inserted|joined)(at|on|date|time|unix|ts)?|user(registered|registration)"
    r"|(registered|registration)(at|on|date|time)|date(joined|created)|(user)?[ug]uid"
)
SALT = r".*(salt|salz).*|sel|.*(pw|pass(wd|word)?)(seed|nonce)"

TOKENS = r".*(token|apikey|accesskey|(app|application|bot)passwords?$|oauth.*(grant|code)).*"
_TOKEN_COLUMN = r"(hashed)?((auth|access|refresh|api|session|bearer|remember)?token|apikey)(hash|digest)?"
_SECRET = r".*(token|secret|expir|useragent).*|sid|session(id|key)"
_GIVES_NO_ACCESS = (
    r".*(invit|verif|confirm|push|notif|social|csrf|usage|histor|audit|twofactor|(?<!b)otp|mfa|blacklisted"
    r"|subscri|share|webhook|logs?$).*"
)
# Each column that a table of sign-ins may have. Any other may hold something that somebody wants to keep.
_OF_A_SIGN_IN = (
    r"(id|uuid|uid|sid|jti|key|hash|hashed|digest|secret|series|selector|validator|nonce|random|payload|sess"
    r"|(session|csrf|auth|access|refresh|remember|reset|previous|prev|hashed)?(token|secret)(hash|digest|id)?"
    r"|session(id|key|data|hash)|e?mail|username|(last|client|remote)?(ip|addr)(addr(ess)?)?|useragent|ua"
    r"|device(id|name|type)?|browser|os|platform|(is)?(revoked|active|valid|used|expired|remember(me)?)"
    r"|(idle|active)?(expir(es|y|ation|e)|created?|updated?|inserted|issued|revoked|used|valid(until|to))"
    r"(at|on|time|date|unix|ts)?|last(seen|used|activity|active|access(ed)?)(at|time)?)"
)


def squashed(name: str) -> str:
    """Returns a name in lower case and without its punctuation."""
    return re.sub(r"[\W_]+", "", name).lower()


def is_named(name: str, pattern: str) -> bool:
    return re.fullmatch(pattern, squashed(name)) is not None


def columns_named(table: sa.Table, pattern: str) -> list[Column]:
    return [column for column in table.c if is_named(column.name, pattern)]


def holds_credentials(table: str, columns: Iterable[str]) -> bool:
    """Returns whether a table looks as if its rows let someone in: sessions, tokens, keys or resets."""
    if is_named(table, RESETS):
        return any(is_named(name, f"{_SECRET}|.*(code|key|hash)") for name in columns)
    secret = _SECRET if is_named(table, SESSIONS) else _TOKEN_COLUMN
    found = is_named(table, TOKENS) or any(is_named(name, secret) for name in columns)
    return found and not is_named(table, _GIVES_NO_ACCESS)


def beyond_a_sign_in(table: sa.Table, owner: Iterable[str]) -> list[str]:
    """Returns the columns that no table of sign-ins needs. `owner` are those that name the account."""
    return [name for name in table.c.keys() if name not in owner and not is_named(name, _OF_A_SIGN_IN)]  # noqa: SIM118


def owner_of(table: sa.Table, fields: Mapping[str, Column]) -> tuple[Column, Column] | None:
    """Returns the column by which a table names an account, and the user table's column that it equals."""
    users = fields["id"].table
    kind = re.escape(squashed(users.name).removesuffix("s"))
    by_id = rf"(user|owner|resourceowner|tokenable|{kind})(id|uid|uuid)?|uid|[a-z]{{2,3}}user"
    keys = {key.parent: key.target_fullname.rpartition(".") for key in table.foreign_keys}
    theirs = [
        (column, users.c[name])
        for column, (target, _, name) in sorted(keys.items(), key=lambda each: each[0].name)
        if target == users.fullname and name in users.c
    ]
    theirs.sort(key=lambda pair: not is_named(pair[0].name, by_id))
    for pattern, field in ((by_id, "id"), (r"username|login", "username"), (r"e?mail", "email")):
        if field in fields and fields[field].table is users:
            theirs += [(each, fields[field]) for each in columns_named(table, pattern) if each not in keys]
    return theirs[0] if theirs and table is not users else None
