"""Recognises an app that has a preset by its database schema."""

from collections.abc import Iterator

import sqlalchemy as sa

from sparekey.core.errors import Problem
from sparekey.passwords import formats
from sparekey.stores import presets
from sparekey.stores.presets.model import Preset
from sparekey.stores.sql.attach import guessed_columns, unknown_apps
from sparekey.stores.sql.attach.catalogue import Catalogue
from sparekey.stores.sql.attach.plan import Plan
from sparekey.stores.sql.tables import Tables

# Their schemas are so plain that other apps have them too, so the hashes must agree as well.
_BY_HASH_TOO = ("potato", "rpodder")


def recognise(catalogue: Catalogue, kind: str | None, table: str | None, account: str | None) -> Plan | None:
    """Returns the plan of the preset that best fits the database, or None if none fits.

    `kind` and `table` narrow the search if the operator gave them. Raises Problem if several tables fit.
    """
    found = [
        (
            len(plan.preset.columns) + 2 * len(preset.recognised_by) + 20 * plan.table.endswith(preset.table),
            plan,
        )
        for name in ([kind] if kind else presets.names())
        for preset, plan in _fitting(catalogue, name, table, told=kind is not None)
    ]
    best = {plan.table: plan for _, plan in sorted(found, key=lambda each: each[0])}
    if len(best) > 1 and account:
        tables = catalogue.tables
        best = {
            key: plan
            for key, plan in best.items()
            if unknown_apps.has_account(catalogue, tables[key], account)
        } or best
    if len(best) > 1:
        choices = " and ".join(f"{plan.preset.title} in `{name}`" for name, plan in best.items())
        raise Problem(
            f"There are several user tables: {choices}. Say which with --table, "
            "or name an account with --prove."
        )
    return next(iter(best.values()), None)


def _fitting(
    catalogue: Catalogue, kind: str, named: str | None, *, told: bool
) -> Iterator[tuple[Preset, Plan]]:
    usual = presets.load(kind)
    for table in catalogue.tables.values() if usual.table else ():
        if named not in (None, table.fullname):
            continue
        plan, preset = Plan(kind, table.fullname), usual
        if usual.table_prefix is not None and table.name.endswith(
            end := usual.table.removeprefix(usual.table_prefix)
        ):
            plan.changes = {"table_prefix": table.name.removesuffix(end)}
            preset = presets.load(kind, plan.changes)
        if not (preset.any_table or preset.table == table.name or (told and named)):
            continue
        is_marked = all(_exists(catalogue, table, mark) for mark in preset.recognised_by)
        missing = [field for field, name in preset.columns.items() if not _has(catalogue, table, name)]
        if missing and not (is_marked and preset.any_table):
            continue
        if (
            not told
            and preset.unless_filled
            and Tables(catalogue.db, table.fullname).has_rows(preset.unless_filled)
        ):
            continue
        if not (told or (is_marked and _hashes_agree(catalogue, table, preset))):
            continue
        guessed = guessed_columns.columns(catalogue, table)
        plan.columns = {field: guessed.get(field, "") for field in missing}
        if "deleted" in guessed and guessed["deleted"] not in (
            *preset.columns.values(),
            *preset.if_present.values(),
        ):
            plan.columns["deleted"] = guessed["deleted"]
        if not all(plan.columns.get(field, True) for field in ("id", "username", "password_hash")):
            continue
        yield preset, plan


def _has(catalogue: Catalogue, table: sa.Table, column: str) -> bool:
    return column in table.c or ("." in column and _exists(catalogue, table, column))


def _exists(catalogue: Catalogue, users: sa.Table, mark: str) -> bool:
    name, _, column = mark.partition(".")
    table = catalogue.beside(users, name) if name else users
    return table is not None and (not column or column in table.c)


def _hashes_agree(catalogue: Catalogue, table: sa.Table, preset: Preset) -> bool:
    if preset.name not in _BY_HASH_TOO:
        return True
    stored = (formats.parse(str(each)) for each in catalogue.values(table.c[preset.columns["password_hash"]]))
    schemes = {each.format.scheme for each in stored if each}
    return not schemes or preset.hashes[0].scheme in schemes
