"""Reads an account's flags, such as active, admin and verified, from the many ways that lists write them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime

from sparekey.core.errors import Problem
from sparekey.lists.vocabulary import squashed, words

# The flag that each field sets.
FLAG_OF = {
    **dict.fromkeys(
        ("active", "blocked", "blocked_until", "expires", "account_control", "status", "state"), "active"
    ),
    **dict.fromkeys(("admin", "roles"), "admin"),
    "verified": "verified",
    "sso_only": "sso_only",
}

_TRUE = "true t yes y 1 1.0 on wahr ja vrai oui verdadero sí si vero waar sim"
_FALSE = "false f no n 0 0.0 off falsch nein faux non falso onwaar nee não"
_WORDS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
_NEVER = re.compile(r"0000-00-00.*|0001-01-01.*|never|none|-")
_TIME = re.compile(r".*\d{4}.*|\d+[/.]\d+[/.]\d+.*|infinity|permanent(ly)?|forever")
# A spreadsheet that has lost a date's format shows its days since 1899. These are the years 2000 to 9999.
_SERIAL_DATES, _SERIAL_OF_1970 = range(36_526, 2_958_466), 25_569
_ACCOUNT_DISABLED = 2  # A bit of Active Directory's userAccountControl.


def is_yes_or_no(text: str) -> bool:
    return text.lower() in _WORDS


def flag(field: str, text: str, place: str, statuses: Mapping[str, str], *, may_quote: bool) -> bool | None:
    """Returns the value that a cell gives its field's flag, or None if the cell says nothing.

    A true `blocked`, for example, gives False for `active`. A value that is not understood raises Problem,
    which quotes an unknown status only if `may_quote`.
    """
    if not (text := text.lower()) or _NEVER.fullmatch(text):
        return None
    if field in ("status", "state"):
        return _status(field, text, place, statuses, may_quote)
    if field == "roles":
        return any(squashed(role) in words("admin_roles") for role in re.split(r'[,;|"{}\[\]]', text))
    if field == "account_control" and text.isdecimal():
        return not int(text[:20]) & _ACCOUNT_DISABLED
    said = _WORDS.get(text)
    if said is None and field in ("blocked_until", "expires") and _TIME.fullmatch(text):
        is_ahead = _is_ahead(text)  # In doubt, the account is deactivated.
        return is_ahead is (field == "expires")
    if said is None and field in ("blocked", "verified") and _TIME.fullmatch(text):
        said = True
    if said is None:
        # Not quoted: in a row whose cells have slipped, this may be the password.
        raise Problem(f"{place}: the value for {field} is neither yes nor no. Write true or false.")
    return not said if field.startswith("blocked") else said


def _status(field: str, text: str, place: str, statuses: Mapping[str, str], may_quote: bool) -> bool | None:
    word = squashed(text)
    if word in statuses:
        return statuses[word] == "active"
    if word in words("statuses", "active") | words("statuses", "deactivated"):
        return word in words("statuses", "active")
    if field == "state":  # It may be a part of a postal address.
        return None
    shown = text if may_quote and re.fullmatch(r"[a-z _-]{1,30}|\d{1,2}", text) else "VALUE"
    raise Problem(
        f"{place}: the status is not one that we know. Say what it means with --status '{shown}=active' or "
        f"--status '{shown}=deactivated', or leave the column out with --column status=."
    )


def _is_ahead(text: str) -> bool | None:
    """Whether a date, a serial date or a Unix time is in the future, or None if that cannot be told."""
    now = datetime.now(UTC)
    if (serial := re.fullmatch(r"(\d{5,7})(?:[.,]\d+)?", text)) and int(serial[1]) in _SERIAL_DATES:
        return (int(serial[1]) + 1 - _SERIAL_OF_1970) * 86_400 > now.timestamp()
    if text.isdecimal():
        return int(text[:20]) / (1000 if len(text) > 11 else 1) > now.timestamp()
    with suppress(ValueError):
        moment = datetime.fromisoformat(text.upper().removesuffix(" UTC"))
        return moment.replace(tzinfo=moment.tzinfo or UTC) > now
    year = re.search(r"\d{4}", text)  # Its day and month may stand in either order.
    return None if not year or int(year[0]) == now.year else int(year[0]) > now.year
