"""The outcomes that flows return."""

from sparekey.core.values import Value


class Done(Value, frozen=True, tag="Done"):
    """The flow succeeded. `warning` is for the admin who asked."""

    warning: str | None = None


class Changed(Value, frozen=True, tag="Changed"):
    """The password, the address or the activation took effect. `redirect_to` is where the link leads next."""

    redirect_to: str | None = None
    recovery_code: str | None = None  # The new one, after a reset by the old one.
    username: str | None = None  # It is shown beside that code.
    enrol_token: str | None = None  # With it, the person may add a recovery address now.
    dropped_address: bool = False  # Whether the reset dropped a recovery address that was new.


class BadLink(Value, frozen=True, tag="BadLink"):
    """The link is unknown, spent, voided or expired. Its holder is not told which."""


class WrongPassword(Value, frozen=True, tag="WrongPassword"):
    """The password is wrong, the name is unknown, or the account may not sign in."""


class Throttled(Value, frozen=True, tag="Throttled"):
    """There were too many wrong passwords, and the next try must wait for `seconds`."""

    seconds: int


class NoSuchAccount(Value, frozen=True, tag="NoSuchAccount"):
    """No account has the name that an admin gave."""


class Conflict(Value, frozen=True, tag="Conflict"):
    """The account, or the service, is not in a state that allows this."""

    reason: str
    message: str


class SignedIn(Value, frozen=True, tag="SignedIn"):
    """A session was opened. After a hand-off, `login_link` signs a browser in too."""

    token: str
    account_id: str
    username: str
    login_link: str | None = None


class IssuedLink(Value, frozen=True, tag="Link"):
    """A link was made for the caller, and not mailed."""

    token: str
    url: str
    caveat: str | None = None  # What its holder should know, as the catalogues have it.
