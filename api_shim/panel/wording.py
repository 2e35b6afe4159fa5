"""How the panel words numbers, times and the names in the records."""

from datetime import datetime
from typing import Any

from markupsafe import Markup

from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.times import MINUTE, moment, span
from sparekey.flows.bulk import people
from sparekey.storage.bulk_jobs import SKIPPED, TO_MAIL, UNMAILABLE, ItemState
from sparekey.storage.standings import Standing

KINDS = {
    DeliveryKind.RESET: "Reset link",
    DeliveryKind.ADMIN_RESET: "Reset by an admin",
    DeliveryKind.ACTIVATION: "Activation",
    DeliveryKind.INVITATION: "Invitation",
    DeliveryKind.PASSWORD_CHANGED: "Password change notice",
    DeliveryKind.ALREADY_REGISTERED: "Already registered",
    DeliveryKind.SSO_SIGN_IN: "SSO sign-in note",
    DeliveryKind.ALREADY_ACTIVE: "Already active",
    DeliveryKind.ADDRESS_CHANGE: "New address",
    DeliveryKind.ADDRESS_CHANGED: "Address change notice",
    DeliveryKind.ADDRESS_CHANGED_BY_ADMIN: "Notice of an admin's change",
    DeliveryKind.RECOVERY_ADDRESS: "New recovery address",
    DeliveryKind.RECOVERY_CHANGED: "Recovery change notice",
    DeliveryKind.HOOK: "Hook",
    DeliveryKind.WEBHOOK: "Webhook",
}
EVENTS = {
    "account_activated": "Account activated",
    "account_added": "Account added",
    "account_deactivated": "Account deactivated",
    "account_deleted": "Account deleted",
    "accounts_imported": "Accounts imported",
    "activation_requested": "Activation requested",
    "address_change_requested": "New address requested",
    "address_changed": "Address changed",
    "bulk_cancel": "Bulk reset cancelled",
    "bulk_pause": "Bulk reset paused",
    "bulk_remind": "Bulk reset reminded",
    "bulk_resume": "Bulk reset resumed",
    "bulk_retry": "Bulk reset retried",
    "bulk_start": "Bulk reset started",
    "bulk_undo": "Bulk reset undone",
    "code_ended": "Code ended by wrong guesses",
    "code_used": "Code used",
    "key_added": "Key added",
    "key_revoked": "Key revoked",
    "link_made": "Link made",
    "mail_failed": "Mail failed",
    "password_changed": "Password changed",
    "password_refused": "Old password refused",
    "password_reused": "Old password set by an admin",
    "recovery_address_changed": "Recovery address changed",
    "recovery_address_dropped": "Recent recovery address dropped",
    "recovery_address_requested": "Recovery address requested",
    "recovery_code_failed": "Wrong recovery code",
    "recovery_code_made": "Recovery code made",
    "recovery_code_used": "Recovery code used",
    "registered": "Registered",
    "registration_dropped": "Registration dropped",
    "request_dismissed": "Request dismissed",
    "reset_requested": "Reset requested",
    "role_changed": "Role changed",
    "sign_in_failed": "Sign-in failed",
    "signed_in": "Signed in",
    "signed_out": "Signed out",
}
ADVICE = people.ADVICE
STANDINGS = {  # Each with the tone of its badge.
    Standing.RECOVERED: ("Has a new password", "good"),
    Standing.HAS_LINK: ("Has a live link", "info"),
    Standing.WAITING_FOR_MAIL: ("Waits for mail", "warn"),
    Standing.UNREACHED: ("Unreached", "bad"),
    Standing.DELETED: ("Deleted", ""),
}
_WAYS = {
    "reset": "with a reset link",
    "change": "by its owner",
    "first": "its first",
    "activation": "at activation",
    "admin": "set by an admin",
    "forced": "locked out",
    "restored": "given back by undoing a bulk reset",
    "password": "with a password",
    "sso": "through SSO",
}


def number(count: float) -> str:
    """Formats a number with thousands separators and at most three decimals."""
    return f"{count:,.3f}".rstrip("0").rstrip(".")


def counted(count: float, noun: str) -> str:
    """Returns a count with its noun, such as "1 mail" or "2 mails"."""
    return f"{number(count)} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    """Capitalises the first letter, and leaves the rest as it is."""
    return text[:1].upper() + text[1:]


def with_code(text: str) -> Markup:
    """Returns the text as escaped HTML, with what stands between backticks in `<code>` elements."""
    parts = enumerate(text.split("`"))
    return Markup().join(Markup("<code>%s</code>") % part if number % 2 else part for number, part in parts)


def event(name: str) -> str:
    """Returns the label for a type of audit event."""
    return EVENTS.get(name) or sentence(name.replace("_", " "))


def skip_reason(state: ItemState, is_draft: bool) -> str:
    """Words why a job skips someone. Once it has run, they may have an address or be active again."""
    is_past = state in UNMAILABLE and not is_draft
    return f"Were {SKIPPED[state]} at their turn" if is_past else sentence(SKIPPED[state])


def mail_state(state: ItemState) -> str:
    """Words what became of an item's mail."""
    return (
        f"Not mailed: {SKIPPED[state]}"
        if state in SKIPPED
        else "Pending"
        if state in TO_MAIL
        else sentence(state)
    )


def details(facts: dict[str, Any]) -> str:
    """Words an audit event's details. It leaves out the job, which the page shows as a link."""
    return sentence(", ".join(filter(None, (_detail(name, fact) for name, fact in facts.items()))))


def _detail(name: str, fact: Any) -> str:
    match name:
        case "job":
            return ""
        case "how" | "by":
            return _WAYS.get(fact, str(fact))
        case "kind":
            return KINDS.get(fact, f"from {fact}")
        case "admin":
            return "as an admin" if fact else "as a user"
        case "force":
            return "forced" if fact else ""
        case "hours":
            return f"valid for {counted(fact, 'hour')}"
        case "count":
            return counted(fact, "account")
        case "old" | "new":
            return f"{'from' if name == 'old' else 'to'} {fact or 'none'}"
        case "source":
            return f"for {fact}"
        case "reply":
            return str(fact)
    return f"{name}: {fact}"


def when(time: datetime | float) -> datetime:
    """Returns a datetime for either a datetime or a Unix timestamp."""
    return time if isinstance(time, datetime) else moment(time)


def ago(now: float, time: datetime | float) -> str:
    """Words a time relative to `now`, as "... ago", "in ..." or "just now"."""
    seconds = now - when(time).timestamp()
    if seconds < -1:
        return f"in {span(-seconds)}"
    return f"{span(seconds)} ago" if seconds >= MINUTE else "just now"
