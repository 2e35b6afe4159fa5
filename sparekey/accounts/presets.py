"""How each app lays out its user table."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from sparekey.core.errors import Problem

REQUIRED = ("id", "username", "password_hash")
OPTIONAL = ("email", "active", "admin", "verified", "token_version", "created_at", "updated_at", "language")

SQL_TIME = "%Y-%m-%d %H:%M:%S"
RFC_3339 = "%Y-%m-%dT%H:%M:%S+00:00"


@dataclass(frozen=True)
class Preset:
    name: str
    table: str
    columns: Mapping[str, str]  # our field, and the app's column
    scheme: str | None = None
    if_present: Mapping[str, str] = field(default_factory=dict)
    empty_hash_is_sso: bool = False
    caseless_names: bool = False
    no_address: str | None = None  # What the app stores when there is no address.
    time_format: str = SQL_TIME  # for a time in a text column
    local_times: bool = False  # a time without a zone is in PostgreSQL's zone, and not in UTC
    lower_case_addresses: bool = False  # The app looks addresses up in lower case only.
    updated_by_password_only: bool = False
    defaults: Mapping[str, object] = field(default_factory=dict)  # Values for a new row's other columns.
    can_register: bool = True
    can_delete: bool = False  # False where the app's own code cleans up after a deleted user.
    sessions_table: str | None = None
    owns_sessionid_cookie: bool = False

    def adjusted(self, table: str | None, columns: Mapping[str, str]) -> "Preset":
        if unknown := sorted(set(columns) - {*REQUIRED, *OPTIONAL}):
            raise Problem(f"ACCOUNTS_COLUMNS has `{unknown[0]}`; expected {', '.join(REQUIRED + OPTIONAL)}.")
        preset = replace(self, table=table or self.table, columns={**self.columns, **columns})
        if not preset.table:
            raise Problem("A custom store needs ACCOUNTS_TABLE.")
        if missing := [name for name in REQUIRED if name not in preset.columns]:
            raise Problem(f"ACCOUNTS_COLUMNS must name the column for {', '.join(missing)}.")
        return preset


def _same(*names: str, **renamed: str) -> dict[str, str]:
    return {name: name for name in names} | renamed


PRESETS = {
    preset.name: preset
    for preset in (
        Preset(
            "potato",
            "users",
            _same("username", "password_hash", "email", "created_at", "updated_at", id="username"),
            "potato",
            empty_hash_is_sso=True,
            no_address="",
            local_times=True,
            updated_by_password_only=True,
            can_delete=True,
        ),
        Preset(
            "rpodder",
            "users",
            _same(
                "id", "username", "password_hash", "email", "created_at", active="is_active", admin="is_admin"
            ),
            "argon2id",
            caseless_names=True,
            time_format=RFC_3339,
            can_delete=True,
            sessions_table="sessions",
            owns_sessionid_cookie=True,
        ),
        Preset(
            "crudauth",
            "users",
            _same(
                "id",
                "username",
                "email",
                "token_version",
                password_hash="hashed_password",
                active="is_active",
                admin="is_superuser",
                verified="email_verified",
            ),
            "crudauth",
            if_present=_same("created_at", "updated_at"),
            lower_case_addresses=True,
            empty_hash_is_sso=True,
        ),
        Preset(
            "django",
            "auth_user",
            _same(
                "id", "username", "email", password_hash="password", active="is_active", admin="is_superuser"
            ),
            "pbkdf2_sha256",
            if_present={"created_at": "date_joined"},
            no_address="",
            defaults={"first_name": "", "last_name": "", "is_staff": False},
            owns_sessionid_cookie=True,
        ),
        Preset("custom", "", {}, empty_hash_is_sso=True, can_register=False),
    )
}

OWN = Preset(
    "own",
    "accounts",
    _same(
        "id", "username", "password_hash", "email", "active", "admin", "verified", "token_version", "language"
    ),
    caseless_names=True,
    can_delete=True,
)
