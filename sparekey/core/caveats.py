"""What a new password, or a lockout, does not achieve in an app's store."""

from collections.abc import Iterable
from enum import StrEnum

from sparekey.core.languages import N_


class Caveat(StrEnum):
    """Something that a new password leaves undone in the app, such as ending its sessions."""

    POTATO_RESTART = "potato_restart"
    RESTART = "restart"
    SESSIONS = "sessions"
    SESSIONS_LINGER = "sessions_linger"
    APP_PASSWORDS = "app_passwords"
    API_KEYS = "api_keys"
    PENDING_RESETS = "pending_resets"
    WRONG_TRIES = "wrong_tries"

    @property
    def for_owner(self) -> str:
        """The sentence for the account's owner, in English. The catalogues translate it."""
        return _WORDING[self][0]


_AFTER_RESTART = N_(
    "The new password works, and the old one stops, once an administrator has restarted the app."
)
_WORDING = {
    Caveat.POTATO_RESTART: (
        _AFTER_RESTART,
        "Potato must be restarted: until then it takes the passwords that it read at its start.",
    ),
    Caveat.RESTART: (
        _AFTER_RESTART,
        "The app must be restarted: until then it may take the passwords that it has in memory.",
    ),
    Caveat.SESSIONS: (
        N_("Devices that are signed in may stay so. If you do not trust one, tell an administrator."),
        "Sparekey cannot end all of the app's own sessions, so whoever is signed in there may stay so.",
    ),
    Caveat.SESSIONS_LINGER: (
        N_("Devices that are signed in may stay so for a while."),
        "The app ends its sessions only when it next checks them.",
    ),
    Caveat.APP_PASSWORDS: (
        N_("Your app passwords remain. Sign in, and delete any that you do not trust."),
        "App passwords remain, since Sparekey may not delete them. `sparekey doctor` prints the GRANT.",
    ),
    Caveat.API_KEYS: (
        N_("Any API keys of yours remain. Sign in, and delete any that you do not trust."),
        "The app's API keys and tokens remain.",
    ),
    Caveat.PENDING_RESETS: (
        N_("A reset link that the app itself has sent you may work until it expires."),
        "A reset that the app itself has started may still set a password.",
    ),
    Caveat.WRONG_TRIES: (
        N_("If wrong passwords have locked your account, it may stay locked. Then tell an administrator."),
        "An account that wrong passwords have locked may stay locked.",
    ),
}


def for_admin(caveats: Iterable[Caveat]) -> str | None:
    """Returns the caveats as a warning for an admin, or None if there are none."""
    return " ".join(_WORDING[caveat][1] for caveat in caveats) or None


def for_owner(caveats: Iterable[Caveat]) -> str | None:
    """Returns the caveats as a warning for the account's owner, or None if there are none."""
    return " ".join(caveat.for_owner for caveat in caveats) or None
