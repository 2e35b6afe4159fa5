"""The accounts of a file in which Sparekey changes nothing but hashes."""

from abc import abstractmethod
from collections.abc import Mapping

from sparekey.core import languages
from sparekey.core.account import SSO_ONLY, Account, contacts_of, stamp
from sparekey.stores.files import stored_passwords
from sparekey.stores.files.store import Contents

# A name may be on several lines. If their hashes differ, the account's hash is all of them, joined by this,
# so that an undo can give each line its own back.
BETWEEN_HASHES = "\n"


class Entries(Contents):
    """A parsed file whose hashes can be replaced. Every other byte is kept."""

    def __init__(self, without_password: str) -> None:
        super().__init__()
        self._without_password = without_password
        self.fixed: dict[str, str] = {}  # The accounts whose hash must not be replaced, each with why.
        self.repeated: set[str] = set()  # The names that are there more than once.

    @abstractmethod
    def set_hashes(self, hashes: Mapping[str, str]) -> None:
        """Gives these accounts these hashes. None of them may be in `fixed`."""

    def note(
        self,
        name: str,
        stored: str,
        email: str = "",
        *,
        active: bool = True,
        language: str = "",
        identity: str = "",
    ) -> None:
        """Adds the account that these values of the file describe, or replaces it."""
        hashes = stored.split(BETWEEN_HASHES)
        if any(map(stored_passwords.is_disabled, hashes)):
            self.fixed[name] = "it is switched off by a mark in its password field"
            stored, active = SSO_ONLY, False
        # A stamp is stored, so no password may go into it.
        state = [bool(each) if stored_passwords.may_be_a_password(each) else each for each in hashes]
        account = Account(
            name,
            name,
            contacts_of(email),
            stored or (SSO_ONLY if name in self.fixed else self._without_password),
            stamp(name, email, identity, state),
            active,
            language=languages.language_of(language) if language else None,
            identity=identity,
        )
        self.put(account)
