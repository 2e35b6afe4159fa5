"""Debian's OpenLDAP server, with the password policy overlay."""

import base64
import hashlib
import os
import subprocess

from tests.rig.directories import (
    ADMIN_PASSWORD,
    BIND_PASSWORD,
    HISTORY,
    MAX_FAILURES,
    MIN_LENGTH,
    SUFFIX,
    Directory,
    ldif,
    tool,
)
from tests.rig.inbox import free_port

BIND_DN = f"cn=sparekey,{SUFFIX}"
POLICY_DN = f"cn=policy,{SUFFIX}"
WRITTEN = "userPassword,shadowLastChange,sambaNTPassword,sambaLMPassword,sambaPwdLastSet,sambaAcctFlags,sambaBadPasswordCount"  # noqa: E501

# The part of Samba's schema that a password touches. Debian ships the whole only as documentation.
_SAMBA_TEXTS = {24: "sambaLMPassword", 25: "sambaNTPassword", 26: "sambaAcctFlags"}
_SAMBA_NUMBERS = {27: "sambaPwdLastSet", 48: "sambaBadPasswordCount"}
SAMBA_SCHEMA = "\n".join(
    [
        *(
            f"attributetype (1.3.6.1.4.1.7165.2.1.{number} NAME '{name}' EQUALITY {rule} "
            f"SYNTAX 1.3.6.1.4.1.1466.115.121.1.{syntax} SINGLE-VALUE)"
            for names, rule, syntax in (
                (_SAMBA_TEXTS, "caseIgnoreIA5Match", 26),
                (_SAMBA_NUMBERS, "integerMatch", 27),
            )
            for number, name in names.items()
        ),
        "objectclass (1.3.6.1.4.1.7165.2.2.6 NAME 'sambaSamAccount' SUP top AUXILIARY MAY "
        f"({' $ '.join((_SAMBA_TEXTS | _SAMBA_NUMBERS).values())}))",
    ]
)
CONFIG = """
include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/nis.schema
include /etc/ldap/schema/inetorgperson.schema
{samba_schema}
modulepath /usr/lib/ldap
moduleload back_mdb
{modules}
{tls}
{first}
sizelimit 500
database config
rootdn "cn=config"
rootpw {admin_password}
database mdb
suffix "{suffix}"
rootdn "cn=admin,{suffix}"
rootpw {admin_password}
directory {folder}/data
maxsize 2147483648
dbnosync
index objectClass,uid,mail,entryUUID,member,memberUid eq
{access}
{overlay}
"""


def access(level="=wx"):
    """Rules that give the service account this level of access to passwords, and let it read the rest."""
    return f"""
limits dn.exact="{BIND_DN}" size.prtotal=unlimited
access to attrs=userPassword by dn.exact="{BIND_DN}" {level} by self write by anonymous auth
access to attrs={WRITTEN} by dn.exact="{BIND_DN}" write
access to * by users read
"""


def ssha(password):
    salt = os.urandom(8)
    return "{SSHA}" + base64.b64encode(hashlib.sha1(password.encode() + salt).digest() + salt).decode()


class Slapd(Directory):
    """`rules` are its access rules, `first` is for its global config, and `entries` is LDIF to start with."""

    kind, admin_dn, bind_dn, admins_dn = "openldap", f"cn=admin,{SUFFIX}", BIND_DN, f"cn=admins,{SUFFIX}"

    def __init__(self, rules=None, first="", entries=(), *, policy=True, tls=True, logs=False):
        self._rules, self._first, self._entries = access() if rules is None else rules, first, entries
        self._has_policy, self._has_tls, self._logs = policy, tls, logs
        self.port, self.tls_port = free_port(), free_port()

    @property
    def server(self):
        return super().server if self._has_tls else f"ldap://{self.host}:{self.tls_port}"

    def set_up(self):
        (self.folder / "data").mkdir()
        self.certify()
        tls = f"TLSCertificateFile {self.folder}/cert.pem\nTLSCertificateKeyFile {self.folder}/key.pem"
        overlay = f'overlay ppolicy\nppolicy_default "{POLICY_DN}"\n'
        config = CONFIG.format(
            samba_schema=SAMBA_SCHEMA,
            modules="moduleload ppolicy" * self._has_policy,
            tls=tls * self._has_tls,
            suffix=SUFFIX,
            admin_password=ADMIN_PASSWORD,
            folder=self.folder,
            access=self._rules,
            overlay=overlay * self._has_policy,
            first=self._first,
        )
        (self.folder / "slapd.conf").write_text(config)
        with (self.folder / "first.ldif").open("w") as file:
            file.writelines(self._first_entries())
            file.writelines(self._entries)
        load = [tool("slapadd", "slapd"), "-q", "-b", SUFFIX, "-f", "slapd.conf", "-l", "first.ldif"]
        subprocess.run(load, cwd=self.folder, check=True)
        self.start()

    def command(self):
        urls = f"ldap://{self.host}:{self.port} {self.server}"
        return [
            tool("slapd", "slapd"),
            "-d",
            "stats" if self._logs else "none",
            "-f",
            self.folder / "slapd.conf",
            "-h",
            urls,
        ]

    @staticmethod
    def entry(name, password):
        person = {"objectClass": "inetOrgPerson", "uid": name, "cn": name, "sn": "Sample"}
        return person | {"userPassword": ssha(password)}

    def disable(self, name):
        self.change(self.dn(name), pwdAccountLockedTime="000001010000Z")

    def set_password(self, name, password):
        self.run("ldappasswd", "-s", password, self.dn(name))

    def _first_entries(self):
        yield ldif(SUFFIX, {"objectClass": "domain", "dc": "example"})
        yield ldif(self.base, {"objectClass": "organizationalUnit", "ou": "people"})
        service = {"objectClass": "person", "cn": "sparekey", "sn": "Sample"}
        yield ldif(BIND_DN, service | {"userPassword": ssha(BIND_PASSWORD)})
        yield ldif(self.admins_dn, {"objectClass": "groupOfNames", "cn": "admins", "member": self.admin_dn})
        if self._has_policy:
            policy = {"objectClass": ["device", "pwdPolicy"], "cn": "policy", "pwdAttribute": "userPassword"}
            policy |= {"pwdCheckQuality": 1, "pwdMinLength": MIN_LENGTH, "pwdInHistory": HISTORY}
            yield ldif(POLICY_DN, policy | {"pwdLockout": "TRUE", "pwdMaxFailure": MAX_FAILURES})
