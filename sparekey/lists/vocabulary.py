"""The words of exports.yaml, and what the caller says of a list."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

import yaml

from sparekey.core.errors import Problem

IDENTIFYING = frozenset({"username", "email", "principal", "alias"})
FOR_MATCHING = IDENTIFYING | {"domain"}
SECRET = frozenset({"password", "password_hash"})
OVERRIDABLE = (
    *("username", "email", "password", "password_hash", "salt", "active", "blocked", "status"),
    *("admin", "roles", "verified", "sso_only", "language"),
)
LAST_RESORT = 9

_REMARK = re.compile(r"(?<=.)[(\[](?:required|optional|read only|upload only|s)[)\]]")
_PUNCTUATION = re.compile(r"[\W_]+")


@dataclass(frozen=True)
class Reading:
    encoding: str | None = None
    only_who: bool = False  # For a bulk reset: no column is read but those that say who is meant.
    columns: Mapping[str, str] = field(default_factory=dict)  # By field, a header, a number, or "" for none.
    statuses: Mapping[str, str] = field(default_factory=dict)  # By value, `active` or `deactivated`.
    domain: str | None = None

    def __post_init__(self) -> None:
        allowed = ("username", "email") if self.only_who else OVERRIDABLE
        if unknown := sorted(self.columns.keys() - set(allowed)):
            raise Problem(
                f"There is no field {unknown[0]!r} to give a column for. Choose from {', '.join(allowed)}."
            )
        if set(self.statuses.values()) - {"active", "deactivated"}:
            raise Problem("Write --status as VALUE=active or VALUE=deactivated.")
        if self.domain is not None and not re.fullmatch(r"@?[\w-]+(\.[\w-]+)*", self.domain):
            raise Problem("Write the domain like example.com.")

    @property
    def headers(self) -> set[str]:
        return {squashed(name) for name in self.columns.values() if name and not name.isdigit()}


@cache
def data() -> dict[str, Any]:
    return dict(yaml.safe_load((files(__package__) / "exports.yaml").read_text()))


@cache
def words(*path: str) -> frozenset[str]:
    found: Any = data()
    for key in path:
        found = found[key]
    return frozenset(found.split())


@lru_cache(maxsize=4096)
def squashed(name: str) -> str:
    """The name without case, accents, spaces and punctuation."""
    return _PUNCTUATION.sub("", _REMARK.sub("", unicodedata.normalize("NFKD", name).lower()))


def meaning(name: str) -> tuple[int, str] | None:
    """A column's rank, of which the lowest wins, and its field."""
    return None if "@" in name or len(name) > 100 else _meanings().get(squashed(name))


def field_of(name: str) -> str | None:
    return found[1] if (found := meaning(name)) else None


def surely_identifies(name: str) -> bool:
    return meaning(name) in {(0, each) for each in IDENTIFYING}


def source_of(names: Collection[str]) -> str | None:
    present = set(map(squashed, names))
    sources: dict[str, Any] = data()["sources"]
    return next(
        (
            key
            for key, source in sources.items()
            if any(set(line.split()) <= present for line in source["has"])
        ),
        None,
    )


@cache
def _meanings() -> dict[str, tuple[int, str]]:
    return dict.fromkeys(words("last_resort"), (LAST_RESORT, "username")) | {
        name: (rank, field)
        for field, lines in data()["columns"].items()
        for rank, line in enumerate(lines)
        for name in line.split()
    }
