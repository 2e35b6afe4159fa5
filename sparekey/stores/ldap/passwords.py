"""Has a directory set a password, and keeps the entry's other attributes in step with it."""

import time
from collections.abc import Callable
from contextlib import closing

from sparekey.core import logs
from sparekey.core.errors import Unavailable, WriteFailed
from sparekey.core.times import DAY
from sparekey.core.values import Refused
from sparekey.stores.ldap import access, refusals
from sparekey.stores.ldap.client import Change, Code, Connection, Entry, Result
from sparekey.stores.ldap.directory import Directory
from sparekey.stores.ldap.preset import Preset
from sparekey.stores.protocol import Stale

NT_HASH = "sambaNTPassword"
_LOCKED_FOR_GOOD = "000001010000Z"
_NEEDS_OLD_PASSWORD = 4  # An error of the password policy control.
_WRONG_OLD_PASSWORD = "00000056"  # Active Directory's.


def attributes_to_read(preset: Preset) -> list[str]:
    """Returns what a write must know of an entry, beside what makes its account."""
    samba = ["sambaAcctFlags", "sambaBadPasswordCount", "sambaLMPassword"] * ("samba" in preset.keep_in_step)
    return ["objectClass", *samba, *filter(None, [preset.unlock])]


def kept_in_step(preset: Preset, entry: Entry, password: str = "") -> dict[str, str | None]:
    """Returns the attributes that must follow a new password, with their values. None deletes one."""
    classes = {name.lower() for name in entry.texts("objectClass")}
    now, values = time.time(), dict[str, str | None]()
    if "samba" in preset.keep_in_step and "sambasamaccount" in classes:
        from passlib.hash import nthash

        values |= {NT_HASH: nthash.hash(password).upper(), "sambaPwdLastSet": str(int(now))}
        values["sambaLMPassword"] = None  # The old password would go on working by this hash.
        if "L" in (flags := entry.text("sambaAcctFlags")):
            values["sambaAcctFlags"] = flags.replace("L", "").replace("]", " ]")
        if entry.number("sambaBadPasswordCount"):
            values["sambaBadPasswordCount"] = "0"
    if "shadow" in preset.keep_in_step and "shadowaccount" in classes:
        values["shadowLastChange"] = str(int(now // DAY))
    return values


class PasswordWriter:
    """Writes the password of one entry, which was just read on this connection of the service account."""

    def __init__(self, directory: Directory, connection: Connection, entry: Entry) -> None:
        self._directory, self._preset, self._connection = directory, directory.preset, connection
        self._entry, self._name = entry, directory.username_of(entry)
        self.stays_locked = False

    def reset(self, password: str) -> Refused | None:
        """Sets a password that someone chose, as the service account, and ends a lock by wrong tries."""
        self._check()
        if refused := self._refusal(self._set(self._connection, password), password):
            return refused
        self._follow(password)
        self._end_must_change()
        if unlock := self._preset.unlock:
            result = self._replace(unlock, "0")  # It also clears the count of wrong tries.
            self.stays_locked = bool(self._entry.number(unlock)) and not self._note(result, "its lock stays")
        return None

    def change(self, password: str, current: str) -> Refused | Stale | None:
        """Sets a password under the person's own name, so that all of the policy applies."""
        self._check()
        with closing(self._directory.servers.connect(self._connection.server)) as own:
            result = None if own.bind(self._entry.dn, current).code else self._set(own, password, current)
        if result is None or result.message.startswith(_WRONG_OLD_PASSWORD):
            return Stale()
        if result.code == Code.INSUFFICIENT_ACCESS:
            return refusals.NOT_ALLOWED
        if refused := self._refusal(result, password):
            return refused
        self._follow(password)
        return None

    def force(self, password: str, its_hash: str | None = None) -> Refused | None:
        """Replaces the password with one that nobody knows, or with a hash that none matches."""
        if self._directory.is_service_account(self._entry):
            raise WriteFailed(f"{self._name} is Sparekey's own service account, which it does not lock out.")
        self._check()
        write = self._hash_writer(its_hash) if its_hash else lambda: self._set(self._connection, password)
        if refused := self._despite_minimum_age(write, password):
            return refused
        self._follow(password)
        self._waive_minimum_age()  # Or the owner could not choose a password until that has passed.
        return None

    def restore(self, old_hash: str) -> Refused | None:
        self._check()
        if not (refused := self._despite_minimum_age(self._hash_writer(old_hash), old_hash)):
            self._end_must_change()
        return refused

    def _check(self) -> None:
        """Raises WriteFailed if a new password would do harm, or would leave the old one working."""
        dn, lock = self._entry.dn, self._preset.erased_by_a_password
        if lock:
            # A search leaves out in silence what we may not read. A comparison says so.
            code = self._connection.compare(dn, lock, _LOCKED_FOR_GOOD).code
            if code == Code.COMPARE_TRUE or self._directory.is_disabled(self._entry):
                raise WriteFailed(
                    f"{self._name} is disabled in the directory, and a password could enable it."
                )
            if code == Code.INSUFFICIENT_ACCESS:
                raise self._lacks(f"read {lock}, which shows whether an account is disabled")
        is_samba = NT_HASH in kept_in_step(self._preset, self._entry)
        if is_samba and not access.may_write(self._connection, self._preset, dn, NT_HASH):
            raise self._lacks(f"write the {NT_HASH} of {self._name}")

    def _set(self, connection: Connection, password: str, current: str | None = None) -> Result:
        dn, attribute = self._entry.dn, self._preset.password
        if self._preset.is_active_directory:
            new, old = (f'"{each}"'.encode("utf-16-le") for each in (password, current))
            # A deletion with an addition is a change, and a replacement is a reset.
            changes: list[Change] = [("delete", [old]), ("add", [new])] if current else [("replace", [new])]
            return connection.modify(dn, {attribute: changes})
        result = connection.modify_password(dn, password, current)
        is_unexplained = result.code == Code.CONSTRAINT_VIOLATION and self._preset.explains_only_modify
        if is_unexplained and not password.startswith("{"):  # That could be stored as if it were a hash.
            return connection.modify(dn, {attribute: [("replace", [password.encode()])]})
        return result

    def _hash_writer(self, text: str) -> Callable[[], Result]:
        return lambda: self._replace(self._preset.password, text)

    def _despite_minimum_age(self, write: Callable[[], Result], password: str) -> Refused | None:
        refused = self._refusal(write(), password)
        if refused is refusals.TOO_YOUNG and self._waive_minimum_age():
            return self._refusal(write(), password)
        return refused

    def _waive_minimum_age(self) -> bool:
        waivers = self._preset.waives_minimum_age.items()
        return any(not self._replace(name, value).code for name, value in waivers)

    def _refusal(self, result: Result, password: str) -> Refused | None:
        """Returns None if the password was set, or why the policy refused it. Any other answer raises."""
        if result.code == Code.SUCCESS:
            return None
        if refused := refusals.refusal_in(
            result, password, self._directory.policy(self._connection).min_length
        ):
            return refused
        if result.policy_error == _NEEDS_OLD_PASSWORD:
            raise self._lacks("reset a password, since the policy has pwdSafeModify")
        if result.code == Code.INSUFFICIENT_ACCESS:
            raise self._lacks(f"set the password of {self._name}")
        if result.code == Code.NO_SUCH_OBJECT:
            raise Unavailable(f"{self._name} was moved in the directory just now.")
        raise WriteFailed(f"The directory did not set the password of {self._name} ({result}).")

    def _follow(self, password: str) -> None:
        if self._preset.is_active_directory:
            # A domain takes the password before this one for up to an hour. Setting it twice ends that.
            self._note(self._set(self._connection, password), "the old password may work for up to an hour")
        for attribute, value in kept_in_step(self._preset, self._entry, password).items():
            self._put(attribute, value)  # One by one, so that a missing right stops no other.

    def _end_must_change(self) -> None:
        """Spares the person a second new password, which a policy may demand after an admin has set one."""
        for rule in self._preset.must_change:
            entry = self._connection.read(self._entry.dn, [rule.attribute])
            if entry and rule.holds(entry, time.time()):
                self._put(rule.attribute, None)

    def _put(self, attribute: str, value: str | None) -> bool:
        return self._note(self._replace(attribute, value), f"{attribute} was not written")

    def _replace(self, attribute: str, value: str | None) -> Result:
        return self._connection.modify(
            self._entry.dn, {attribute: [("replace", [value.encode()] if value else [])]}
        )

    def _note(self, result: Result, undone: str) -> bool:
        if result.code:
            logs.warning(f"a password was set, but {undone}", account=self._name, answer=str(result))
        return not result.code

    def _lacks(self, right: str) -> WriteFailed:
        return WriteFailed(f"The service account may not {right}. `sparekey doctor` prints what it lacks.")
