"""What a new password, or a lock, does not achieve in an app's store."""

from collections.abc import Iterable
from enum import StrEnum, auto

from sparekey.core.languages import N_


class Caveat(StrEnum):
    POTATO_RESTART = auto()
    APP_PASSWORDS = auto()

    @property
    def for_owner(self) -> str:
        """It is in the catalogues."""
        return _WORDING[self][0]


_WORDING = {
    Caveat.POTATO_RESTART: (
        N_("The new password works, and the old one stops, once an administrator has restarted the app."),
        "Potato must be restarted: until then it takes the passwords that it read at its start.",
    ),
    Caveat.APP_PASSWORDS: (
        N_("Your app passwords remain. Sign in, and delete any that you do not trust."),
        "App passwords remain, since Sparekey may not delete them. `sparekey doctor` prints the GRANT.",
    ),
}


def for_admin(caveats: Iterable[Caveat]) -> str | None:
    return " ".join(_WORDING[caveat][1] for caveat in caveats) or None


def for_owner(caveats: Iterable[Caveat]) -> str | None:
    return " ".join(caveat.for_owner for caveat in caveats) or None
