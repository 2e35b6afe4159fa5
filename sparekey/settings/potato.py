"""Reads the few keys of Potato's config that concern passwords, and turns them into our settings."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sparekey.core import logs
from sparekey.core.errors import Problem

METHODS = ("in_memory", "database", "clerk", "oauth", "saml")
# Top-level keys that show a config file to be Potato's.
MARKS = {"annotation_task_name", "annotation_schemes", "task_dir", "authentication"}
# Keys of Potato's that have the same name as one of our settings.
NAMED_LIKE_OURS = {"secret_key", "language", "log_level", "site_name", "base_url", "data_dir"}
DEFAULT_DATABASE = "sqlite:///potato_users.db"

VARIABLE = re.compile(r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}")


def settings_from(config: dict[str, Any], path: Path, environ: Mapping[str, str]) -> dict[str, Any]:
    """Returns the settings that Potato's keys imply: the admin key, the "forgot" link and the store."""
    settings: dict[str, Any] = {}
    if key := _admin_key(config.get("admin_api_key"), path, environ):
        settings["admin_api_key"] = key
    if config.get("require_password") is not None:
        if not isinstance(config["require_password"], bool):
            raise Problem(f"{path}: require_password must be true or false.")
        settings["show_forgot_link"] = config["require_password"]
    if store := _store(config, path, environ):
        settings |= {"accounts_kind": "potato", "accounts_url": store}
    return settings


def _admin_key(key: object, path: Path, environ: Mapping[str, str]) -> object:
    """Returns the admin key with each ${NAME} filled in, as Potato does, or None if a variable is unset.

    Left as it stands, the placeholder would be a key that anyone can guess.
    """
    if not isinstance(key, str):
        return key
    if unset := [name for name in VARIABLE.findall(key) if not environ.get(name)]:
        logs.warning(f"{path}: admin_api_key is ignored, because the variable {unset[0]} is not set.")
        return None
    return VARIABLE.sub(lambda found: environ[found[1]], key)


def _store(config: dict[str, Any], path: Path, environ: Mapping[str, str]) -> str | None:
    """Returns the database URL or file path of Potato's accounts, or None if the config names neither."""
    section, task_dir = config.get("authentication") or {}, path.parent / str(config.get("task_dir") or "")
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
        file = url.removeprefix("sqlite:///")
        return url if file == url else f"sqlite:///{_located(file, task_dir)}"
    if not section.get("user_config_path"):
        return None
    return _located(str(section["user_config_path"]), task_dir)


def _located(file: str, task_dir: Path) -> str:
    """Returns a file's path, in Potato's task folder if it is there and not in our working directory.

    Potato makes its task folder the working directory, so its relative paths start there.
    """
    return str(task_dir / file) if (task_dir / file).exists() and not Path(file).exists() else file
