"""A real IMAP server of the tests' own, with one mailbox, or with the accounts of a passwd-file."""

import grp
import imaplib
import os
import pwd
import shutil
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.rig.inbox import free_port
from tests.rig.programs import missing, program
from tests.rig.waiting import wait_until

PASSWORD = "sample-imap-secret"
CONFIG = """
base_dir = {folder}/run
state_dir = {folder}/run
log_path = {folder}/log
protocols = imap
listen = 127.0.0.1
ssl = no
auth_failure_delay = 0
auth_mechanisms = plain xoauth2
first_valid_uid = 1
default_internal_user = {user}
default_internal_group = {group}
default_login_user = {user}
mail_location = maildir:{folder}/mail
service anvil {{
  chroot =
  unix_listener anvil-auth-penalty {{
    mode = 0
  }}
}}
service imap-login {{
  chroot =
  inet_listener imap {{
    port = {port}
  }}
}}
passdb {{
  driver = {driver}
  args = {arguments}
}}
userdb {{
  driver = static
  args = uid={user} gid={group} home={folder} allow_all_users=yes
}}
"""


def imap_server():
    """Returns the path of a Dovecot that serves IMAP, which dovecot-core alone does not."""
    server = program("dovecot", "dovecot-imapd")
    doveconf = shutil.which("doveconf") or missing("doveconf", "dovecot-imapd")
    services = subprocess.check_output([doveconf, "-d", "-h", "libexec_dir"], text=True).strip()
    if not Path(services, "imap-login").exists():
        missing("IMAP server in Dovecot", "dovecot-imapd")
    return server


class Dovecot:
    def __init__(self, accounts=None):
        """With `accounts`, which are the bytes of a passwd-file, it reads them from `passwd_file`."""
        self._accounts = accounts

    def __enter__(self):
        server = imap_server()
        self._folder, self.port = Path(tempfile.mkdtemp(prefix="sparekey-imap-")), free_port()
        self.url = f"imap://bounces:{PASSWORD}@127.0.0.1:{self.port}"
        user = pwd.getpwnam("nobody") if os.geteuid() == 0 else pwd.getpwuid(os.geteuid())
        shutil.chown(self._folder, user.pw_uid)
        names = {"user": user.pw_name, "group": grp.getgrgid(user.pw_gid).gr_name}
        config = self._folder / "dovecot.conf"
        names |= {"driver": "static", "arguments": f"password={PASSWORD}"}
        if self._accounts:
            self.passwd_file = self._folder / "users"
            self.passwd_file.write_bytes(self._accounts)
            self.passwd_file.chmod(0o600)
            shutil.chown(self.passwd_file, user.pw_uid)
            names |= {"driver": "passwd-file", "arguments": self.passwd_file}
        config.write_text(CONFIG.format(folder=self._folder, port=self.port, **names))
        self._process = subprocess.Popen([server, "-F", "-c", config], user=user.pw_uid, group=user.pw_gid)
        wait_until(self._listens, what="Dovecot")
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)

    def add(self, mail):
        with self._client() as client:
            assert client.append("INBOX", None, None, mail)[0] == "OK"

    def unread(self):
        with self._client() as client:
            client.select(readonly=True)
            return len(client.search(None, "UNSEEN")[1][0].split())

    def accepts(self, name, password):
        with imaplib.IMAP4("127.0.0.1", self.port) as client:
            try:
                return client.authenticate("PLAIN", lambda _: f"\0{name}\0{password}".encode())[0] == "OK"
            except client.error:
                return False

    def _client(self):
        client = imaplib.IMAP4("127.0.0.1", self.port)
        client.login("bounces", PASSWORD)
        return client

    def _listens(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True
