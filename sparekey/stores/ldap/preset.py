"""How each kind of directory keeps its people: a YAML file in `presets/ldap/`, and the operator's changes."""

import re
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PositiveInt, ValidationError, model_validator

from sparekey.core.errors import Problem
from sparekey.passwords.recipes import Data
from sparekey.settings.sources import read_yaml
from sparekey.stores.ldap.client import Entry, is_filter
from sparekey.stores.ldap.syntax import is_dn
from sparekey.stores.ldap.times import Unit, seconds_of

_FOLDER = Path(str(files("sparekey.stores.presets"))) / "ldap"
OPENLDAP = "openldap"  # It also serves a server that we do not know, since it uses only standards.


def _attribute(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9-]*", name):
        raise ValueError(f"{name!r} is not the name of an attribute")
    return name


def _filter(text: str) -> str:
    query = text if text.startswith("(") else f"({text})"
    if "{login}" in query:
        raise ValueError("leave out the part with {login}, since the filter says only who is a person")
    if not is_filter(query):
        raise ValueError("write an LDAP filter, such as (objectClass=inetOrgPerson)")
    return query


def _group(dn: str) -> str:
    if not (re.fullmatch(r"<SID=S[\d-]+>", dn) or (is_dn(dn) and "," in dn)):
        raise ValueError(f"{dn!r} is not the DN of a group. Between [ and ], a DN needs quotes")
    return dn


_OneOrMore = BeforeValidator(
    lambda given: given if isinstance(given, list | tuple) else [] if given is None else [given]
)
Attribute = Annotated[str, AfterValidator(_attribute)]
Attributes = Annotated[tuple[Attribute, ...], _OneOrMore]
Groups = Annotated[tuple[Annotated[str, AfterValidator(_group)], ...], _OneOrMore]


class Rule(Data):
    """A test of an entry. It holds if any value of the attribute passes."""

    attribute: Attribute
    matches: re.Pattern[str] | None = None
    has_bit: PositiveInt | None = None
    before_now: Unit | None = None
    after_now: Unit | None = None
    unless: Attribute | None = None  # It never holds for an entry that has this attribute.

    @model_validator(mode="after")
    def _has_one_test(self) -> Self:
        if sum(map(bool, (self.matches, self.has_bit, self.before_now, self.after_now))) != 1:
            raise ValueError("give one of matches, has_bit, before_now and after_now")
        return self

    def holds(self, entry: Entry, now: float) -> bool:
        if not (texts := entry.texts(self.attribute)) or entry.values(self.unless or ""):
            return False
        if self.matches:
            return any(map(self.matches.search, texts))
        if self.has_bit:
            return bool(entry.number(self.attribute) & self.has_bit)
        moments = filter(None, (seconds_of(text, self.before_now or self.after_now) for text in texts))
        return any((moment <= now) == bool(self.before_now) for moment in moments)


Rules = Annotated[tuple[Rule, ...], _OneOrMore]


class PolicyAttributes(Data):
    """Where a directory keeps its password policy, and each account's wrong tries."""

    entries: str = ""  # A filter or a DN. Without one, the policy is on the domain's own entry.
    min_length: str
    max_failures: str
    failure_window: str
    locks: str = ""  # The switch without which `max_failures` has no effect.
    failures: str  # A count if one of the next two is given, or else the time of each wrong try.
    last_failure: str = ""
    failures_end: str = ""


class Choices(Data):
    """The keys that an operator's preset may have. docs/directories.md describes them."""

    filter: Annotated[str, AfterValidator(str.strip), AfterValidator(_filter)]
    id: Attribute
    username: Annotated[Attributes, Field(min_length=1)]
    addresses: Attributes
    language: Attribute | None = "preferredLanguage"
    admins: Groups = ()
    has_admins: bool = False  # Whether those in `admins` are admins of Sparekey too.
    allow_privileged: bool = False
    disabled: Rules = ()
    sso: Rules = ()
    keep_in_step: Annotated[tuple[Literal["shadow", "samba"], ...], _OneOrMore] = ()
    max_failures: Annotated[int, Field(ge=0)] | None = None


