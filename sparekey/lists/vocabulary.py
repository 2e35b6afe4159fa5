"""Looks up column names and values in exports.yaml, and defines the caller's options for reading a list."""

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
LAST_RESORT = 9  # The rank of the column names under `last_resort` in exports.yaml.

_LONGEST_NAME = 200  # What follows in a column's name is not looked at.
_REMARK = re.compile(r"(?<=.)[(\[](?:required|optional|read only|upload only|s)[)\]]")
_PUNCTUATION = re.compile(r"[\W_]+")


@dataclass(frozen=True)
class Reading:
    """The caller's options for reading a list, such as --encoding, --column, --status and --domain."""

    encoding: str | None = None
    only_who: bool = False  # Read only the columns that identify an account, as a bulk reset does.
    # Maps a field to its column: a header, a column number, or "" to leave the field out.
    columns: Mapping[str, str] = field(default_factory=dict)
    # Maps a value of the status column to `active` or `deactivated`.
    statuses: Mapping[str, str] = field(default_factory=dict)
    domain: str | None = None
    for_recovery: bool = False  # Read only usernames and their recovery addresses.

    def __post_init__(self) -> None:
        allowed = ("username", "email") if self.only_names else OVERRIDABLE
        if unknown := sorted(self.columns.keys() - set(allowed)):
            raise Problem(
                f"There is no field {unknown[0]!r} to give a column for. Choose from {', '.join(allowed)}."
            )
        if set(self.statuses.values()) - {"active", "deactivated"}:
            raise Problem("Write --status as VALUE=active or VALUE=deactivated.")
        if self.domain is not None and not re.fullmatch(r"@?[\w-]+(\.[\w-]+)*", self.domain):
            raise Problem("Write the domain like example.com.")

    @property
    def only_names(self) -> bool:
        """Whether passwords and flags are left unread."""
        return self.only_who or self.for_recovery

    @property
    def headers(self) -> set[str]:
        """The header names that `columns` asks for, in `squashed` form."""
        return {squashed(name) for name in self.columns.values() if name and not name.isdigit()}


@cache
def data() -> dict[str, Any]:
    """Returns the content of exports.yaml."""
    return dict(yaml.safe_load((files(__package__) / "exports.yaml").read_text("utf-8")))


@cache
def words(*path: str) -> frozenset[str]:
    """Returns the set of words under this path of keys in exports.yaml."""
    found: Any = data()
    for key in path:
        found = found[key]
    return frozenset(found.split())


def squashed(name: str) -> str:
    """Returns the name without case, accents, spaces, punctuation and remarks such as "(required)"."""
    return _squashed(name.strip()[:_LONGEST_NAME])


@lru_cache(maxsize=4096)
def _squashed(name: str) -> str:
    return _PUNCTUATION.sub("", _REMARK.sub("", unicodedata.normalize("NFKD", name).lower()))


def meaning(name: str) -> tuple[int, str] | None:
    """Returns the rank and field of a column name, or None if it is unknown. The lowest rank wins."""
    return None if "@" in name or len(name) > 100 else _meanings().get(squashed(name))


def field_of(name: str) -> str | None:
    return found[1] if (found := meaning(name)) else None


def recovery_rank(name: str) -> int | None:
    """Returns the rank, from 1, of a column name such as "Recovery email", and None for any other name."""
    ranks = enumerate(data()["recovery"], 1)
    return next((rank for rank, line in ranks if squashed(name) in line.split()), None)


def surely_identifies(name: str) -> bool:
    """Whether a column name plainly means a username or an address, as `email` does and `user` does not."""
    return meaning(name) in {(0, each) for each in IDENTIFYING}


def source_of(names: Collection[str]) -> str | None:
    """Returns the product whose export has these column names, or None."""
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
