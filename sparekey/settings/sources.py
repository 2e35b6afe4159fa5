"""Loads the settings from the YAML config, and from environment variables and the files that they name."""

import difflib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from sparekey.core import logs
from sparekey.core.errors import Problem
from sparekey.settings import potato
from sparekey.settings.model import Settings

PREFIX = "SPAREKEY_"
_BYTE_ORDER_MARKS = (b"\xff\xfe", b"\xfe\xff")
_MAX_VALUES = 1_000_000  # In a YAML file, with each alias written out. Nine lines can stand for a billion.


def load(config: Path | None = None, environ: Mapping[str, str] = os.environ) -> Settings:
    """Returns the validated settings, or raises Problem. The environment overrides the config."""
    config = _config_path(config, environ)
    written, variables = from_config(config, environ) if config else {}, _from_environment(environ)
    try:
        return Settings.model_validate(written | variables)
    except ValidationError as errors:
        error = errors.errors()[0]
        reason = error["msg"].removeprefix("Value error, ").rstrip(".")
        if not error["loc"]:
            raise Problem(f"{reason}.") from None
        name = str(error["loc"][0])
        where = "" if name in variables else f" It is `{name}` in {config}."
        raise Problem(f"{PREFIX}{name.upper()} is wrong: {reason}.{where}") from None


def _config_path(config: Path | None, environ: Mapping[str, str]) -> Path | None:
    return config or (Path(named) if (named := environ.get(f"{PREFIX}CONFIG", "").strip()) else None)


def config_warning(config: Path | None) -> str | None:
    """Returns a warning if the config has settings outside `sparekey:`, where they are ignored."""
    path = _config_path(config, os.environ)
    return _misplaced(read_yaml(path, "the config"), path) if path else None


def _misplaced(config: dict[Any, Any], path: Path) -> str | None:
    """Returns a warning that names our settings found outside `sparekey:`, or None if there are none.

    The file may be Potato's, whose own keys are no mistake.
    """
    theirs = {"admin_api_key", *(potato.NAMED_LIKE_OURS if potato.MARKS & config.keys() else ())}
    names = []
    for key, inside in config.items():
        if (name := str(key).lower().removeprefix("sparekey_")) in Settings.model_fields.keys() - theirs:
            names.append(str(key))
        elif (
            key != "sparekey"
            and isinstance(inside, dict)
            and difflib.get_close_matches(name, ["sparekey"], 1, 0.8)
        ):
            names += [f"{key}: {each}" for each in inside]
    listed = ", ".join(f"`{name}`" for name in names)
    return (
        f"{path}: ignoring {listed}. Settings go under `sparekey:`, indented and in lower case."
        if names
        else None
    )


