"""Settings from the YAML config, from files and from the environment, which wins."""

import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from sparekey import logs
from sparekey.errors import Problem
from sparekey.settings import potato
from sparekey.settings.model import Settings

PREFIX = "SPAREKEY_"
_BYTE_ORDER_MARKS = (b"\xff\xfe", b"\xfe\xff")


def load(config: Path | None = None, environ: Mapping[str, str] = os.environ) -> Settings:
    given = (_from_config(config, environ) if config else {}) | _from_environment(environ)
    try:
        return Settings.model_validate(given)
    except ValidationError as errors:
        error = errors.errors()[0]
        reason = error["msg"].removeprefix("Value error, ").rstrip(".")
        if not error["loc"]:
            raise Problem(f"{reason}.") from None
        raise Problem(f"{PREFIX}{str(error['loc'][0]).upper()} is wrong: {reason}.") from None


def _read_text(path: Path, what: str) -> str:
    try:
        data = path.read_bytes()
        return data.decode("utf-16" if data.startswith(_BYTE_ORDER_MARKS) else "utf-8-sig")
    except OSError as error:
        raise Problem(f"Cannot read {what} {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise Problem(f"{path}, line {line}: this is not UTF-8. Save the file as UTF-8.") from None


class _Loader(yaml.SafeLoader):
    """Leaves numbers and dates as text, so that a key such as 0123 stays as it was typed."""


for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: node.value)


def _from_config(path: Path, environ: Mapping[str, str]) -> dict[str, Any]:
    try:
        config = yaml.load(_read_text(path, "the config"), _Loader) or {}
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise Problem(f"{path}, line {line}: not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, RecursionError):
        raise Problem(f"{path} is not a YAML file. Save it as UTF-8 text.") from None
    if not isinstance(config, dict) or not isinstance(ours := config.get("sparekey") or {}, dict):
        raise Problem(f"{path} must be a YAML mapping, with Sparekey's settings under `sparekey:`.")
    for name in ours:
        if name not in Settings.model_fields:
            raise Problem(f"{path}: there is no setting `{name}`.{_suggestion(str(name))}")
    chosen = {name: item for name, item in ours.items() if item not in (None, "")}
    return potato.settings_from(config, path, environ) | chosen


def _from_environment(environ: Mapping[str, str]) -> dict[str, str]:
    given: dict[str, str] = {}
    for variable, text in environ.items():
        if not variable.startswith(PREFIX) or not text:
            continue
        name = variable.removeprefix(PREFIX).lower()
        if name in Settings.model_fields:
            given[name] = text
        elif (name := name.removesuffix("_file")) in Settings.model_fields:
            if environ.get(variable.removesuffix("_FILE")):
                raise Problem(f"Set {variable} or {variable.removesuffix('_FILE')}, not both.")
            given[name] = _read_text(Path(text), variable).strip()
            if not given[name]:
                raise Problem(f"{variable} names {text}, which is empty.")
        elif suggestion := _suggestion(name):  # others may be the platform's, such as SPAREKEY_PORT
            logs.warning(f"{variable} is no setting.{suggestion}")
    return given


def _suggestion(name: str) -> str:
    close = difflib.get_close_matches(name.lower(), Settings.model_fields, n=1, cutoff=0.75)
    return f" Did you mean {close[0]}?" if close else ""
