"""What a flow can come to."""

from sparekey.core.values import Value


class Done(Value, frozen=True):
    pass


class Changed(Value, frozen=True):
    redirect_to: str | None = None


class BadLink(Value, frozen=True):
    """Unknown, spent, voided or expired. The holder is not told which."""


class WrongPassword(Value, frozen=True):
    """Or an unknown name, or an account that may not sign in."""


class Throttled(Value, frozen=True):
    seconds: int


class NoSuchAccount(Value, frozen=True):
    pass


class Conflict(Value, frozen=True):
    """The account, or the service, is not in a state that allows this."""

    reason: str
    message: str


class SignedIn(Value, frozen=True):
    token: str
    account_id: str
    username: str
    login_link: str | None = None


class Link(Value, frozen=True):
    token: str
    url: str
