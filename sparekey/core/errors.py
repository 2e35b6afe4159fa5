"""The errors whose text is written for the user."""


class Problem(Exception):
    """Bad input or a bad set-up. The message is one line: what, where, and what to do next."""


class Unsupported(Problem):
    """The account store cannot do what was asked."""


class WriteFailed(Unsupported):
    """The app's database would not take a change. Its reason is for admins only."""


class Unavailable(Exception):
    """A part of the service is down or full, so the same request may work later."""
