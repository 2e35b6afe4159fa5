"""What is wrong with a directory or the service account's rights, for `attach`, `doctor` and start-up."""

import time
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from sparekey.core.account import Account, username_key
from sparekey.core.errors import Unavailable
from sparekey.core.findings import Finding, Status
from sparekey.stores.ldap import access
from sparekey.stores.ldap.client import PASSWORD_MODIFY, PASSWORD_POLICY, Connection, Entry
from sparekey.stores.ldap.directory import Directory, HiddenGroup
from sparekey.stores.ldap.groups import MEMBERS
from sparekey.stores.ldap.passwords import NT_HASH, attributes_to_read, kept_in_step
from sparekey.stores.ldap.policy import ASSUMED_MAX_FAILURES
from sparekey.stores.ldap.preset import OPENLDAP
from sparekey.stores.ldap.syntax import all_of, dn_key, equals
from sparekey.stores.protocol import Depth, finding

SAMPLE = 200  # How many people are looked at for what all of them are likely to share.
MAX_PROBED = 10  # Rights are tried on one person in each of this many containers.
NEEDS_INDEXES = 1000  # With fewer people, a slow search shows only that the server is busy.
SLOW_SEARCH_SECONDS = 0.02  # A search by an index is never this much slower than reading one entry.

_MUST_WAIT = "so after a forced reset, people must wait out the policy's minimum age"
_WITHOUT = {  # What follows if the service account may not write each.
    NT_HASH: "so no Samba account can be reset",
    "lockoutTime": "so a reset leaves a lock by wrong tries in place",
    "pwdReset": _MUST_WAIT,
    "passwordAllowChangeTime": _MUST_WAIT,
}


class Fault(NamedTuple):
    """Something that is wrong, and the lines to paste that mend it."""

    status: Status
    text: str
    lines: Sequence[str] = ()


def diagnose(directory: Directory, depth: Depth) -> list[Finding]:
    try:
        faults = directory.servers.run(
            lambda connection: list(Examination(directory, connection).faults(depth))
        )
    except Unavailable as outage:
        return [finding("failed", str(outage))]
    shows_lines = depth is Depth.EVERY_ACCOUNT
    return [
        finding(
            status,
            "\n".join([f"{text} {directory.preset.grant_by}", *lines]) if lines and shows_lines else text,
        )
        for status, text, lines in faults
    ]


