"""What a preset says of an app. docs/presets.md describes the format."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sparekey.passwords.recipes import Data, Preparation, Recipe
from sparekey.stores.presets.api_model import Api
from sparekey.stores.presets.types import Remains, Texts, as_list

REQUIRED = ("id", "username", "password_hash")
OPTIONAL = (
    *("email", "active", "admin", "verified", "deleted"),
    *("token_version", "created_at", "updated_at", "language"),
)
STEP_LISTS = ("pending_resets", "sign_out", "with_password")  # The keys that hold steps, as they run.
NOW = "{now}"  # As the value of a step, it stands for the time of the reset.

Cell = bool | int | str | None


class Joined(Data):
    """The way from an account to its rows in other tables."""

    join: dict[str, str] = Field(
        default_factory=dict
    )  # A new table's column, and a known one that it equals.
    where: dict[str, Cell] = Field(default_factory=dict)


class Rule(Joined):
    """A test of an account. With only a column, it holds if that is true, a time, or any other text."""

    column: str
    one_of: Texts = ()
    not_one_of: Texts = ()
    contains: str | None = None
    lists: str | None = None  # An item of a list with commas.
    has_bit: int | None = None
    at_least: int | None = None
    within_hours: float | None = None  # A time that is past, or no further ahead than this.
    unless: Annotated[tuple["Rule", ...], BeforeValidator(as_list)] = ()


Rules = Annotated[tuple[Rule, ...], BeforeValidator(as_list)]


class Step(Joined):
    """One write to the app's tables that goes with a new password."""

    delete: str | None = None
    renew: str | None = None
    clear: str | None = None
    increment: str | None = None
    set: dict[str, Cell] = Field(default_factory=dict)
    when: Rules = ()  # It is taken only for accounts for which one of these holds.
    # False: delete only if the table has no column but those of a sign-in. True: the operator has said yes.
    sure: bool | None = None
    otherwise: Remains | None = None  # What is left if the app lacks its table, or we may not write to it.

    @model_validator(mode="after")
    def _has_one_action(self) -> Self:
        if sum(map(bool, (self.delete, self.renew, self.clear, self.increment, self.set))) != 1:
            raise ValueError("give one of delete, renew, clear, increment and set")
        return self


class Addresses(Joined):
    """A column with further addresses of an account, in its own row or in any number of joined ones."""

    column: str
    confirmed: str | None = None  # The column that says whether the app trusts the address.


class Setting(Data):
    """A value that the app keeps in its database."""

    column: str
    where: dict[str, Cell] = Field(default_factory=dict)


class Preset(Joined):
    """How an app keeps its accounts, and what a reset writes there."""

    name: str = "custom"
    title: str = ""
    is_framework: bool = False  # Then its title is not the name of the site.
    checked: str = ""  # How the preset was checked, for the table of known apps.
    recognised_by: Texts = ()  # Tables, and columns as `table.column`. `.column` is one of the user table.
    any_table: bool = False  # The app chooses its user table's name.
    unless_filled: str = ""  # A table with rows only in versions of the app that this preset does not fit.
    table_prefix: str | None = None  # What `{prefix}` stands for, if the app has one.
    table: str = ""
    columns: dict[str, str] = Field(default_factory=dict)  # Our field, and the app's column.
    if_present: dict[str, str] = Field(default_factory=dict)
    addresses: tuple[Addresses, ...] = ()
    hashes: tuple[Recipe, ...] = ()  # Those that the app may read. The first is written.
    password: Preparation = Preparation()
    pepper_in: Setting | None = None
    not_people: Rules = ()
    admin: Rules = ()
    sso: Rules = ()
    deactivated: Rules = ()
    empty_hash_is_sso: bool = True
    pending_resets: tuple[Step, ...] = ()
    sign_out: tuple[Step, ...] = ()
    with_password: tuple[Step, ...] = ()
    # Each remains always, or if one of these tables exists.
    remains: dict[Remains, bool | Texts] = Field({"sessions": True})
    accounted_for: Texts = ()  # Tables that look like credentials, but give no access after a reset.
    notes: Texts = ()
    can: tuple[Literal["register", "delete", "change_address"], ...] = ()
    caseless_names: bool = False
    no_address: str | None = None  # What the app stores when there is no address.
    lower_case_addresses: bool = False  # The app looks addresses up in lower case only.
    time_format: str = "%Y-%m-%d %H:%M:%S"  # For a time in a text column.
    local_times: bool = False  # A time without a zone is in PostgreSQL's zone, and not in UTC.
    updated_by_password_only: bool = False
    defaults: dict[str, bool | str] = Field(default_factory=dict)  # For a new row's other columns.
    owns_sessionid_cookie: bool = False
    api: Api | None = None
