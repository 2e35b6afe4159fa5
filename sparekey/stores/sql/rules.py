"""Turns a preset's rules, such as who is an admin, into SQL conditions on the user table."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

import sqlalchemy as sa

from sparekey.core.times import HOUR, Clock
from sparekey.stores.presets.model import Rule
from sparekey.stores.sql.tables import Column, Condition, Missing, Tables

_MILLISECONDS = 10**11  # As seconds this is in the year 5138, so a larger number is milliseconds.


def any_of(tables: Tables, rules: Collection[Rule], clock: Clock) -> Condition | None:
    """Returns the condition that at least one rule holds, or None if no rule applies.

    A rule about a table or a column that this version of the app lacks is left out.
    """
    conditions = []
    for rule in rules:
        with suppress(Missing):
            joins = [tables.column(new) == tables.column(known) for new, known in rule.join.items()]
            test = sa.and_(_test(tables, rule, clock), *joins, *tables.where(rule.where))
            holds = sa.exists().where(test).correlate(tables.users) if joins else test
            excepted = any_of(tables, rule.unless, clock)
            conditions.append(holds if excepted is None else sa.and_(holds, is_false(excepted)))
    return sa.or_(*conditions) if conditions else None


def is_false(condition: Condition) -> Condition:
    """Returns the opposite of a condition. Unlike NOT, it also holds where the condition is NULL."""
    return sa.case((condition, 1), else_=0) == 0


def described(rule: Rule) -> str:
    """Returns the rule in words, for `attach` to show."""
    tests = {
        f"is {' or '.join(rule.one_of[:4])}": rule.one_of,
        f"is not {' or '.join(rule.not_one_of[:4])}": rule.not_one_of,
        f"holds {rule.contains or rule.lists}": rule.contains or rule.lists,
        f"has the bit {rule.has_bit}": rule.has_bit,
        f"is at least {rule.at_least}": rule.at_least is not None,
        f"is at most {rule.within_hours or 0:g} hours ahead": rule.within_hours is not None,
    }
    unless = f", unless {' or '.join(f'`{each.column}`' for each in rule.unless)} says otherwise"
    test = next((words for words, given in tests.items() if given), "is set")
    return f"`{rule.column}` {test}{unless if rule.unless else ''}"


def _test(tables: Tables, rule: Rule, clock: Clock) -> Condition:
    text = tables.as_text(column := tables.column(rule.column))
    if rule.contains:
        return text.contains(rule.contains, autoescape=True)
    if rule.lists:
        items = sa.literal(",") + sa.func.replace(text, " ", "", type_=sa.String) + ","
        return items.contains(f",{rule.lists},", autoescape=True)
    if rule.has_bit:
        return column.bitwise_and(rule.has_bit) != 0
    if rule.at_least is not None:
        return sa.cast(column, sa.Integer) >= rule.at_least
    if (hours := rule.within_hours) is not None:
        limit = sa.bindparam(None, callable_=lambda: clock() + hours * HOUR, type_=sa.Float)
        return _seconds(tables, column) <= limit
    if rule.one_of:
        return text.in_(rule.one_of)
    return text.not_in(rule.not_one_of) if rule.not_one_of else tables.is_set(column)


def _seconds(tables: Tables, column: Column) -> sa.ColumnElement[Any]:
    """Returns a time as seconds since the epoch, whether it is stored as a time, as text or as a number."""
    stored = sa.type_coerce(column, sa.Integer)
    number = sa.case((stored > sa.literal(_MILLISECONDS, sa.BigInteger), stored // 1000), else_=stored)
    if tables.db.is_sqlite:
        from_text = sa.cast(sa.func.strftime("%s", column), sa.Integer)
        return sa.case((sa.func.typeof(column) == "text", from_text), else_=number)
    if isinstance(column.type, sa.Integer | sa.Numeric | sa.Float):
        return number
    is_text = isinstance(column.type, sa.String)
    if tables.db.is_mysql:  # In an UPDATE it fails on text that is no time, or that has a zone.
        seconds = sa.func.timestampdiff(sa.text("SECOND"), "1970-01-01", sa.func.left(column, 19))
        return sa.case((tables.as_text(column).like("____-__-__%"), seconds))
    return sa.extract("epoch", sa.cast(sa.func.nullif(column, ""), sa.DateTime(True)) if is_text else column)