class Examination:
    """One look at a directory, on a connection of the service account."""

    def __init__(self, directory: Directory, connection: Connection) -> None:
        self._directory, self._preset, self._connection = directory, directory.preset, connection

    def faults(self, depth: Depth) -> Iterator[Fault]:
        if self._connection.read(self._directory.base, ()) is None:
            text = f"The directory has no {self._directory.base}, or the service account may not read it."
            yield Fault("failed", text, self._general_grant())
            return
        try:
            self._directory.roles(self._connection)
        except HiddenGroup as hidden:
            yield Fault("failed", str(hidden), self._grant("read", ["objectClass", *MEMBERS]))
            return
        if depth >= Depth.SETUP:
            yield from self._of_the_servers()
            yield from self._of_the_rights()
        if depth >= Depth.EVERY_ACCOUNT and self.sample:
            yield from self._of_the_policy()
            yield from self._of_the_indexes() if len(self.accounts) >= NEEDS_INDEXES else ()
            yield from self._of_the_accounts()

    @cached_property
    def sample(self) -> list[Entry]:
        """Some of the people, with every attribute that we may read."""
        preset = self._preset
        wanted = {"*", preset.id, *self._directory.attributes, *attributes_to_read(preset), *preset.must_read}
        wanted.update(preset.policy_marks)
        return self._connection.search(self._directory.base, preset.filter, wanted, most=SAMPLE).entries

    @cached_property
    def accounts(self) -> list[Account]:
        return self._directory.accounts(self._connection)

    def why_no_undo(self) -> str | None:
        """Returns why a forced reset cannot be undone, or None if it can."""
        preset, directory = self._preset, self._directory
        stored = [entry for entry in self.sample if entry.values(preset.password)]
        if not (preset.takes_hashes and stored):
            return "the old hashes cannot be read back"
        if not all(directory.hash_of(entry) for entry in stored):
            return "some passwords are not stored as one hash"
        if not (policy := directory.policy(self._connection)).is_known:
            return "the service account cannot read whether the policy takes a hash"
        if not policy.takes_hashes:
            return "with pwdCheckQuality 2, the policy takes no hash"
        samba = all_of(preset.filter, "(objectClass=sambaSamAccount)")
        if (
            "samba" in preset.keep_in_step
            and self._connection.search(directory.base, samba, (), most=1).entries
        ):
            return "Samba's hashes are not kept"
        return None

    def _general_grant(self) -> list[str]:
        """Returns the lines that give a service account without any right all that it needs."""
        preset = self._preset
        if preset.is_active_directory:
            return self._grant("read", ["*"]) + self._grant("write", [preset.password, preset.unlock])
        read = [*self._directory.attributes, *attributes_to_read(preset), *preset.must_read, preset.id]
        read += [*preset.also_reads, "cn", *MEMBERS]
        read = sorted(set(read) - {preset.password}, key=str.lower)
        return [*self._grant("read", read), "", *self._grant("write", self._with_helpers([preset.password]))]

    def _of_the_servers(self) -> Iterator[Fault]:
        servers, preset = self._directory.servers, self._preset
        for server in servers.all:
            try:
                is_encrypted = servers.run(lambda connection: connection.is_encrypted, only=server)
            except Unavailable as outage:
                yield Fault("warning", f"{outage} Another server answers.")
                continue
            if preset.needs_tls and not is_encrypted:
                yield Fault("failed", f"{preset.title} sets no password without TLS, which {server} lacks.")
        offered = self._directory.root.texts("supportedExtension")
        if offered and PASSWORD_MODIFY not in offered and not preset.is_active_directory:
            yield Fault(
                "failed", "The server lacks the Password Modify operation, so it can set no password."
            )

    def _of_the_rights(self) -> Iterator[Fault]:
        preset, connection = self._preset, self._connection
        if not self.sample:
            text = (
                f"The service account sees nobody under {self._directory.base} who matches {preset.filter}."
            )
            yield Fault("warning", text, self._general_grant())
            return
        needed = [preset.id, preset.username[0], *preset.addresses, *preset.must_read]
        if unread := [
            name for name in needed if not access.may_read(connection, preset, self.sample[0], name)
        ]:
            is_vital = {preset.id, preset.username[0], preset.erased_by_a_password} & {*unread}
            text = f"The service account may not read {', '.join(unread)}."
            yield Fault("failed" if is_vital else "warning", text, self._grant("read", unread))
        yield from self.unwritable(self._probed)

    def unwritable(self, entries: Sequence[Entry]) -> list[Fault]:
        """Returns a fault for what the service account may not write to these entries."""
        preset, denied = self._preset, dict[str, list[str]]()
        policy = self._directory.policy(self._connection)
        in_use = {name for name in preset.policy_marks if any(entry.values(name) for entry in self.sample)}
        marks = preset.policy_marks if policy.has_minimum_age else [] if policy.is_known else sorted(in_use)
        for entry in entries:
            for name in filter(None, [preset.password, preset.unlock, *kept_in_step(preset, entry), *marks]):
                if not access.may_write(self._connection, preset, entry.dn, name):
                    denied.setdefault(name, []).append(entry.dn)
        if not denied:
            return []
        first, dns = next(iter(denied.items()))
        effects = [_WITHOUT[name] for name in denied if name in _WITHOUT and preset.password not in denied]
        text = ", ".join([f"The service account may not write {', '.join(denied)} of {dns[0]}", *effects[:1]])
        is_total = first == preset.password and len(dns) == len(entries)
        lines = self._grant("write", self._with_helpers(denied))
        return [Fault("failed" if is_total else "warning", f"{text}.", lines)]

    def _of_the_policy(self) -> Iterator[Fault]:
        preset, policy = self._preset, self._directory.policy(self._connection)
        is_exempt = False
        if (
            preset.name == OPENLDAP
            and self._probed
            and PASSWORD_POLICY in self._directory.root.texts("supportedControl")
        ):
            is_exempt = access.passes_over_the_policy(self._connection, self._probed[0].dn)
        if is_exempt:
            yield Fault(
                "warning",
                "A reset passes over the server's password policy and its history: the service account is "
                "the rootdn or has `manage` on userPassword, or no policy applies. `write` is all it needs.",
            )
        elif policy.needs_old_password:
            text = "With pwdSafeModify, only an account with `manage` on userPassword can reset a password."
            yield Fault("warning", text, self._grant("manage", [preset.password, *preset.policy_marks]))
        if not policy.is_known and preset.max_failures is None:
            yield Fault(
                "warning",
                "The service account cannot read the password policy, so Sparekey assumes that "
                f"{ASSUMED_MAX_FAILURES} wrong passwords lock an account. "
                "Set `max_failures` in the preset, to 0 if none do.",
            )
        yield from (Fault("ok", note) for note in preset.notes)

    def _of_the_indexes(self) -> Iterator[Fault]:
        preset, nobody = self._preset, str(uuid.uuid4())
        queries = {name: equals(name, nobody) for name in (*preset.username, *preset.addresses)}
        queries[preset.id] = self._directory.id_filter(nobody)
        limit = self._seconds(None) + SLOW_SEARCH_SECONDS
        if slow := [name for name, query in queries.items() if self._seconds(query) > limit]:
            text = f"A search by {', '.join(slow)} is slow. Without an index, the server reads every entry."
            yield Fault("warning", text, self._grant("index", slow))

    def _of_the_accounts(self) -> Iterator[Fault]:
        if self._directory.has_admins and not any(each.admin and each.active for each in self.accounts):
            yield Fault(
                "warning",
                "The preset says `has_admins`, but no account is one, so nobody can open the panel.",
            )
        names = Counter(username_key(account.username) for account in self.accounts)
        if shared := [name for name, count in names.items() if count > 1]:
            text = f"{len(shared):,} of the names, such as {shared[0]!r}, belong to more than one entry"
            yield Fault("warning", f"{text}. Those can ask for a link only by address.")
        if not (self._preset.admins or self._preset.privileged_groups or self._preset.allow_privileged):
            yield Fault(
                "warning", "Admins get a public reset as anyone does. Name their group in the preset."
            )

    @cached_property
    def _probed(self) -> list[Entry]:
        """Ordinary people to try rights on: one for each container and each set of object classes."""
        directory, roles = self._directory, self._directory.roles(self._connection)
        ordinary = [
            (entry, account.email)
            for entry in self.sample
            if entry.values(self._preset.id) and entry.values(self._preset.username[0])
            if (account := directory.account(entry, roles)).active
            if not (account.privileged or directory.is_service_account(entry))
        ]
        found: dict[object, Entry] = {}
        # Where people have addresses, an entry without one is most likely a program's.
        for entry in [each for each, address in ordinary if address] or [each for each, _ in ordinary]:
            found.setdefault((dn_key(entry.dn)[1:], *kept_in_step(self._preset, entry)), entry)
        return list(found.values())[:MAX_PROBED]

    def _with_helpers(self, attributes: Iterable[str]) -> list[str]:
        """Adds to the attributes those that a write of one of them may need too."""
        preset, names = self._preset, list(attributes)
        names += preset.policy_marks * (preset.password in names)
        names += ["sambaAcctFlags", "sambaBadPasswordCount"] * (NT_HASH in names)
        return list(dict.fromkeys(names))

    def _grant(self, right: str, attributes: Sequence[str]) -> list[str]:
        return access.grant(self._directory, self._connection, right, attributes)

    def _seconds(self, query: str | None) -> float:
        """Returns the shortest of three times that a search takes, or with None, a read of the base."""
        base, times = self._directory.base, []
        for _ in range(3):
            start = time.perf_counter()
            if query:
                self._connection.search(base, all_of(query, self._preset.filter), ())
            else:
                self._connection.read(base, ())
            times.append(time.perf_counter() - start)
        return min(times)
