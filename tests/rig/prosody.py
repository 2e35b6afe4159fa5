"""A real Prosody on loopback, and as much of an XMPP client as signs in."""

import base64
import os
import shutil
import socket
import subprocess
from contextlib import suppress

from tests.rig.inbox import free_port
from tests.rig.programs import missing
from tests.rig.waiting import wait_until

HOST = "chat.example.com"

_CONFIG = """
run_as_root = true
data_path, certificates, pidfile = "{folder}", "{folder}", "{folder}/prosody.pid"
log = {{ debug = "{folder}/prosody.log" }}
interfaces, c2s_ports = {{ "127.0.0.1" }}, {{ {port} }}
modules_enabled, modules_disabled = {{ "saslauth", "admin_shell" }}, {{ "s2s", "s2s_auth_certs" }}
c2s_require_encryption, allow_unencrypted_plain_auth = false, true
authentication = "internal_hashed"
VirtualHost "{host}"
Component "rooms.{host}" "muc"
"""


class Prosody:
    def __init__(self, folder):
        # Not through `program`: it has no --version, and would start with the machine's own config.
        self._program = shutil.which("prosody") or missing("prosody", "prosody")
        self.folder, self.port, self.socket = folder, free_port(), folder / "prosody.sock"
        self._config = folder / "prosody.cfg.lua"
        self._config.write_text(_CONFIG.format(folder=folder, port=self.port, host=HOST))

    def __enter__(self):
        with (self.folder / "output.log").open("ab") as log:
            command = [self._program, "--config", self._config, "-F"]
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        wait_until(lambda: self.socket.exists() and self._listens(), what="Prosody")
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.wait()

    def add(self, user, password):
        as_root = ["--root"] if os.geteuid() == 0 else []
        command = [
            f"{self._program}ctl",
            "--config",
            self._config,
            *as_root,
            "register",
            user,
            HOST,
            password,
        ]
        subprocess.run(command, check=True, capture_output=True)

    def sign_in(self, user, password):
        """Returns the connection of a client that is signed in, or None."""
        client = socket.create_connection(("127.0.0.1", self.port), 20)
        opening = f"<stream:stream to='{HOST}' version='1.0' xmlns='jabber:client' "
        opening += "xmlns:stream='http://etherx.jabber.org/streams'>"
        secret = base64.b64encode(f"\0{user}\0{password}".encode()).decode()
        _exchange(client, opening, "</stream:features>")
        auth = f"<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='PLAIN'>{secret}</auth>"
        if "<success" not in _exchange(client, auth, "<success", "</failure>"):
            return client.close()
        _exchange(client, opening, "</stream:features>")
        _exchange(
            client, "<iq type='set' id='1'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></iq>", "</iq>"
        )
        return client

    def takes(self, user, password):
        if client := self.sign_in(user, password):
            client.close()
        return client is not None

    def _listens(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True
        return False


def _exchange(client, text, *ends):
    client.sendall(text.encode())
    heard = ""
    while not any(end in heard for end in ends):
        more = client.recv(65536)
        assert more, heard
        heard += more.decode()
    return heard
