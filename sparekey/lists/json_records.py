"""Turns JSON records, Django's among them, into a table."""

import re
from collections.abc import Iterator
from itertools import chain

from sparekey.core.errors import Problem
from sparekey.lists import columns
from sparekey.lists.cells import FLAG_FIELDS, Unreadable, name_or_address, trimmed, value
from sparekey.lists.json_scanner import Number
from sparekey.lists.table import Format, Row, Table, no_accounts

Item = tuple[str, object]  # Where in the file a value is, and the value.

_REMEMBERED = 1000  # A bound on the sets of keys that are remembered, since each record may bring a new one.
_SURROGATE = re.compile(r"[\ud800-\udfff]")
_DJANGO_USER_FIELDS = frozenset({"password", "last_login"})  # what every custom user model inherits


def read(items: Iterator[Item], format: Format, notes: list[str]) -> Table:
    first, items = _with_first(items)
    if _django_object(first):
        format = "dumpdata"
        first, items = _with_first(_django_users(items, notes))
    names = map(trimmed, first) if isinstance(first, dict) else ()
    return Table(format, names, notes, _rows(items, notes))


def _with_first(items: Iterator[Item]) -> tuple[object, Iterator[Item]]:
    first = next(items, None)
    if first is None:
        raise no_accounts()
    return first[1], chain([first], items)


def _django_object(item: object) -> tuple[str, dict[str, object]] | None:
    match item:
        case {"model": str(model), "fields": dict(fields)}:
            return model, fields
    return None


def _django_users(items: Iterator[Item], notes: list[str]) -> Iterator[Item]:
    others = 0
    for place, item in items:
        found = _django_object(item)
        if found is None:
            raise Problem(f"{place}: it lacks the model and fields of a Django record. Run dumpdata again.")
        model, fields = found
        if model.lower() == "auth.user" or fields.keys() >= _DJANGO_USER_FIELDS:
            yield place, fields
        else:
            others += 1
    if others:
        notes.append(f"Passed over records of models other than the user: {others:,}.")


def _rows(items: Iterator[Item], notes: list[str]) -> Iterator[Row]:
    keys = _Keys()
    for place, item in items:
        if isinstance(item, dict):
            found = keys.by_field(tuple(item), place)
            yield Row(place, {field: _value(field, item[key], place) for field, key in found.items()})
        elif isinstance(item, str):
            if entry := _value("username", item, place):
                yield Row(place, name_or_address(entry))
        else:
            raise Problem(f"{place}: this is not a name, an address or an object. Correct or remove it.")
    if keys.ignored:
        notes.append(columns.ignored_note(keys.ignored))


class _Keys:
    """Works out once which keys hold which fields, for records that need not all be alike."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, ...], dict[str, str]] = {}
        self.ignored: dict[str, None] = {}

    def by_field(self, keys: tuple[str, ...], place: str) -> dict[str, str]:
        if keys in self._known:
            return self._known[keys]
        found = {field: keys[at] for field, at in columns.positions(keys, place).items()}
        # A display name does not become a username where one record lacks its address.
        found = {field: key for field, key in found.items() if key not in self.ignored}
        if not found.keys() & columns.IDENTIFYING:
            raise Problem(f'{place}: the record has no "username" or "email". Add one, or remove the record.')
        if len(self._known) < _REMEMBERED:
            self._known[keys] = found
        if len(self.ignored) < _REMEMBERED:
            self.ignored |= dict.fromkeys(key for key in keys if key not in found.values())
        return found


def _value(field: str, item: object, place: str) -> str:
    return value(field, _cell(field, item), place, from_sheet=False)


def _cell(field: str, item: object) -> str:
    if item is None:
        return ""
    if isinstance(item, Number):
        return str(item) if field == "password" else str(item).removesuffix(".0")
    if isinstance(item, str):
        is_broken = not item.isascii() and _SURROGATE.search(item)
        return Unreadable("not valid Unicode (a lone surrogate)") if is_broken else item
    if isinstance(item, bool):
        return str(item) if field in FLAG_FIELDS else Unreadable("true or false")
    return Unreadable("an array or an object")
