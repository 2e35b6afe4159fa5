"""The store of a directory's accounts."""

import base64
import secrets
import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from operator import attrgetter

from sparekey.core import addresses
from sparekey.core.account import MAX_USERNAME, Account, username_key
from sparekey.core.caveats import Caveat
from sparekey.core.errors import Problem, Unavailable, WriteFailed
from sparekey.core.findings import Finding
from sparekey.core.times import MINUTE
from sparekey.core.values import Refused
from sparekey.storage.engine import chunks
from sparekey.stores.abilities import CanLockOut
from sparekey.stores.ldap import diagnosis
from sparekey.stores.ldap.client import Code, Connection, Declined, Entry, ServerFailed
from sparekey.stores.ldap.directory import SMTP_PREFIXED, Directory
from sparekey.stores.ldap.passwords import PasswordWriter, attributes_to_read
from sparekey.stores.ldap.policy import is_one_try_from_a_lock
from sparekey.stores.ldap.syntax import any_of, equals, escaped
from sparekey.stores.protocol import Ability, Depth, GuessLimit, NewPassword, Reason, Stale, StoreOptions
from sparekey.stores.remote_store import RemoteStore
from sparekey.stores.search import Search

KEYS_A_SEARCH = 100  # Servers plan a longer filter badly.
LARGE = 2000  # From this many people, the panel's list of names is kept between its pages.
NAMES_SECONDS = 5 * MINUTE

Outcome = Refused | Stale | None


def open_store(options: StoreOptions) -> "DirectoryStore":
    return DirectoryStore(Directory(options.settings, options.clock))


