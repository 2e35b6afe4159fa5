"""Deletes the recovery addresses and codes of accounts that the app has deleted or given to someone else."""

from sparekey.core import logs
from sparekey.services import Services
from sparekey.storage import recovery_owners

# If none of this many owners is found, the store is more likely the wrong one than they all are gone.
SUSPICIOUS_COUNT = 10


class RecoveryUpkeep:
    """Compares a chunk of our rows with the store at each call, and starts again after the last.

    A row is void as soon as its fingerprint no longer fits. Deleting it matters where the store cannot
    tell a new account from an old one of the same name.
    """

    def __init__(self, services: Services) -> None:
        self.seconds = 600 if services.accounts.is_remote else 10  # The wait between two calls.
        self._services, self._after = services, ""
        self._missed: set[tuple[str, str]] = set()

    def run(self) -> None:
        services = self._services
        owners = recovery_owners.after(services.db, self._after) or recovery_owners.after(services.db, "")
        self._after = max((key for key, _ in owners), default="")
        accounts = services.accounts.by_ids({key for key, _ in owners})
        gone = owners - {(key, account.fingerprint) for key, account in accounts.items()}
        # One reading may have been cut off, or made while a file was being saved, so it takes two.
        gone, self._missed = gone & self._missed, (self._missed - owners) | gone
        if not gone or (services.accounts.is_remote and services.accounts.left_out()):
            return
        if gone == owners and (len(gone) >= SUSPICIOUS_COUNT or not services.accounts.count()):
            logs.warning("no owner of these recovery addresses and codes is in the store", count=len(gone))
        else:
            recovery_owners.forget(services.db, gone)
            logs.info("recovery addresses and codes went with their accounts", count=len(gone))
