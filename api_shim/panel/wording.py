"""How the panel words numbers, times and the names in the records."""

from datetime import datetime
from typing import Any

from sparekey.bulk.jobs import SKIPPED
from sparekey.records.deliveries import Kind
from sparekey.times import DAY, HOUR, MINUTE, moment

KINDS = {
    Kind.RESET: "Reset link",
    Kind.ADMIN_RESET: "Reset by an admin",
    Kind.ACTIVATION: "Activation",
    Kind.INVITATION: "Invitation",
    Kind.PASSWORD_CHANGED: "Password change notice",
    Kind.ALREADY_REGISTERED: "Already registered",
    Kind.SSO_SIGN_IN: "SSO sign-in note",
    Kind.HOOK: "Hook",
    Kind.WEBHOOK: "Webhook",
}
EVENTS = {
    "account_activated": "Account activated",
    "account_added": "Account added",
    "account_deactivated": "Account deactivated",
    "account_deleted": "Account deleted",
    "accounts_imported": "Accounts imported",
    "activation_requested": "Activation requested",
    "address_changed": "Address changed",
    "bulk_cancel": "Bulk reset cancelled",
    "bulk_pause": "Bulk reset paused",
    "bulk_remind": "Bulk reset reminded",
    "bulk_resume": "Bulk reset resumed",
    "bulk_retry": "Bulk reset retried",
    "bulk_start": "Bulk reset started",
    "link_made": "Link made",
    "mail_failed": "Mail failed",
    "password_changed": "Password changed",
    "registered": "Registered",
    "registration_dropped": "Registration dropped",
    "request_dismissed": "Request dismissed",
    "reset_requested": "Reset requested",
    "role_changed": "Role changed",
    "sign_in_failed": "Sign-in failed",
    "signed_in": "Signed in",
    "signed_out": "Signed out",
}


def number(count: float) -> str:
    return f"{count:,.3f}".rstrip("0").rstrip(".")


def counted(count: float, noun: str) -> str:
    return f"{number(count)} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def event(name: str) -> str:
    return EVENTS.get(name) or sentence(name.replace("_", " "))


def skip_reason(state: Any) -> str:
    return sentence(SKIPPED[state])


def detail(item: object) -> str:
    return "none" if item is None else ("yes" if item else "no") if isinstance(item, bool) else str(item)


def span(seconds: float) -> str:
    for length, unit, least in ((DAY, "day", 2), (HOUR, "hour", 2), (MINUTE, "minute", 1)):
        if seconds >= least * length:
            return counted(round(seconds / length), unit)
    return counted(max(1, round(seconds)), "second")


def when(time: datetime | float) -> datetime:
    return time if isinstance(time, datetime) else moment(time)


def ago(now: float, time: datetime | float) -> str:
    seconds = now - when(time).timestamp()
    if seconds < -1:
        return f"in {span(-seconds)}"
    return f"{span(seconds)} ago" if seconds >= MINUTE else "just now"