class DirectoryStore(RemoteStore, CanLockOut):
    """Every look-up is a search by attributes that have an index. The server checks and sets passwords."""

    name = "directory"

    def __init__(self, directory: Directory) -> None:
        if not directory.base:
            raise Problem("ACCOUNTS_URL must end in the base DN, as in ldaps://HOST/dc=example,dc=com.")
        self.directory, self._run = directory, directory.servers.run
        self.has_admins = directory.has_admins
        self._can_undo: bool | None = None
        self._cannot_unlock = False
        self._turns = [threading.Lock() for _ in range(64)]  # So that one account has one writer at a time.

    @property
    def lacks(self) -> Collection[type[Ability]]:  # type: ignore[override]
        """Forced resets have an undo only where the old hashes can be read and written back."""

        def can_undo(connection: Connection) -> bool | None:
            seen = diagnosis.Examination(self.directory, connection)
            return not seen.why_no_undo() if seen.sample else None  # An empty directory does not show it yet.

        if self._can_undo is None and self.directory.preset.takes_hashes:
            self._can_undo = self._run(can_undo)
        return () if self._can_undo else (CanLockOut,)

    def walk(self) -> Iterator[Account]:
        return iter(self._matching(""))

    def fetch(self, ids: Collection[str]) -> dict[str, Account]:
        found = self._find(map(self.directory.id_filter, filter(_is_plausible, ids)))
        return {account.id: account for _, account in found if account.id in ids}

    def by_names(self, names: Collection[str]) -> dict[str, Account]:
        """Finds accounts by name in any letter case. A name that two people have finds neither."""
        owners: dict[str, set[Account]] = defaultdict(set)
        for entry, account in self._named(names):
            for name in self.directory.names_of(entry):
                owners[username_key(name)].add(account)
        return {name: next(iter(found)) for name in names if len(found := owners[username_key(name)]) == 1}

    def named_alike(self, names: Collection[str]) -> list[Account]:
        return [account for _, account in self._named(names)]

    def _near_addresses(self, wanted: Collection[str]) -> Iterable[Account]:
        spellings = {each for text in wanted if _is_plausible(text) for each in addresses.spellings(text)}
        found = self._find(
            equals(attribute, "smtp:" * (attribute.lower() == SMTP_PREFIXED) + spelling)
            for attribute in self.directory.preset.addresses
            for spelling in spellings
        )
        return [account for _, account in found]

    def page(self, search: Search, offset: int, limit: int) -> list[Account]:
        if search:
            return self._searched(search)[offset : offset + limit]
        found = self.by_ids(ids := self._every_id()[offset : offset + limit])
        return [found[key] for key in ids if key in found]

    def count(self, search: Search | None = None) -> int:
        return len(self._searched(search) if search else self._every_id())

    def admins(self) -> list[Account]:
        def read(connection: Connection) -> list[str]:
            preset, members = self.directory.preset, self.directory.roles(connection).admins
            # A member is found by the first part of its DN, as in uid=ada.
            return [
                *(equals(*dn[0]) for dn in members.dns),
                *(equals(preset.username[0], name) for name in members.usernames),
                *(equals(preset.primary_group[0], number) for number in members.primary_groups),
            ]

        found = self._find(self._run(read)) if self.has_admins else []
        return sorted((each for _, each in found if each.admin and each.active), key=attrgetter("username"))

    def caveats(self) -> list[Caveat]:
        return [Caveat.SESSIONS, *[Caveat.WRONG_TRIES] * self._cannot_unlock]

    def diagnose(self, depth: Depth) -> list[Finding]:
        return diagnosis.diagnose(self.directory, depth)

    def guess_limit(self) -> GuessLimit | None:
        return self._run(self.directory.policy).guess_limit

    def check_password(self, account: Account | None, password: str) -> bool:
        """Binds as the person, unless the directory would lock them at one more wrong password."""
        directory, names = self.directory, self.directory.preset.policy

        def find(connection: Connection) -> str | None:
            counters = filter(None, [names.failures, names.last_failure, names.failures_end])
            entry = directory.entry(connection, account.id, *counters) if account else None
            limit = directory.policy(connection).guess_limit
            if entry is None or (limit and is_one_try_from_a_lock(entry, names, limit, directory.clock())):
                return None
            return entry.dn

        dn = self._run(find) or ""
        # It connects for an unknown name too, so that an outage is the same for everyone.
        return directory.servers.run_apart(lambda own: own.bind(dn, password).code == Code.SUCCESS)

    def set_password(
        self, account: Account, new: NewPassword, reason: Reason, keep_session: str | None = None
    ) -> Account | Stale | Refused:
        def write(writer: PasswordWriter) -> Outcome:
            if reason is Reason.FORCED:
                return writer.force(new.secret)
            return writer.change(new.secret, new.current) if new.current else writer.reset(new.secret)

        return self._write(account, write)

    def lock_hash(self) -> str:
        return "{SSHA}" + base64.b64encode(secrets.token_bytes(28)).decode()

    def lock_out(self, accounts: Collection[Account], lock_hash: str) -> list[Account]:
        return self._write_hashes(
            dict.fromkeys(accounts, lock_hash), lambda text, writer: writer.force(secrets.token_hex(), text)
        )

    def restore(self, hashes: Mapping[Account, str]) -> list[Account]:
        for account, text in hashes.items():
            if not text.startswith("{"):
                raise WriteFailed(f"The old password of {account.username} was no hash that could be kept.")
        return self._write_hashes(hashes, lambda text, writer: writer.restore(text))

    def close(self) -> None:
        self.directory.close()

    def _find(self, filters: Iterable[str]) -> list[tuple[Entry, Account]]:
        """Returns the people who match any of the filters."""
        directory, queries = self.directory, list(map(any_of, chunks(filter(None, filters), KEYS_A_SEARCH)))

        def read(connection: Connection) -> list[tuple[Entry, Account]]:
            roles = directory.roles(connection)
            found = {entry.dn: entry for query in queries for entry in directory.entries(connection, query)}
            return [(entry, directory.account(entry, roles)) for entry in found.values()]

        return self._run(read) if queries else []

    def _named(self, names: Collection[str]) -> list[tuple[Entry, Account]]:
        attributes = self.directory.preset.username
        return self._find(equals(each, name) for name in filter(_is_plausible, names) for each in attributes)

    def _matching(self, query: str) -> list[Account]:
        found = self._run(lambda connection: self.directory.accounts(connection, query))
        return sorted(found, key=attrgetter("username", "id"))

    def _searched(self, search: Search) -> list[Account]:
        preset = self.directory.preset
        query = any_of(
            f"({each}=*{escaped(search.text)}*)" for each in (preset.username[0], *preset.addresses)
        )
        return list(filter(search.matches, self._matching(query))) if _is_plausible(search.text) else []

    def _every_id(self) -> list[str]:
        """Returns the ids in order of username. A large directory's may be a few minutes old."""
        directory = self.directory

        def read(connection: Connection) -> list[str]:
            named = (
                (directory.username_of(e), directory.id_of(e)) for e in directory.entries(connection, "", ())
            )
            return [key for _, key in sorted(named)]

        ids = directory.remembered("ids", NAMES_SECONDS, lambda: self._run(read))
        if len(ids) < LARGE:
            directory.forget("ids")
        return ids

    def _write_hashes(
        self, hashes: Mapping[Account, str], write: Callable[[str, PasswordWriter], Outcome]
    ) -> list[Account]:
        changed = []
        for account, text in hashes.items():
            outcome = self._write(account, partial(write, text))
            if isinstance(outcome, Refused):
                raise WriteFailed(f"The directory's policy refuses a hash for {account.username}.")
            changed += [outcome] if isinstance(outcome, Account) else []
        return changed

    def _write(
        self, account: Account, write: Callable[[PasswordWriter], Outcome]
    ) -> Account | Stale | Refused:
        directory = self.directory

        def attempt(connection: Connection) -> Account | Stale | Refused:
            roles = directory.roles(connection)
            entry = directory.entry(connection, account.id, *attributes_to_read(directory.preset))
            if entry is None or directory.account(entry, roles).stamp != account.stamp:
                return Stale()
            try:
                if outcome := write(writer := PasswordWriter(directory, connection, entry)):
                    return outcome
                self._cannot_unlock |= writer.stays_locked
                entry = directory.entry(connection, account.id) or entry
            except Declined:
                raise
            except ServerFailed as failure:  # It may have been written, so no other server is asked.
                raise Unavailable(f"The directory at {connection.server} {failure}.") from None
            return directory.account(entry, roles)

        with self._turns[hash(account.id) % len(self._turns)]:
            return self._run(attempt)


def _is_plausible(key: str) -> bool:
    """Whether an entry could have this name, address or id. Some servers refuse a search for any other."""
    return 0 < len(key.strip()) <= MAX_USERNAME and not any(
        each < " " or "\ud800" <= each <= "\udfff" for each in key
    )
