"""One directory as the service account sees it: its kind, its policy, and its people as accounts."""

import re
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

from sparekey.core.account import HIDDEN, SSO_ONLY, Account, Contact, contacts_of, stamp, username_key
from sparekey.core.addresses import key as address_key
from sparekey.core.errors import Problem, Unavailable
from sparekey.core.languages import language_of
from sparekey.core.times import MINUTE, Clock
from sparekey.settings import Settings
from sparekey.stores.ldap import preset as presets
from sparekey.stores.ldap import url
from sparekey.stores.ldap.client import Connection, Entry
from sparekey.stores.ldap.groups import Groups, Members
from sparekey.stores.ldap.paging import search_all
from sparekey.stores.ldap.policy import Policy, read_policy
from sparekey.stores.ldap.servers import Servers
from sparekey.stores.ldap.syntax import all_of, dn_key, equals

POLICY_SECONDS = MINUTE  # How long the policy and the operators' groups are remembered.
SMTP_PREFIXED = "proxyaddresses"  # Exchange's attribute, whose values start with their protocol.

_ROOT = ["objectClass", "vendorName", "vendorVersion", "namingContexts", "defaultNamingContext"]
_ROOT += ["supportedCapabilities", "supportedControl", "supportedExtension"]
_HASH = re.compile(r"\{(?!CLEAR)[\w.-]+\}[!-~]+", re.IGNORECASE)

T = TypeVar("T")


class HiddenGroup(Unavailable):
    """A group of admins cannot be read, so we cannot tell who is privileged."""


class Roles(NamedTuple):
    admins: Members
    operators: Members