def read_text(path: Path, what: str) -> str:
    """Reads a file in UTF-8, or in UTF-16 with a byte-order mark. `what` names it in errors."""
    try:
        data = path.read_bytes()
        return data.decode("utf-16" if data.startswith(_BYTE_ORDER_MARKS) else "utf-8-sig")
    except OSError as error:
        raise Problem(f"Cannot read {what} {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise Problem(f"{path}, line {line}: this is not UTF-8. Save the file as UTF-8.") from None


class _Loader(yaml.SafeLoader):
    """A YAML loader that leaves numbers and dates as text, so that a secret such as 0123 stays as typed."""

    def construct_document(self, node: yaml.Node) -> Any:
        """Refuses a repeated `sparekey:` section, or a repeated key in it. Potato's keys are not checked.

        YAML would silently let the last one win.
        """
        _size(node, {})
        sections = [pair for pair in _pairs(node) if pair[0].value == "sparekey"]
        for pairs in (sections, *(_pairs(section) for _, section in sections)):
            names = [key.value for key, _ in pairs]
            for at, (key, _) in enumerate(pairs):
                if key.value in names[:at]:
                    raise yaml.MarkedYAMLError(
                        problem=f"`{key.value}` is repeated", problem_mark=key.start_mark
                    )
        return super().construct_document(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """Keeps the numbers under a key `json`, which is the body of a request in an API preset."""
        mapping = super().construct_mapping(node, deep)
        for key, body in node.value:
            if key.value == "json":
                mapping["json"] = yaml.SafeLoader("").construct_document(body)
        return mapping


def _size(node: yaml.Node, sizes: dict[yaml.Node, int]) -> int:
    """Returns how many values a node stands for. Refuses too many, and text that is not valid Unicode."""
    if isinstance(node, yaml.ScalarNode):
        if re.search(r"[\ud800-\udfff]", node.value):
            # JSON spells a character such as an emoji as two halves, which this joins.
            node.value = node.value.encode("utf-16", "surrogatepass").decode("utf-16")
        return 1
    if node not in sizes:
        sizes[node] = _MAX_VALUES  # So that an alias within its own anchor is too many.
        inner = [each for pair in _pairs(node) for each in pair] or node.value
        sizes[node] = 1 + sum(_size(each, sizes) for each in inner)
    if sizes[node] > _MAX_VALUES:
        raise yaml.MarkedYAMLError(problem="its aliases repeat too much", problem_mark=node.start_mark)
    return sizes[node]


def _pairs(node: yaml.Node) -> list[tuple[yaml.Node, yaml.Node]]:
    return node.value if isinstance(node, yaml.MappingNode) else []


for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: node.value)


def read_yaml(path: Path, what: str) -> Any:
    """Parses a YAML file, leaving numbers and dates as text. Raises Problem if it is not valid."""
    text = read_text(path, what)
    try:
        return yaml.load(text, _Loader) or {}
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        # YAML takes a secret that starts with * or ! for an alias or a tag, and quotes it.
        reason = re.sub(r"""(alias|tag|handle) ['"].*""", r"\1; put the value in quotes", str(error.problem))
        if pasted := re.search(r"(?m)(?:^ *-?|:)\xa0", text):  # As a copy from a web page has them.
            line, reason = text.count("\n", 0, pasted.end()) + 1, "a no-break space stands for a space"
        raise Problem(f"{path}, line {line}: not valid YAML: {reason}.") from None
    except (ValueError, OverflowError, AttributeError):  # Their text may quote a secret.
        raise Problem(
            f"{path} has a date, a number or an escape that cannot be. Put it in single quotes."
        ) from None
    except (yaml.YAMLError, RecursionError, KeyError):  # A tag such as !!bool raises KeyError.
        raise Problem(f"{path} is not a YAML file. Save it as UTF-8 text.") from None


def from_config(path: Path, environ: Mapping[str, str]) -> dict[str, Any]:
    """Returns the settings that the config file gives, by name, with the values not yet validated."""
    config = read_yaml(path, "the config")
    if not isinstance(config, dict) or not isinstance(ours := config.get("sparekey") or {}, dict):
        raise Problem(f"{path} must be a YAML mapping, with Sparekey's settings under `sparekey:`.")
    for name, item in ours.items():
        if name not in Settings.model_fields:
            raise Problem(f"{path}: there is no setting `{name}`.{_suggestion(str(name))}")
        # We do not fill in ${NAME}. Taken literally, it would be a key that anyone can guess.
        if isinstance(item, str) and potato.VARIABLE.search(item):
            raise Problem(
                f"{path}: ${{...}} is not filled in for `{name}`. Set {PREFIX}{name.upper()} instead."
            )
    if warning := _misplaced(config, path):
        logs.warning(warning)
    chosen = {name: item for name, item in ours.items() if item not in (None, "")}
    return potato.settings_from(config, path, environ) | chosen


def _from_environment(environ: Mapping[str, str]) -> dict[str, str]:
    given: dict[str, str] = {}
    for variable, padded in environ.items():
        if not variable.startswith(PREFIX) or not (text := padded.strip()):  # an env file may leave a CR
            continue
        name = variable.removeprefix(PREFIX).lower()
        if name in Settings.model_fields:
            given[name] = text
        elif (name := name.removesuffix("_file")) in Settings.model_fields:
            if environ.get(variable.removesuffix("_FILE")):
                raise Problem(f"Set {variable} or {variable.removesuffix('_FILE')}, not both.")
            given[name] = read_text(Path(text), variable).strip()
            if not given[name]:
                raise Problem(f"{variable} names {text}, which is empty.")
        elif suggestion := _suggestion(name):  # others may be the platform's, such as SPAREKEY_PORT
            logs.warning(f"{variable} is no setting.{suggestion}")
    return given


def _suggestion(name: str) -> str:
    close = difflib.get_close_matches(name.lower(), Settings.model_fields, n=1, cutoff=0.75)
    return f" Did you mean {close[0]}?" if close else ""
