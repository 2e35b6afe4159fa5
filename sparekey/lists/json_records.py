"""Turns JSON records, Django's among them, into a table."""

import json
import re
from collections.abc import Iterator
from itertools import chain

from sparekey.core.errors import Problem
from sparekey.lists import columns, vocabulary, who_is_listed
from sparekey.lists.cells import Unreadable, name_or_address, value
from sparekey.lists.flags import FLAG_OF
from sparekey.lists.json_scanner import Number
from sparekey.lists.table import Format, Row, Table, no_accounts
from sparekey.lists.vocabulary import Reading

Item = tuple[str, object]  # Where in the file a value is, and the value.

_REMEMBERED = 1000  # How many sets of keys are cached, since each record may bring a new one.
_SURROGATE = re.compile(r"[\ud800-\udfff]")
_DJANGO_USER_FIELDS = frozenset({"password", "last_login"})  # what every custom user model inherits


def read(items: Iterator[Item], format: Format, reading: Reading, notes: list[str]) -> Table:
    """Returns the table for these items. Of Django's dumpdata, only the users are read."""
    first, items = _with_first(items)
    if _django_object(first):
        format = "dumpdata"
        first, items = _with_first(_django_users(items, notes))
    keys = _Keys(reading, vocabulary.source_of(first) if isinstance(first, dict) else None)
    rows = _rows(items, keys, reading, notes)
    rows = who_is_listed.with_further_addresses(rows, notes) if reading.only_who else rows
    return Table(format, notes, rows, keys.understood, keys.source)


def _with_first(items: Iterator[Item]) -> tuple[object, Iterator[Item]]:
    """Returns the first item's value, and an iterator that still yields every item."""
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


def _rows(items: Iterator[Item], keys: "_Keys", reading: Reading, notes: list[str]) -> Iterator[Row]:
    for place, item in items:
        if isinstance(item, dict):
            found = keys.columns_of(tuple(record := _flattened(item)), place)
            cells = [
                _cell(found.used[at], each) if at in found.used else ""
                for at, each in enumerate(record.values())
            ]
            yield Row(place, found.fields(cells, place, from_sheet=False))
        elif isinstance(item, str):
            if entry := value("username", _cell("username", item), place, from_sheet=False):
                yield Row(
                    place,
                    name_or_address(
                        columns.with_domain(entry, reading.domain, place) if reading.domain else entry
                    ),
                )
        else:
            raise Problem(f"{place}: this is not a name, an address or an object. Correct or remove it.")
    columns.check_overrides(reading, keys.understood)
    if ignored := [key for key, field in keys.understood.items() if field is None]:
        notes.append(columns.ignored_note(ignored))


def _flattened(record: dict[str, object]) -> dict[str, object]:
    """Returns the record with the username, address and language lifted from an object such as `profile`.

    Nothing else is taken from there, since people can edit their own attributes.
    """
    for outer in vocabulary.words("nested") & record.keys():
        if isinstance(inner := record[outer], dict):
            present = {vocabulary.field_of(key) for key in record if vocabulary.surely_identifies(key)}
            lifted = {}
            for key, item in inner.items():
                field = vocabulary.field_of(key)
                if field == "language" or (vocabulary.surely_identifies(key) and field not in present):
                    lifted[key] = item[0] if isinstance(item, list) and item else item
            record = dict(reversed(lifted.items())) | record
    return record


class _Keys:
    """Works out once which keys hold which fields, for records that need not all be alike."""

    def __init__(self, reading: Reading, source: str | None) -> None:
        self._reading, self.source = reading, source
        self._known: dict[tuple[str, ...], columns.Columns] = {}
        self.understood: dict[str, str | None] = {}

    def columns_of(self, keys: tuple[str, ...], place: str) -> columns.Columns:
        if keys in self._known:
            return self._known[keys]
        found = columns.Columns(keys, self._reading, self.source)
        # A display name does not become a username where one record lacks its address.
        found.used = {at: field for at, field in found.used.items() if self.understood.get(keys[at], field)}
        if self._reading.for_recovery:
            self._keep_to_one_address(found, place)
        if not (self.source or vocabulary.IDENTIFYING & {*found.used.values()}):
            columns.check_overrides(self._reading, self.understood | found.understood())
            raise Problem(f'{place}: the record has no "username" or "email". Add one, or remove the record.')
        if len(self._known) < _REMEMBERED:
            self._known[keys] = found
        if len(self.understood) < _REMEMBERED:
            self.understood |= found.understood()
        return found

    def _keep_to_one_address(self, found: columns.Columns, place: str) -> None:
        """Stops an account's own address from passing for a recovery address in records that have none."""
        for key, field in found.understood().items():
            if self.understood.get(key) == "email" != field:
                raise Problem(
                    f"{place}: this record has another key for the address than those before it."
                    " Say which to read with --column email=KEY."
                )
        found.used = {at: self.understood.get(found.names[at]) or field for at, field in found.used.items()}


def _cell(field: str, item: object) -> str:
    """Returns a JSON value as the text of a cell, or as Unreadable if the field cannot take it."""
    if item is None:
        return ""
    if isinstance(item, Number):
        return str(item) if field == "password" else str(item).removesuffix(".0")
    if isinstance(item, str):
        is_broken = not item.isascii() and _SURROGATE.search(item)
        return Unreadable("not valid Unicode (a lone surrogate)") if is_broken else item
    if isinstance(item, bool):
        return str(item) if field in FLAG_OF else Unreadable("true or false")
    if field in ("credentials", "roles"):
        return json.dumps(item)
    if isinstance(item, dict) and "$date" in item:  # As MongoDB exports a time.
        return _cell(field, item["$date"])
    return "" if field in ("language", "state") else Unreadable("an array or an object")
