"""What the tests' real directories share: TLS, an administrator's tools, and `ldapwhoami` as the judge."""

import base64
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import trustme

from tests.rig.processes import family, kill_all
from tests.rig.programs import missing
from tests.rig.service import PASSWORD, is_alive
from tests.rig.waiting import wait_until

SUFFIX = "dc=example,dc=test"
ADMIN_PASSWORD = "Sample-Admin-Secret-1"
BIND_PASSWORD = "Sample-Bind-Secret-1"
MIN_LENGTH = 12  # Each directory's policy has these three limits.
HISTORY = 3
MAX_FAILURES = 5


def tool(name, debian):
    """Returns the path of a program that has no `--version`, which `programs.program` asks for."""
    folders = os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])
    return shutil.which(name, path=folders) or missing(name, debian)


def ldif(dn, attributes):
    """Returns an entry as LDIF. Each attribute has a value or a list of them, and None is left out."""
    lines = [_line("dn", dn)]
    for name, given in attributes.items():
        lines += [_line(name, each) for each in _values(given)]
    return "\n".join(lines) + "\n\n"


def _values(given):
    return [] if given is None else given if isinstance(given, list) else [given]


def _line(name, value):
    raw = value if isinstance(value, bytes) else str(value).encode()
    return f"{name}:: {base64.b64encode(raw).decode()}"


def rdn_text(name):
    return "".join(c if c.isalnum() or c in "-." else "".join(f"\\{b:02x}" for b in c.encode()) for c in name)


class Directory:
    """A server on loopback with people, a group of admins, a password policy and a service account."""

    host = "127.0.0.1"
    base = f"ou=people,{SUFFIX}"
    process = None

    def __enter__(self):
        tool("ldapwhoami", "ldap-utils")
        self.folder = Path(tempfile.mkdtemp(prefix="sparekey-ldap-"))
        try:
            self.ca_file, self.authority = self.folder / "ca.pem", trustme.CA(key_type=trustme.KeyType.RSA)
            self.authority.cert_pem.write_to_path(self.ca_file)
            self.set_up()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)

    def certify(self, name=None):
        """Writes the server's certificate and key, which it reads at its next start."""
        made = self.authority.issue_cert(name or self.host, key_type=trustme.KeyType.RSA)
        made.cert_chain_pems[0].write_to_path(self.folder / "cert.pem")
        made.private_key_pem.write_to_path(self.folder / "key.pem")
        (self.folder / "key.pem").chmod(0o600)

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command(), stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        wait_until(lambda: self.process.poll() is not None or self._listens(), 90, "the directory")
        assert self.process.poll() is None, self.log

    def stop(self):
        if self.process and self.process.poll() is None:
            processes = family(self.process)
            self.process.terminate()
            psutil.wait_procs(processes[:1], 20)
            kill_all(processes)
            self.process.wait()
            wait_until(lambda: not any(map(is_alive, processes)), what="the directory to end")

    @property
    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    @property
    def server(self):
        return f"ldaps://{self.host}:{self.tls_port}"

    @property
    def url(self):
        return f"{self.server}/{self.base}"

    def settings(self, **changed):
        """Sparekey's settings for this directory."""
        usual = {"accounts_url": self.url, "accounts_kind": self.kind, "accounts_ca_file": self.ca_file}
        return usual | {"accounts_user": self.bind_dn, "accounts_password": BIND_PASSWORD} | changed

    def run(self, program, *arguments, input=None, user=None, password=ADMIN_PASSWORD, check=True):
        """Runs one of OpenLDAP's client programs, by default as the directory's administrator."""
        command = [program, "-x", "-H", self.server, "-D", user or self.admin_dn, "-w", password, *arguments]
        env = os.environ | {"LDAPTLS_CACERT": str(self.ca_file)}
        done = subprocess.run(command, input=input, env=env, text=True, capture_output=True)
        assert not (check and done.returncode), done.stderr
        return done

    def takes(self, name, password):
        """Whether `ldapwhoami` signs in with this password."""
        done = self.run("ldapwhoami", user=self.dn(name), password=password, check=False)
        is_refused = done.stderr.startswith("ldap_bind: ")
        # Samba 4.17 takes the password, and then does not know the question "Who am I?".
        assert is_refused or not done.returncode or "4203.1.11.3) not supported" in done.stderr, done.stderr
        return not is_refused

    def add(self, dn, **attributes):
        self.run("ldapadd", input=ldif(dn, attributes))

    def change(self, dn, action="replace", **attributes):
        lines = [_line("dn", dn), "changetype: modify"]
        for name, given in attributes.items():
            name = name.replace("_", "-")
            lines += [f"{action}: {name}", *(_line(name, each) for each in _values(given)), "-"]
        self.run("ldapmodify", input="\n".join(lines) + "\n")

    def read(self, name, attribute):
        """The values of a person's attribute."""
        found = self.run("ldapsearch", "-LLL", "-oldif-wrap=no", "-sbase", "-b", self.dn(name), attribute)
        pairs = (line.split(" ", 1) for line in found.stdout.splitlines()[1:] if " " in line)
        return [base64.b64decode(text).decode() if key.endswith("::") else text for key, text in pairs]

    def dn(self, name):
        return f"uid={rdn_text(name)},{self.base}"

    def person(self, name=None, password=PASSWORD, **attributes):
        """Adds a person, whose address is NAME@example.com unless `mail` is given. Returns the name."""
        name = name or f"sample-{secrets.token_hex(4)}"
        self.run("ldapadd", input=self.ldif_of(name, password, **attributes))
        return name

    def ldif_of(self, name, password=PASSWORD, **attributes):
        return ldif(self.dn(name), self.entry(name, password) | {"mail": f"{name}@example.com"} | attributes)

    def delete(self, name):
        self.run("ldapdelete", self.dn(name))

    def rename(self, name, new):
        self.run("ldapmodrdn", "-r", self.dn(name), self.dn(new).partition(",")[0])

    def make_admin(self, name):
        self.change(self.admins_dn, "add", member=self.dn(name))

    def lock_by_wrong_tries(self, name):
        for attempt in range(MAX_FAILURES):
            assert not self.takes(name, f"wrong-{attempt}")

    def _listens(self):
        with suppress(OSError), socket.create_connection((self.host, self.tls_port)):
            return True
