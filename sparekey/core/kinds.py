"""The kinds of delivery: each mail, and the two ways of telling the app of an event."""

from enum import StrEnum

from sparekey.core.links import Purpose


class Kind(StrEnum):
    """A mail's kind is also its folder in email_templates."""

    RESET = "reset"
    ADMIN_RESET = "admin_reset"
    ACTIVATION = "activation"
    INVITATION = "invitation"
    PASSWORD_CHANGED = "password_changed"
    ALREADY_REGISTERED = "already_registered"
    SSO_SIGN_IN = "sso_sign_in"
    ALREADY_ACTIVE = "already_active"
    ADDRESS_CHANGE = "address_change"
    ADDRESS_CHANGED = "address_changed"
    ADDRESS_CHANGED_BY_ADMIN = "address_changed_by_admin"
    HOOK = "hook"
    WEBHOOK = "webhook"


HOOKS = (Kind.HOOK, Kind.WEBHOOK)
MAILS = tuple(kind for kind in Kind if kind not in HOOKS)
NOTICES = (Kind.PASSWORD_CHANGED, Kind.ADDRESS_CHANGED, Kind.ADDRESS_CHANGED_BY_ADMIN)
LINK_PURPOSE = {
    Kind.RESET: Purpose.RESET,
    Kind.ADMIN_RESET: Purpose.RESET,
    Kind.ACTIVATION: Purpose.ACTIVATE,
    Kind.INVITATION: Purpose.ACTIVATE,
    Kind.ADDRESS_CHANGE: Purpose.ADDRESS,
    Kind.ADDRESS_CHANGED: Purpose.REVERT,
}
