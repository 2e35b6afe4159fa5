"""Who belongs to the groups that make an account an admin's, or privileged."""

import re
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from sparekey.core.account import username_key
from sparekey.core.times import MINUTE
from sparekey.stores.ldap.client import Code, Connection, Entry
from sparekey.stores.ldap.syntax import DnKey, dn_key

NO_GROUP_SECONDS = 10 * MINUTE  # How long we remember that a member is a person, and so has no members.
MEMBERS = ("member", "uniqueMember", "memberUid")


@dataclass
class Members:
    """The members of some groups, and of the groups among them."""

    dns: set[DnKey] = field(default_factory=set)
    usernames: set[str] = field(default_factory=set)
    primary_groups: set[str] = field(default_factory=set)
    groups: dict[str, str] = field(default_factory=dict)  # Each that could be read, and its DN.

    def has(self, entry: Entry, usernames: Iterable[str], primary_group: str) -> bool:
        return (
            primary_group in self.primary_groups
            or not self.usernames.isdisjoint(map(username_key, usernames))
            or (bool(self.dns) and dn_key(entry.dn) in self.dns)
        )


class Groups:
    """Reads the groups themselves, since a server may keep no `memberOf`, and none of nested groups."""

    def __init__(self, number_attribute: str) -> None:
        self._number = number_attribute
        self._no_group_until: dict[DnKey, float] = {}

    def members(self, connection: Connection, groups: Iterable[str]) -> Members:
        found, now = Members(), time.monotonic()
        wanted = ["objectClass", *MEMBERS, self._number]
        waiting = [(dn, True) for dn in groups]
        while waiting:
            dn, is_named = waiting.pop()
            group = connection.read(dn, wanted)
            if group is None or not (is_named or "group" in " ".join(group.texts("objectClass")).lower()):
                self._no_group_until[dn_key(dn)] = now + NO_GROUP_SECONDS
                continue
            if is_named and _hides_its_members(connection, group):
                continue
            found.groups[dn] = group.dn
            found.usernames.update(map(username_key, group.texts("memberUid")))
            found.primary_groups.update(group.texts(self._number))
            for text in group.texts("member") + group.texts("uniqueMember"):
                member = re.sub(r"#'[01]*'B$", "", text)  # A uniqueMember may end in a bit string.
                if (key := dn_key(member)) and key not in found.dns:
                    found.dns.add(key)
                    waiting += [(member, False)] * (self._no_group_until.get(key, 0) < now)
        return found


def _hides_its_members(connection: Connection, group: Entry) -> bool:
    """Tells a group whose members we may not read from an empty one."""
    if any(map(group.values, MEMBERS)):
        return False
    classes = " ".join(group.texts("objectClass")).lower()
    attribute = "memberUid" if "posix" in classes else "uniqueMember" if "unique" in classes else "member"
    return connection.compare(group.dn, attribute, "cn=nobody").code == Code.INSUFFICIENT_ACCESS
