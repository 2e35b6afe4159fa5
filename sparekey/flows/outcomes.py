"""What a flow can come to."""

from sparekey.core.values import value
from sparekey.passwords.policy import Refused

__all__ = [
    "BadLink",
    "Changed",
    "Conflict",
    "Done",
    "Link",
    "NoSuchAccount",
    "Refused",
    "SignedIn",
    "Throttled",
    "WrongPassword",
]


@value
class Done:
    pass


@value
class Changed:
    redirect_to: str | None = None


@value
class BadLink:
    """Unknown, spent, voided or expired. The holder is not told which."""


@value
class WrongPassword:
    """Or an unknown name, or an account that may not sign in."""


@value
class Throttled:
    seconds: int


@value
class NoSuchAccount:
    pass


@value
class Conflict:
    """The account, or the service, is not in a state that allows this."""

    reason: str
    message: str


@value
class SignedIn:
    token: str
    account_id: str
    username: str
    login_link: str | None = None


@value
class Link:
    token: str
    url: str
