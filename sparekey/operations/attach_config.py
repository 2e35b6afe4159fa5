"""The config that `attach` writes. It names secrets, and holds none."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from sparekey.core.errors import Problem
from sparekey.settings.sources import read_yaml
from sparekey.storage.urls import parse_url
from sparekey.stores.registry import SQL, STORES
from sparekey.stores.sql.attach.plan import Plan

_SQLITE = b"SQLite format 3\0"
_NEXT = {
    "smtp_url": "smtp://mail.example.com  # Or SPAREKEY_SMTP_URL, if it holds a password.",
    "mail_from": "no-reply@example.com",
    "base_url": "https://accounts.example.com",
    "sign_in_url": "https://example.com/login",
    "site_name": "Sample App",
}


def start_unless_database(target: str) -> str | None:
    """Returns the start of the URL of the store that `attach` was pointed at, or None for a database."""
    start = "".join(target.lower().partition("://")[:2])
    if start in STORES:
        return None if STORES[start] == SQL else start
    try:
        with Path(target).expanduser().open("rb") as file:
            return None if file.read(len(_SQLITE)) in (_SQLITE, b"") else "file://"
    except (OSError, ValueError, RuntimeError):
        return None  # It may be a database's URL in another spelling, and is refused as one if not.


def usual_url(typed: str) -> str:
    """Turns a path, or a URL as an app's own settings spell it, into a URL that Sparekey takes."""
    url = re.sub(r"^(?:jdbc:)?(\w+)\+\w+://", r"\1://", typed.strip()).removeprefix("jdbc:")
    url = re.sub(r"^(mysql|sqlite)\d:", r"\1:", url)
    if "://" not in url and not re.search(r"\w=", url):
        url = f"sqlite:///{url}"
    if url.startswith("sqlite:///"):
        return f"sqlite:///{Path(url.removeprefix('sqlite:///')).expanduser().resolve()}"
    return url


def without_password(url: str) -> tuple[str, bool]:
    """Returns the URL without its password, and whether it had one."""
    if url.startswith("sqlite"):
        return url, False
    parts = parse_url(url)
    secret = [name for name in parts.query if "pass" in name and name != "passfile"]
    bare = parts._replace(password=None).difference_update_query(secret)
    return bare.render_as_string(), bool(parts.password or secret)


def settings_for(url: str, plan: Plan) -> dict[str, Any]:
    """Returns the settings that attach Sparekey to this database by this plan."""
    chosen = {
        "accounts_url": url,
        "accounts_kind": plan.kind,
        "accounts_table": plan.table,
        "accounts_columns": plan.columns,
        "accounts_preset": plan.changes,
        "accounts_strict": True,
    }
    plain: dict[str, Any] = json.loads(json.dumps(chosen))  # Reflected names are of a subclass of str.
    return {name: item for name, item in plain.items() if item}


def read(path: Path) -> dict[str, Any]:
    """Returns the settings of the config that is to be updated, or none if there is no such file."""
    earlier = read_yaml(path, "the config") if path.exists() else {}
    if (
        not isinstance(earlier, dict)
        or earlier.keys() - {"sparekey"}
        or not isinstance(earlier.get("sparekey") or {}, dict)
    ):
        raise Problem(f"{path} holds something else than Sparekey's settings. Name another file with --out.")
    return earlier.get("sparekey") or {}


def earlier_preset(earlier: Mapping[str, Any], plan: Plan) -> dict[str, Any] | None:
    """Returns the preset in an earlier config, if that is for the same kind of app and the same table."""
    is_same = (earlier.get("accounts_kind"), earlier.get("accounts_table")) == (plan.kind, plan.table)
    preset = earlier.get("accounts_preset") or {}
    return preset if is_same and isinstance(preset, dict) else None


def write(path: Path, chosen: dict[str, Any], answers: dict[str, str], secrets: list[str]) -> None:
    """Writes the config. One that is there keeps its other settings, unless `answers` changes them."""
    kept = {name: item for name, item in read(path).items() if not name.startswith("accounts_")} | answers
    chosen = chosen | {"cookie_prefix": "sparekey_"}  # The app may have cookies of the same names.
    lines = [
        "# Written by `sparekey attach`. Start with: sparekey up --config FILE",
        *(f"# Set {name} in the environment, or {name}_FILE." for name in secrets),
        yaml.safe_dump({"sparekey": chosen | kept}, sort_keys=False, allow_unicode=True, width=100).rstrip(),
        *(f"  # {name}: {sample}" for name, sample in _NEXT.items() if name not in kept),
    ]
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.touch(path.stat().st_mode if path.exists() else 0o666)
        draft.write_text("\n".join(lines) + "\n", "utf-8")
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise Problem(f"Cannot write {path}: {error.strerror}. Name another file with --out.") from None
