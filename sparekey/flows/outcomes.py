"""What a flow can come to."""

from sparekey.core.values import Value


class Done(Value, frozen=True, tag="Done"):
    pass


class Changed(Value, frozen=True, tag="Changed"):
    redirect_to: str | None = None


class BadLink(Value, frozen=True, tag="BadLink"):
    """Unknown, spent, voided or expired. The holder is not told which."""


class WrongPassword(Value, frozen=True, tag="WrongPassword"):
    """Or an unknown name, or an account that may not sign in."""


class Throttled(Value, frozen=True, tag="Throttled"):
    seconds: int


class NoSuchAccount(Value, frozen=True, tag="NoSuchAccount"):
    pass


class Conflict(Value, frozen=True, tag="Conflict"):
    """The account, or the service, is not in a state that allows this."""

    reason: str
    message: str


class SignedIn(Value, frozen=True, tag="SignedIn"):
    token: str
    account_id: str
    username: str
    login_link: str | None = None


class IssuedLink(Value, frozen=True, tag="Link"):
    token: str
    url: str
