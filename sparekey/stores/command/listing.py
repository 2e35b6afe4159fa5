"""Reads what a program prints for `list`: JSON Lines, with one account a line."""

import json
from typing import Any, NamedTuple

from sparekey.core.account import HIDDEN, MAX_USERNAME, Account, checked_username, contacts_of, stamp

_FLAGS = {"true": True, "1": True, "false": False, "0": False}


class BadLine(ValueError):
    """A line that is no account. The message never quotes it, since a program may print anything."""


class Listing(NamedTuple):
    """A program's accounts, in its order."""

    accounts: list[Account]
    ids_as_printed: dict[str, str | int]  # A program that prints a number gets a number back.
    unreadable: int  # Accounts that are left out, because no person could type their name.


def read(printed: bytes) -> Listing:
    """Returns the accounts, or raises BadLine. One bad line spoils the list, since that may be cut off."""
    text = printed.decode(json.detect_encoding(printed), errors="replace")
    accounts, ids, unreadable = [], dict[str, str | int](), 0
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        try:
            record = _record(line)
            if (key := str(record["id"])) in ids:
                raise BadLine("repeats the `id` of an earlier line")
            ids[key] = record["id"]
            account = _account(key, record)
        except BadLine as fault:
            raise BadLine(f"line {number:,} {fault}") from None
        accounts += [account] if account else []
        unreadable += account is None
    return Listing(accounts, ids, unreadable)


def _record(line: str) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise BadLine("is not a whole JSON object. Print one account a line, and nothing else")
    for field in ("id", "username"):
        if type(record.get(field)) not in (str, int):
            raise BadLine(f"has no `{field}` that is a text or a whole number")
    if not (0 < len(key := str(record["id"])) <= MAX_USERNAME and key.isprintable()):
        raise BadLine(f"needs an `id` of 1 to {MAX_USERNAME} printable characters")
    return record


def _account(key: str, record: dict[str, Any]) -> Account | None:
    if not isinstance(email := record.get("email") or "", str):
        raise BadLine("has an `email` that is no text")
    active, admin = _flag(record, "active", True), _flag(record, "admin", False)
    try:
        checked_username(username := str(record["username"]))
    except ValueError:
        return None
    contacts, identity = (
        contacts_of(email if email.strip().isprintable() else None),
        str(record.get("created") or ""),
    )
    state = stamp(key, username, contacts, identity)
    return Account(key, username, contacts, HIDDEN, state, active, admin, identity=identity)


def _flag(record: dict[str, Any], field: str, default: bool) -> bool:
    if (given := record.get(field)) is None:
        return default
    if (flag := _FLAGS.get(str(given).lower())) is None:
        raise BadLine(f"has an `{field}` that is neither true nor false")
    return flag
