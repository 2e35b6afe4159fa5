"""Debian's Samba as an Active Directory domain controller that serves only LDAP."""

import os
import secrets
import subprocess

import pytest

from tests.rig.directories import (
    ADMIN_PASSWORD,
    BIND_PASSWORD,
    HISTORY,
    MAX_FAILURES,
    MIN_LENGTH,
    SUFFIX,
    Directory,
    rdn_text,
    tool,
)

MINUTES_30 = -30 * 60 * 10**7
RESET_PASSWORD = "CR;00299570-246d-11d0-a768-00aa006e0529"
WRITE_LOCKOUT_TIME = "RPWP;28630ebf-41d5-11d1-a9c1-0000f80367c1"
USER_CLASS = "bf967aba-0de6-11d0-a285-00aa003049e2"


def unicode_pwd(password):
    return f'"{password}"'.encode("utf-16-le")


class Samba(Directory):
    """Its policy is Samba's own, but for the length, the history, the lock and no minimum age."""

    kind, port, tls_port = "active-directory", 389, 636
    admin_dn, bind_dn = f"cn=Administrator,cn=Users,{SUFFIX}", f"cn=sparekey,cn=Users,{SUFFIX}"
    admins_dn = f"cn=Domain Admins,cn=Users,{SUFFIX}"

    def __init__(self):
        # Samba's ports are fixed, so each server takes a loopback address of its own.
        self.host = f"127.{1 + secrets.randbelow(250)}.{secrets.randbelow(250)}.{1 + secrets.randbelow(250)}"

    def set_up(self):
        if os.geteuid():
            pytest.skip("Samba listens on ports 389 and 636, which needs root.")
        self.certify()
        folders = ("pid directory", "ncalrpc dir", "winbindd socket directory", "ntp signd socket directory")
        options = {name: self.folder / name.split()[0] for name in folders} | {
            "interfaces": f"{self.host}/8",
            "bind interfaces only": "yes",
            "server services": "ldap",
            "log file": self.folder / "log",
            "xattr_tdb:file": self.folder / "xattr.tdb",
            "vfs objects": "dfs_samba4 acl_xattr xattr_tdb",
            "tls certfile": self.folder / "cert.pem",
            "tls keyfile": self.folder / "key.pem",
            "tls cafile": self.ca_file,
        }
        self._samba_tool(
            *("domain", "provision", "--realm=EXAMPLE.TEST", "--domain=EXAMPLE", "--host-name=dc"),
            *("--dns-backend=NONE", f"--host-ip={self.host}", f"--adminpass={ADMIN_PASSWORD}"),
            f"--targetdir={self.folder}",
            *(f"--option={name}={value}" for name, value in options.items()),
        )
        self.start()
        limits = {"minPwdLength": MIN_LENGTH, "pwdHistoryLength": HISTORY, "lockoutThreshold": MAX_FAILURES}
        self.change(SUFFIX, minPwdAge=0, lockOutObservationWindow=MINUTES_30, **limits)
        self.add(self.base, objectClass="organizationalUnit")
        self.service_account("sparekey")
        self.delegate("sparekey", RESET_PASSWORD, WRITE_LOCKOUT_TIME)

    def command(self):
        config = f"--configfile={self.folder}/etc/smb.conf"
        return [tool("samba", "samba"), "--foreground", "--no-process-group", "--model=single", config]

    def service_account(self, name):
        self.add(dn := f"cn={name},cn=Users,{SUFFIX}", **self.entry(name, BIND_PASSWORD))
        return dn

    def delegate(self, name, *rights):
        """Gives a service account these rights on the people."""
        sid = self._samba_tool("user", "show", name, "--attributes=objectSid", *self.database).split()[-1]
        aces = "".join(f"(OA;CIIO;{right};{USER_CLASS};{sid})" for right in rights)
        self._samba_tool("dsacl", "set", f"--objectdn={self.base}", f"--sddl={aces}", *self.database)

    def dn(self, name):
        return f"cn={rdn_text(name)},{self.base}"

    @staticmethod
    def entry(name, password):
        user = {"objectClass": "user", "sAMAccountName": name, "userAccountControl": 512}
        return user | {"unicodePwd": unicode_pwd(password)}

    def rename(self, name, new):
        super().rename(name, new)
        self.change(self.dn(new), sAMAccountName=new)

    def disable(self, name):
        self.change(self.dn(name), userAccountControl=514)

    def set_password(self, name, password):
        self.change(self.dn(name), unicodePwd=unicode_pwd(password))

    @property
    def database(self):
        """The options that point `samba-tool` at this server."""
        return f"--URL={self.folder}/private/sam.ldb", f"--configfile={self.folder}/etc/smb.conf"

    def _samba_tool(self, *arguments):
        done = subprocess.run([tool("samba-tool", "samba"), *arguments], text=True, capture_output=True)
        assert not done.returncode, done.stderr
        return done.stdout