class Directory:
    """Opening it asks no server, so that the service can start during an outage."""

    def __init__(self, settings: Settings, clock: Clock = time.time) -> None:
        servers, self.base = url.parse(settings.accounts_url or "")
        if not (settings.accounts_user and settings.accounts_password):
            raise Problem("A directory needs a service account: set ACCOUNTS_USER and ACCOUNTS_PASSWORD.")
        self.servers = Servers(
            servers, settings.accounts_user, settings.accounts_password, settings.accounts_ca_file
        )
        self.clock, self._own = clock, presets.own_keys(settings.accounts_preset)
        self._remembered: dict[str, tuple[float, Any]] = {}
        self._service_dn = dn_key(settings.accounts_user)
        # Active Directory also takes NAME@DOMAIN and DOMAIN\NAME.
        self._service_name = username_key(re.sub(r"^[^=]*\\|@[^=]*$", "", settings.accounts_user))
        self.has_admins = presets.load(presets.OPENLDAP, self._own).has_admins  # It is the same for any kind.
        if settings.accounts_kind:
            self.preset = presets.load(settings.accounts_kind, self._own)

    @cached_property
    def root(self) -> Entry:
        """What the server says of itself: its root DSE."""
        return self.servers.run(lambda connection: connection.read("", _ROOT)) or Entry("", {})

    @cached_property
    def preset(self) -> presets.Preset:
        return presets.load(presets.recognise(self.root) or presets.OPENLDAP, self._own)

    @property
    def suffix(self) -> str:
        """The top of the tree that holds the base, under which groups and policies are too."""
        base = dn_key(self.base)
        above = (
            each for each in self.root.texts("namingContexts") if base[-len(dn_key(each)) :] == dn_key(each)
        )
        return max(above, key=len, default=self.base)

    def policy(self, connection: Connection) -> Policy:
        return self.remembered(
            "policy", POLICY_SECONDS, lambda: read_policy(connection, self.preset, self.root, self.suffix)
        )

    def remembered(self, name: str, seconds: float, read: Callable[[], T]) -> T:
        """Returns what `read` gave, and calls it again once that is `seconds` old."""
        until, value = self._remembered.get(name, (0, None))
        if until < time.monotonic():
            value = read()
            self._remembered[name] = time.monotonic() + seconds, value
        return cast(T, value)

    def close(self) -> None:
        self.servers.close()

    def forget(self, name: str) -> None:
        self._remembered.pop(name, None)

    def roles(self, connection: Connection) -> Roles:
        """Reads who the admins are now. A hidden group stops everything, since anyone might be in it."""
        admins = self._groups.members(connection, self.preset.admins)
        for dn in self.preset.admins:
            if dn not in admins.groups:
                raise HiddenGroup(
                    f"The directory has no group {dn}, which the preset's `admins` names, "
                    "or the service account may not read its members."
                )
        groups = self.preset.privileged_groups
        return Roles(
            admins,
            self.remembered("operators", POLICY_SECONDS, lambda: self._groups.members(connection, groups)),
        )

    def entries(
        self, connection: Connection, query: str = "", attributes: Collection[str] | None = None
    ) -> Iterator[Entry]:
        """Yields the people who match, by default with all that makes an account."""
        preset = self.preset
        wanted = self.attributes if attributes is None else [*attributes, preset.username[0]]
        found = search_all(connection, self.base, all_of(query, preset.filter), wanted, preset.id)
        return (entry for entry in found if entry.values(preset.username[0]))

    def accounts(self, connection: Connection, query: str = "") -> list[Account]:
        roles = self.roles(connection)
        return [self.account(entry, roles) for entry in self.entries(connection, query)]

    def entry(self, connection: Connection, account_id: str, *more: str) -> Entry | None:
        """Returns the entry of an account as it is now, with these further attributes."""
        query = self.id_filter(account_id)
        found = list(self.entries(connection, query, [*self.attributes, *more])) if query else []
        return found[0] if len(found) == 1 else None

    @cached_property
    def attributes(self) -> frozenset[str]:
        preset = self.preset
        rules = preset.disabled + preset.sso + preset.privileged
        tested = [name for rule in rules for name in (rule.attribute, rule.unless)]
        named = [*preset.username, *preset.addresses, preset.password_set, preset.primary_group[0]]
        return frozenset(filter(None, [*named, *tested, preset.language]))

    def id_of(self, entry: Entry) -> str:
        raw = entry.values(self.preset.id)[0]
        return str(uuid.UUID(bytes_le=raw)) if self._has_guids else raw.decode(errors="replace")

    def id_filter(self, account_id: str) -> str:
        """Returns the filter for an id, or the empty text if no entry can have it."""
        with suppress(ValueError):
            return equals(self.preset.id, uuid.UUID(account_id).bytes_le if self._has_guids else account_id)
        return ""

    def username_of(self, entry: Entry) -> str:
        """Returns the entry's name. Of several, it is the one in its DN."""
        names = entry.texts(self.preset.username[0])
        return names[0] if len(names) == 1 else min(names, key=lambda name: (_not_in_dn(name, entry), name))

    def names_of(self, entry: Entry) -> list[str]:
        return [name for attribute in self.preset.username for name in entry.texts(attribute)]

    def is_service_account(self, entry: Entry) -> bool:
        if not self._service_dn:
            return self._service_name in (
                username_key(name.partition("@")[0]) for name in self.names_of(entry)
            )
        return dn_key(entry.dn) == self._service_dn

    def is_disabled(self, entry: Entry) -> bool:
        now = self.clock()
        return any(rule.holds(entry, now) for rule in self.preset.disabled)

    def account(self, entry: Entry, roles: Roles) -> Account:
        preset, now, key = self.preset, self.clock(), self.id_of(entry)
        privileged = None if preset.allow_privileged else self._why_privileged(entry, roles)
        contacts, set_at = self._contacts(entry), entry.text(preset.password_set)
        is_sso = any(rule.holds(entry, now) for rule in preset.sso)
        password = SSO_ONLY if is_sso else self.hash_of(entry) or f"{HIDDEN} {set_at}".strip()
        return Account(
            key,
            self.username_of(entry),
            contacts,
            password,
            stamp(key, sorted(each.address for each in contacts), password, bool(privileged)),
            active=not self.is_disabled(entry),
            admin=self.has_admins and self.is_among(roles.admins, entry),
            language=language_of(re.split("[,;]", entry.text(preset.language or ""))[0]),
            identity=key,
            privileged=privileged,
        )

    def hash_of(self, entry: Entry) -> str | None:
        """Returns the password's hash if it could be written back. A password in plaintext is never kept."""
        stored = entry.texts(self.preset.password) if self.preset.takes_hashes else []
        return stored[0] if len(stored) == 1 and _HASH.fullmatch(stored[0]) else None

    def is_among(self, members: Members, entry: Entry) -> bool:
        return members.has(entry, self.names_of(entry), entry.text(self.preset.primary_group[0]))

    def _why_privileged(self, entry: Entry, roles: Roles) -> str | None:
        if self.is_service_account(entry):
            return "Sparekey's own service account"
        if self.is_among(roles.admins, entry):
            return "in the admins' group"
        if self.is_among(roles.operators, entry):
            return "in a privileged group"
        marks = (rule.attribute for rule in self.preset.privileged if rule.holds(entry, self.clock()))
        return next((f"marked with {name}" for name in marks), None)

    def _contacts(self, entry: Entry) -> tuple[Contact, ...]:
        found: dict[str, Contact] = {}
        for attribute in self.preset.addresses:
            texts = entry.texts(attribute)
            if attribute.lower() == SMTP_PREFIXED:  # The main one is in capitals, and so sorts first.
                texts = [text[5:] for text in sorted(texts) if text.lower().startswith("smtp:")]
            for contact in (each for text in texts for each in contacts_of(text, attribute)):
                found.setdefault(address_key(contact.address), contact)
        return tuple(found.values())

    @cached_property
    def _groups(self) -> Groups:
        return Groups(self.preset.primary_group[1])

    @cached_property
    def _has_guids(self) -> bool:
        return self.preset.id.lower() == "objectguid"


def _not_in_dn(name: str, entry: Entry) -> bool:
    return username_key(name) != dn_key(entry.dn)[0][1]
