"""What a preset says of a password file. docs/password-files.md describes the format."""

import shlex
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from sparekey.core.errors import Problem
from sparekey.passwords.recipes import Data, Preparation, Recipe
from sparekey.settings.sources import read_yaml
from sparekey.stores.presets.types import Texts

MAX_RELOAD_SECONDS = 25  # Other writers wait 30 for the lock on our database, which may be held meanwhile.

_FOLDER = Path(str(files("sparekey.stores.presets"))) / "files"
_OF_A_SHELL = {"&&", "||", "|", ";", "&", ">", ">>", "<"}


def _keys(given: Any) -> Any:
    return [key for key in given.split(".") if key] if isinstance(given, str) else given


def _words(given: Any) -> Any:
    words = shlex.split(given) if isinstance(given, str) else given
    if isinstance(given, str) and (signs := _OF_A_SHELL.intersection(words)):
        raise ValueError(f"it runs without a shell, which {min(signs)} needs. Put the commands in a script")
    return words


class Fields(Data):
    """Our fields, each with the key under which an account has it."""

    username: str = ""  # Without one, the name is the account's own key in the mapping.
    password_hash: str = ""  # Without one, the account is nothing but its hash.
    email: str = ""
    active: str = ""
    disabled: str = ""
    language: str = ""
    identity: str = ""


class FilePreset(Data):
    """How a file holds its accounts, and how its app gets to see a change."""

    name: str = "custom"
    title: str = ""
    is_framework: bool = False  # Then its title is not the name of the site.
    checked: str = ""  # How the preset was checked, for the table of known apps.
    format: Literal["htpasswd", "passwd-file", "yaml", "json"] = "yaml"
    recognised_by: Texts = ()  # Paths of keys that the file has, in which * stands for any key.
    accounts: Annotated[Texts, BeforeValidator(_keys)] = ()  # The keys that lead to the accounts.
    fields: Fields = Fields()
    hashes: tuple[Recipe, ...] = ()  # The first is written. Without any, the file's own are followed.
    default_hash: Recipe | None = None  # It is written if we can write none of the file's own.
    password: Preparation = Preparation()
    in_place: bool = False
    pause_seconds: float = Field(0, ge=0, le=2)  # The least time between two changes of the file.
    reload: Annotated[Texts, BeforeValidator(_words)] = ()
    reload_seconds: float = Field(20, gt=0, le=MAX_RELOAD_SECONDS)
    remains: dict[Literal["sessions", "api_keys", "restart"], bool] = Field(default_factory=dict)
    notes: Texts = ()

    @property
    def has_lines(self) -> bool:
        """Whether the file has a line for each account, and is no YAML or JSON."""
        return self.format in ("htpasswd", "passwd-file")

    @model_validator(mode="after")
    def _fits_its_format(self) -> Self:
        if any(recipe.columns or recipe.parsed_formula.columns for recipe in self.hashes):
            raise ValueError(
                "in a file, a hash and its salt must be in one value, so `columns` cannot be used"
            )
        if not self.has_lines:
            return self
        if self.accounts or self.fields not in (Fields(email=each) for each in ("", "username", "comment")):
            raise ValueError(
                f"{self.format} takes no `accounts`, and no field but `email`, as username or comment"
            )
        return self


def names() -> list[str]:
    """Returns the names of the presets for files that ship with Sparekey."""
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def own_keys(changes: Path | Mapping[str, Any] | None) -> dict[str, Any]:
    """Returns the keys of an operator's preset, which is a YAML file or a mapping."""
    own = read_yaml(changes, "the preset") if isinstance(changes, Path) else changes or {}
    if not isinstance(own, Mapping) or (isinstance(changes, Path) and not own):
        raise Problem(
            f"{changes} must be a YAML mapping, with keys such as `accounts`, `fields` and `reload`."
        )
    return dict(own)


def load(
    kind: str | None, changes: Path | Mapping[str, Any] | None = None, source: object = None
) -> FilePreset:
    """Returns the shipped preset `kind` with an operator's keys, whose `source` an error names.

    Those replace the shipped ones, except that `fields` and `remains` are added to.
    """
    if (kind := kind or "custom") not in names():
        known = ", ".join(sorted([*names(), "potato"]))
        raise Problem(f"The kind of a file must be one of {known}; found {kind}.")
    shipped, own = _shipped(kind), own_keys(changes)
    for key in ("fields", "remains"):
        if isinstance(own.get(key), Mapping):
            own[key] = {**shipped.get(key, {}), **own[key]}
    try:
        return FilePreset.model_validate({"name": kind, **shipped, **own})
    except ValidationError as errors:
        error = errors.errors()[0]
        reason = "a file's preset has no such key" if error["type"] == "extra_forbidden" else error["msg"]
        where = f"`{'.'.join(map(str, error['loc']))}` is wrong: " if error["loc"] else ""
        source = source or (changes if isinstance(changes, Path) else "ACCOUNTS_PRESET")
        raise Problem(f"{source}: {where}{reason.removeprefix('Value error, ')}.") from None


@cache
def _shipped(kind: str) -> dict[str, Any]:
    return dict(read_yaml(_FOLDER / f"{kind}.yaml", "the preset"))