class Preset(Choices):
    """An operator's choices, and the facts of one kind of server."""

    name: str
    title: str
    recognised_by: dict[str, str]  # An attribute of the root DSE, and how one of its values starts.
    password: Literal["userPassword", "unicodePwd"]
    password_set: str  # When the password was last set.
    needs_tls: bool = False  # It sets no password without, even on loopback.
    takes_hashes: bool = False  # A hash that was read can be written back.
    explains_only_modify: bool = False  # It says why it refuses a password to Modify, not to Password Modify.
    erased_by_a_password: str = ""  # Then a new password would enable a disabled account.
    unlock: str = ""  # What must be set to 0, since a new password does not end a lock by wrong tries.
    must_change: Rules = ()  # Each shows that a second change is demanded, and is deleted after a reset.
    waives_minimum_age: dict[str, str | None] = Field(default_factory=dict)
    privileged: Rules = ()
    privileged_groups: Groups = ()
    primary_group: tuple[str, str]  # A person's attribute, and the group's that it equals.
    must_read: tuple[str, ...]
    also_reads: tuple[str, ...] = ()  # What a rule for a service account without any right must name too.
    policy: PolicyAttributes
    notes: tuple[str, ...] = ()
    grant_by: str
    grants: dict[str, str]  # How to give a right: for one attribute, or else for `read`, `write` or `index`.

    @property
    def policy_marks(self) -> list[str]:
        """The attributes that we may write so that a policy demands neither a second change nor a wait."""
        return list(dict.fromkeys([*(rule.attribute for rule in self.must_change), *self.waives_minimum_age]))

    @property
    def is_active_directory(self) -> bool:
        return self.password == "unicodePwd"


def names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def recognise(root: Entry) -> str | None:
    """Returns the kind of server that has this root DSE, if we know it."""
    for kind in names():
        marks = _shipped(kind)["recognised_by"].items()
        if any(text.startswith(start) for name, start in marks for text in root.texts(name)):
            return kind
    return None


def own_keys(given: Path | Mapping[str, Any] | None) -> dict[str, Any]:
    """Returns the keys of an operator's preset, from a file or a mapping, once they have been checked."""
    source = str(given) if isinstance(given, Path) else "ACCOUNTS_PRESET"
    own = read_yaml(given, "the preset") if isinstance(given, Path) else given or {}
    if not isinstance(own, Mapping) or (isinstance(given, Path) and not own):
        raise Problem(f"{source} must be a YAML mapping, with keys such as `filter` and `addresses`.")
    usual = {key: item for key, item in _shipped(OPENLDAP).items() if key in Choices.model_fields}
    try:
        Choices.model_validate(usual | dict(own))
    except ValidationError as errors:
        error = errors.errors()[0]
        is_unknown = error["type"] in ("extra_forbidden", "invalid_key")
        reason = "a directory's preset has no such key" if is_unknown else error["msg"]
        where = ".".join(map(str, error["loc"]))
        raise Problem(f"{source}: `{where}` is wrong: {reason.removeprefix('Value error, ')}.") from None
    except (RecursionError, OverflowError):
        raise Problem(f"{source}: a pattern or a filter in it is too large.") from None
    return dict(own)


def load(kind: str, own: Mapping[str, Any]) -> Preset:
    """Returns the shipped preset with the operator's keys. These replace its own, but add to its rules."""
    if kind not in names():
        raise Problem(f"For a directory, ACCOUNTS_KIND must be one of {', '.join(names())}; found {kind}.")
    shipped = Preset.model_validate({"name": kind, **_shipped(kind)})
    changed = Preset.model_validate({"name": kind, **_shipped(kind), **own})
    added = {key: getattr(shipped, key) + getattr(changed, key) for key in ("disabled", "sso") if key in own}
    return changed.model_copy(update=added)


@cache
def _shipped(kind: str) -> dict[str, Any]:
    return dict(read_yaml(_FOLDER / f"{kind}.yaml", "the preset"))
