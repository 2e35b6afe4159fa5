"""How each app keeps its accounts: a YAML file beside this one, or the operator's own."""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sparekey.core.errors import Problem
from sparekey.settings.sources import read_yaml
from sparekey.stores.presets.model import OPTIONAL, REQUIRED, Preset

_FOLDER = Path(str(files(__name__)))


def names() -> list[str]:
    """Returns the names of the presets that ship with Sparekey."""
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def load(kind: str | None, changes: Path | Mapping[str, Any] | None = None) -> Preset:
    """Returns the shipped preset `kind`, with any keys replaced by those of a YAML file or a mapping."""
    kind = kind or "custom"
    if kind not in names():
        raise Problem(f"ACCOUNTS_KIND must be one of {', '.join(names())}; found {kind}.")
    source = str(changes) if isinstance(changes, Path) else "ACCOUNTS_PRESET"
    own = read_yaml(changes, "the preset") if isinstance(changes, Path) else changes or {}
    if not isinstance(own, Mapping) or (isinstance(changes, Path) and not own):
        raise Problem(f"{source} must be a YAML mapping, with keys such as `table` and `columns`.")
    given = {"name": kind, **_shipped(kind), **own}
    if isinstance(own.get("api"), Mapping):  # Its keys are replaced one by one too.
        given["api"] = {**_shipped(kind).get("api", {}), **own["api"]}
    try:
        preset = Preset.model_validate(given)
        preset = _with_shipped(preset, Preset.model_validate(_shipped(kind))) if own else preset
        return _with_prefix(preset)
    except ValidationError as errors:
        error = errors.errors()[0]
        reason = "there is no such key" if error["type"] == "extra_forbidden" else error["msg"]
        where = ".".join(map(str, error["loc"]))
        raise Problem(f"{source}: `{where}` is wrong: {reason.removeprefix('Value error, ')}.") from None


def _with_prefix(preset: Preset) -> Preset:
    """Returns the preset with `{prefix}` filled in, everywhere but in its API."""
    prefix, text = json.dumps(preset.table_prefix or "")[1:-1], preset.model_dump_json(exclude={"api"})
    if "{prefix}" not in text:
        return preset
    return Preset.model_validate_json(text.replace("{prefix}", prefix)).model_copy(update={"api": preset.api})


def adjusted(preset: Preset, table: str | None, columns: Mapping[str, str]) -> Preset:
    """Returns the preset with ACCOUNTS_TABLE and ACCOUNTS_COLUMNS applied.

    An empty column name removes that field.
    """
    if unknown := sorted({*columns, *preset.columns, *preset.if_present} - {*REQUIRED, *OPTIONAL}):
        raise Problem(f"ACCOUNTS_COLUMNS has `{unknown[0]}`; expected {', '.join(REQUIRED + OPTIONAL)}.")
    mapped = {field: name for field, name in {**preset.columns, **columns}.items() if name}
    if_present = {field: name for field, name in preset.if_present.items() if field not in columns}
    if not (table := table or preset.table):
        if preset.api and preset.name != "custom":
            raise Problem(f"{preset.title} is reached by its API only. Give its https:// address instead.")
        raise Problem("A custom store needs ACCOUNTS_TABLE.")
    if missing := [name for name in REQUIRED if name not in mapped]:
        raise Problem(f"ACCOUNTS_COLUMNS must name the column for {', '.join(missing)}.")
    return preset.model_copy(update={"table": table, "columns": mapped, "if_present": if_present})


def _with_shipped(changed: Preset, shipped: Preset) -> Preset:
    """Gives a changed preset back the two things that an operator's keys add to, and do not replace.

    It still reads the app's formulas, and what remains still does, unless `remains` is empty or says false.
    """
    formulas = (recipe for recipe in shipped.hashes if not recipe.is_plain)
    update: dict[str, Any] = {"hashes": tuple(dict.fromkeys([*changed.hashes, *formulas]))}
    if changed.remains and "remains" in shipped.model_fields_set:
        update["remains"] = shipped.remains | changed.remains
        for what, tables in shipped.remains.items():
            if isinstance(own := changed.remains.get(what), tuple) and tables:
                update["remains"][what] = tables is True or tuple(dict.fromkeys([*tables, *own]))
            elif own is False and isinstance(tables, tuple):
                update["accounted_for"] = (*update.get("accounted_for", changed.accounted_for), *tables)
    return changed.model_copy(update=update)


@cache
def _shipped(kind: str) -> dict[str, Any]:
    return dict(read_yaml(_FOLDER / f"{kind}.yaml", "the preset"))
