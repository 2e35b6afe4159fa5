"""Finds out what the service account may do, without changing anything, and how to grant what it lacks."""

import base64
import struct
from collections.abc import Iterable

from sparekey.stores.ldap.client import Code, Connection, Entry
from sparekey.stores.ldap.directory import Directory
from sparekey.stores.ldap.preset import OPENLDAP, Preset

# A server checks a value's syntax before the right to it, so one of these is tried after another.
_SAMPLE_VALUES = ("20000101000000Z", "1", "TRUE", "00000000-0000-0000-0000-000000000000")
_DENIED = (Code.INSUFFICIENT_ACCESS, Code.NO_SUCH_OBJECT)  # The second is for what we may not even know of.


def may_read(connection: Connection, preset: Preset, entry: Entry, attribute: str) -> bool:
    """Returns whether the attribute would be shown to us if the entry had it."""
    if entry.values(attribute):
        return True
    if preset.is_active_directory:  # It answers a comparison alike, but every user has what we must read.
        return attribute not in (*preset.must_read, preset.id)
    codes = (connection.compare(entry.dn, attribute, value).code for value in _SAMPLE_VALUES)
    return next((code for code in codes if code != Code.INVALID_SYNTAX), None) not in _DENIED


def may_write(connection: Connection, preset: Preset, dn: str, attribute: str) -> bool:
    """Asks for a change that cannot succeed, and sees whether it is refused for lack of the right."""
    if attribute == "unicodePwd":  # One byte is no password: that would be quoted, and in UTF-16.
        return connection.modify(dn, {attribute: [("replace", [b"x"])]}).code not in _DENIED
    if preset.is_active_directory:
        entry = connection.read(dn, ["allowedAttributesEffective"])
        return entry is not None and attribute in entry.texts("allowedAttributesEffective")
    # No value can be deleted twice.
    changes = ({attribute: [("delete", [value.encode()])] * 2} for value in _SAMPLE_VALUES)
    codes = (connection.modify(dn, each).code for each in changes)  # type: ignore[arg-type]
    return next((code for code in codes if code != Code.INVALID_SYNTAX), None) not in _DENIED


def passes_over_the_policy(connection: Connection, dn: str) -> bool:
    """Returns whether OpenLDAP exempts the service account from its password policy.

    It asks to replace a password that the entry does not have. Only the policy checks that old password
    first, so a plain "no such value" shows that it does not apply.
    """
    wrong = [b"{SSHA}" + base64.b64encode(bytes(28))]
    result = connection.modify(dn, {"userPassword": [("delete", wrong), ("delete", wrong), ("add", wrong)]})
    return result.code == Code.NO_SUCH_ATTRIBUTE


def grant(directory: Directory, connection: Connection, right: str, attributes: Iterable[str]) -> list[str]:
    """Returns the lines that let the service account `read` or `write` the attributes, or `index` them."""
    preset = directory.preset
    names = list(attributes)
    if preset.name == OPENLDAP:  # To be read at all, an entry must show its pseudo-attribute `entry`.
        names = ["entry"] * (right == "read") + _defined(connection, directory.base, names)
    templates = [preset.grants[name] for name in names if right == "write" and name in preset.grants]
    in_quotes = {
        "base": directory.suffix if right == "read" else directory.base,
        "bind": directory.servers.user,
    }
    facts = {name: text.replace('"', "\\22") for name, text in in_quotes.items()}
    facts |= {"attributes": ",".join(names), "or_attributes": " || ".join(names), "right": right}
    facts["sid"] = _own_sid(connection) if preset.is_active_directory else ""
    return "".join(templates or [preset.grants.get(right, "")]).format_map(facts).splitlines()


def _defined(connection: Connection, dn: str, attributes: Iterable[str]) -> list[str]:
    """Returns the attributes that the server's schema has, since OpenLDAP's rules may name no other."""
    return [name for name in attributes if connection.compare(dn, name, "1").code != Code.UNDEFINED_ATTRIBUTE]


def _own_sid(connection: Connection) -> str:
    """Returns the service account's security identifier, which is the first of its token."""
    root = connection.read("", ["tokenGroups"])
    if not (root and (token := root.values("tokenGroups"))):
        return "SID_OF_THE_SERVICE_ACCOUNT"
    parts = [token[0][0], int.from_bytes(token[0][2:8]), *struct.unpack(f"<{token[0][1]}I", token[0][8:])]
    return "-".join(["S", *map(str, parts)])
