"""Debian's 389 Directory Server, with its password policy on.

It is set up from the package's template, since `dscreate` writes to the system's folders.
"""

import getpass
import re
import shutil
import subprocess
from pathlib import Path

from tests.rig.directories import (
    ADMIN_PASSWORD,
    BIND_PASSWORD,
    HISTORY,
    MAX_FAILURES,
    MIN_LENGTH,
    SUFFIX,
    Directory,
    tool,
)
from tests.rig.inbox import free_port
from tests.rig.slapd import BIND_DN, Slapd, ssha

POLICY = {"passwordCheckSyntax": "on", "passwordMinLength": MIN_LENGTH, "passwordMinCategories": 2}
POLICY |= {"passwordMinTokenLength": 64}  # Or any three letters of a random name would refuse a password.
POLICY |= {"passwordHistory": "on", "passwordInHistory": HISTORY}
POLICY |= {"passwordLockout": "on", "passwordMaxFailure": MAX_FAILURES}


def aci(attributes, rights, who=BIND_DN):
    return f'(targetattr{attributes})(version 3.0; acl "sample"; allow ({rights}) userdn="ldap:///{who}";)'


class Ds389(Directory):
    kind, admin_dn, bind_dn, admins_dn = "389-ds", "cn=Directory Manager", BIND_DN, Slapd.admins_dn

    def __init__(self):
        self.port, self.tls_port = free_port(), free_port()

    def set_up(self):
        tool("ns-slapd", "389-ds-base")
        self._write_config()
        self._import_certificate()
        self.start()
        backend = {"objectClass": ["extensibleObject", "nsBackendInstance"], "nsslapd-suffix": SUFFIX}
        self.add("cn=userroot,cn=ldbm database,cn=plugins,cn=config", **backend)
        tree = {"objectClass": ["extensibleObject", "nsMappingTree"], "cn": SUFFIX}
        tree |= {"nsslapd-state": "backend", "nsslapd-backend": "userroot"}
        self.add(f'cn="{SUFFIX}",cn=mapping tree,cn=config', **tree)
        rules = [
            aci('!="userPassword"', "read,search,compare"),
            aci('="nsUniqueId || entryUUID || modifyTimestamp || nsAccountLock"', "read,search,compare"),
            aci('="passwordRetryCount || accountUnlockTime || retryCountResetTime"', "read,search,write"),
            aci('="userPassword || shadowLastChange"', "write"),
            aci('="userPassword"', "write", "self"),
        ]
        self.add(SUFFIX, objectClass="domain", aci=rules)
        self.add(self.base, objectClass="organizationalUnit")
        self.add(BIND_DN, objectClass="person", sn="Sample", userPassword=BIND_PASSWORD)
        self.add(self.admins_dn, objectClass="groupOfNames")
        self.change("cn=config", **POLICY)

    def command(self):
        # Without -i its pid file is /dev/null, whose mode it would change for the whole machine.
        return [tool("ns-slapd", "389-ds-base"), "-d", "0", "-D", self.folder, "-i", self.folder / "pid"]

    entry = staticmethod(Slapd.entry)

    def disable(self, name):
        self.change(self.dn(name), nsAccountLock="true")

    def set_password(self, name, password):
        self.run("ldappasswd", "-s", password, self.dn(name))

    def _write_config(self):
        shutil.copytree("/etc/dirsrv/schema", self.folder / "schema")
        shutil.copytree("/etc/dirsrv/config", self.folder, dirs_exist_ok=True)
        facts = {
            "ds_passwd": ssha(ADMIN_PASSWORD),
            "ds_port": self.port,
            "ds_suffix": SUFFIX,
            "db_lib": "bdb",
        }
        facts |= {"ds_user": getpass.getuser(), "fqdn": "localhost", "rootdn": self.admin_dn}
        facts |= {"ldapi_enabled": "off", "ldapi_autobind": "off", "schema_dir": self.folder / "schema"}
        template = Path("/usr/share/dirsrv/data/template-dse.ldif").read_text()
        config = re.sub(r"%(\w+)%", lambda name: str(facts.get(name[1], self.folder)), template)
        more = {"listenhost": self.host, "securelistenhost": self.host, "secureport": self.tls_port}
        lines = "".join(f"nsslapd-{name}: {value}\n" for name, value in (more | {"security": "on"}).items())
        config = config.replace("dn: cn=config\n", f"dn: cn=config\n{lines}", 1)
        rsa = "dn: cn=RSA,cn=encryption,cn=config\nobjectClass: nsEncryptionModule\ncn: RSA\n"
        rsa += "nsSSLPersonalitySSL: Server-Cert\nnsSSLActivation: on\nnsSSLToken: internal (software)\n"
        encryption = "dn: cn=encryption,cn=config\nobjectClass: nsEncryptionConfig\ncn: encryption\n"
        (self.folder / "dse.ldif").write_text(f"{config.rstrip()}\n\n{encryption}\n{rsa}\n")

    def _import_certificate(self):
        self.certify()
        for command in (
            "openssl pkcs12 -export -in cert.pem -inkey key.pem -name Server-Cert -passout pass:x -out p12",
            "certutil -N -d . --empty-password",
            "certutil -A -d . -n CA -t CT,, -i ca.pem",
            "pk12util -d . -i p12 -W x",
        ):
            subprocess.run(command.split(), cwd=self.folder, check=True, capture_output=True)
