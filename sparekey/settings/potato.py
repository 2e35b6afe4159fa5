"""The few keys of Potato's config that concern passwords, as our settings."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sparekey.errors import Problem

METHODS = ("in_memory", "database", "clerk", "oauth", "saml")
DEFAULT_DATABASE = "sqlite:///potato_users.db"


def settings_from(config: dict[str, Any], path: Path, environ: Mapping[str, str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    if config.get("admin_api_key"):
        settings["admin_api_key"] = config["admin_api_key"]
    if config.get("require_password") is not None:
        if not isinstance(config["require_password"], bool):
            raise Problem(f"{path}: require_password must be true or false.")
        settings["show_forgot_link"] = config["require_password"]
    if store := _store(config.get("authentication") or {}, path, environ):
        settings |= {"accounts_kind": "potato", "accounts_url": store}
    return settings


def _store(section: object, path: Path, environ: Mapping[str, str]) -> str | None:
    if not isinstance(section, dict):
        raise Problem(f"{path}: authentication must be a dictionary.")
    method = section.get("method", section.get("type", "in_memory"))  # Potato takes `type` too
    if method not in METHODS:
        raise Problem(f"{path}: authentication.method must be one of: {', '.join(METHODS)}. Got: '{method}'.")
    if method == "database":
        if "user_config_path" in section:
            raise Problem(f"{path}: database and user_config_path are mutually exclusive. Remove one.")
        url = str(section.get("database_url") or environ.get("POTATO_DB_CONNECTION") or DEFAULT_DATABASE)
        if not url.startswith(("sqlite:///", "postgresql://")):
            raise Problem(
                f"{path}: authentication.database_url must start with 'sqlite:///' or 'postgresql://'."
            )
        return url
    if not section.get("user_config_path"):
        return None
    file = Path(str(section["user_config_path"]))
    beside_config = path.parent / file
    return str(beside_config if beside_config.exists() and not file.exists() else file)
