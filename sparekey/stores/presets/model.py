"""What a preset says of an app. docs/presets.md describes the format."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sparekey.passwords.recipes import Data, Preparation, Recipe

REQUIRED = ("id", "username", "password_hash")
OPTIONAL = (
    *("email", "active", "admin", "verified", "deleted"),
    *("token_version", "created_at", "updated_at", "language"),
)

Texts = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]
Remains = Literal["sessions", "sessions_linger", "api_keys", "restart"]


class Joined(Data):
    """A part of a preset that can reach an account's rows in other tables, by `join` and `where`."""

    # Maps a column of the table to join to the column, of a table already reached, that it must equal.
    join: dict[str, str] = Field(default_factory=dict)
    where: dict[str, str] = Field(default_factory=dict)


class Rule(Joined):
    """A test on a column that marks an account as an admin, SSO-only or deactivated.

    With only `column` given, it holds if the column is set: true, a time, or any text.
    """

    column: str
    one_of: Texts = ()
    not_one_of: Texts = ()
    contains: str | None = None


class Step(Joined):
    """One write that signs an account out of the app: it deletes rows, or changes one column."""

    delete: str | None = None
    renew: str | None = None
    clear: str | None = None
    increment: str | None = None
    otherwise: Remains | None = None  # What is left if the app lacks its table, or we may not write to it.

    @model_validator(mode="after")
    def _has_one_action(self) -> Self:
        if sum(map(bool, (self.delete, self.renew, self.clear, self.increment))) != 1:
            raise ValueError("give one of delete, renew, clear and increment")
        return self

    def __str__(self) -> str:
        [(action, target)] = self.model_dump(
            exclude={"join", "where", "otherwise"}, exclude_none=True
        ).items()
        return f"delete their rows of `{target}`" if self.delete else f"{action} `{target}`"


class Preset(Joined):
    """A description of how an app keeps its accounts: its table, columns, hashes and sign-out steps."""

    name: str = "custom"
    title: str = ""
    recognised_by: Texts = ()  # Tables, and columns as `table.column`. `.column` is one of the user table.
    any_table: bool = False  # The app chooses its user table's name.
    table_prefix: str = ""
    table: str = ""
    columns: dict[str, str] = Field(default_factory=dict)  # Our field, and the app's column.
    if_present: dict[str, str] = Field(default_factory=dict)
    hashes: tuple[Recipe, ...] = ()  # The recipes that the app may read. We write the first.
    password: Preparation = Preparation()
    admin: tuple[Rule, ...] = ()
    sso: tuple[Rule, ...] = ()
    deactivated: tuple[Rule, ...] = ()
    empty_hash_is_sso: bool = True
    sign_out: tuple[Step, ...] = ()
    remains: dict[Remains, bool | str] = Field({"sessions": True})  # Always, or if this table exists.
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
