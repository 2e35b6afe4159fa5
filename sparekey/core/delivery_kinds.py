"""The kinds of delivery: each mail, and the two ways of telling the app of an event."""

from enum import StrEnum

from sparekey.core.links import Purpose


class DeliveryKind(StrEnum):
    """What a delivery is: a kind of mail, a hook or a webhook.

    A mail's kind is also its folder in email_templates.
    """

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
    RECOVERY_ADDRESS = "recovery_address"
    RECOVERY_CHANGED = "recovery_changed"
    HOOK = "hook"
    WEBHOOK = "webhook"


HOOKS = (DeliveryKind.HOOK, DeliveryKind.WEBHOOK)
MAILS = tuple(kind for kind in DeliveryKind if kind not in HOOKS)
NOTICES = (
    DeliveryKind.PASSWORD_CHANGED,
    DeliveryKind.ADDRESS_CHANGED,
    DeliveryKind.ADDRESS_CHANGED_BY_ADMIN,
    DeliveryKind.RECOVERY_CHANGED,
)
# These go to an address that has only been typed, and so may be a stranger's.
CONFIRMATIONS = {
    Purpose.ADDRESS: DeliveryKind.ADDRESS_CHANGE,
    Purpose.RECOVERY: DeliveryKind.RECOVERY_ADDRESS,
}
LINK_PURPOSE = {
    DeliveryKind.RESET: Purpose.RESET,
    DeliveryKind.ADMIN_RESET: Purpose.RESET,
    DeliveryKind.ACTIVATION: Purpose.ACTIVATE,
    DeliveryKind.INVITATION: Purpose.ACTIVATE,
    DeliveryKind.ADDRESS_CHANGE: Purpose.ADDRESS,
    DeliveryKind.ADDRESS_CHANGED: Purpose.REVERT,
    DeliveryKind.RECOVERY_ADDRESS: Purpose.RECOVERY,
    DeliveryKind.RECOVERY_CHANGED: Purpose.REVERT,
}
