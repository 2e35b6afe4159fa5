#!/usr/bin/env python3
"""Home Assistant's accounts, for `sparekey attach --command`. It needs only Python 3.9 or later.

It reads home_assistant.json, in the folder where it stands:

    {"url": "http://127.0.0.1:8123", "token": "a long-lived access token of the owner's"}

Home Assistant keeps no addresses. An optional "emails" gives them: {"ada": "ada@example.com"}.
"""

import base64
import json
import os
import socket
import ssl
import struct
import sys
import urllib.error
import urllib.request
from pathlib import Path
from urllib.parse import urlsplit

DONE, NO, OUTAGE = 0, 1, 2
SECONDS = 10
MAX_PASSWORD_BYTES = 72  # Home Assistant would ignore the rest.


class WebSocket:
    """A connection to the WebSocket API, which alone can set another user's password."""

    def __init__(self, url, token):
        parts = urlsplit(url)
        is_tls = parts.scheme == "https"
        self._socket = socket.create_connection(
            (parts.hostname, parts.port or (443 if is_tls else 80)), SECONDS
        )
        if is_tls:
            self._socket = ssl.create_default_context().wrap_socket(
                self._socket, server_hostname=parts.hostname
            )
        self._reader, self._last_id = self._socket.makefile("rb"), 0
        self._socket.sendall(
            f"GET {parts.path}/api/websocket HTTP/1.1\r\nHost: {parts.netloc}\r\n"
            "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
            f"Sec-WebSocket-Key: {base64.b64encode(os.urandom(16)).decode()}\r\n\r\n".encode()
        )
        if b" 101 " not in (status := self._reader.readline()):
            raise OSError(f"{url} opened no WebSocket: {status.decode(errors='replace').strip()}")
        while self._reader.readline().strip():
            pass
        if self._receive()["type"] != "auth_required":
            raise OSError(f"{url} is not Home Assistant")
        self._send({"type": "auth", "access_token": token})
        if self._receive()["type"] != "auth_ok":
            raise OSError("Home Assistant refused the token")

    def call(self, command, **fields):
        self._last_id += 1
        self._send({"id": self._last_id, "type": command, **fields})
        if not (answer := self._receive())["success"]:
            raise OSError(f"Home Assistant refused {command}: {answer['error']['code']}")
        return answer["result"]

    def _send(self, message):
        data, mask = json.dumps(message).encode(), os.urandom(4)
        length = bytes([0x80 | len(data)]) if len(data) < 126 else struct.pack("!BH", 0x80 | 126, len(data))
        self._socket.sendall(
            b"\x81" + length + mask + bytes(byte ^ mask[n % 4] for n, byte in enumerate(data))
        )

    def _receive(self):
        """Returns the next message. The connection is too short-lived to have to answer a ping."""
        message = b""
        while True:
            if len(head := self._reader.read(2)) < 2 or head[0] & 0x0F == 8:
                raise OSError("Home Assistant closed the connection")
            if (length := head[1]) >= 126:
                length = int.from_bytes(self._reader.read(2 if length == 126 else 8), "big")
            data = self._reader.read(length)
            if not head[0] & 8:  # It is no control frame.
                message += data
                if head[0] & 0x80:
                    return json.loads(message)


def list_accounts(config):
    api = WebSocket(config["url"], config["token"])
    if not api.call("auth/current_user")["is_owner"]:
        raise OSError("the token is not the owner's, and only the owner may set passwords")
    # Nobody is listed as an admin: Sparekey's panel would then open without their second factor.
    for user in api.call("config/auth/list"):
        if name := user["username"]:  # The others are the system's, or have no password.
            email = config.get("emails", {}).get(name, name if "@" in name else None)
            print(
                json.dumps({"id": user["id"], "username": name, "email": email, "active": user["is_active"]})
            )
    return DONE


def check_password(config, asked):
    """Goes through the login form, but never trades its code for a token, and so leaves no session."""
    url = config["url"]

    def send(method, path, **body):
        data = json.dumps({"client_id": f"{url}/", **body}).encode()
        request = urllib.request.Request(f"{url}/auth/login_flow{path}", data, method=method)
        try:
            with urllib.request.urlopen(request, timeout=SECONDS) as answer:
                return json.load(answer)
        except urllib.error.HTTPError as error:
            if error.code == 403 and b"Login blocked" in error.read():
                return {"type": "blocked"}  # The password is right, but the user may not sign in from here.
            raise

    path = "/" + send("POST", "", handler=["homeassistant", None], redirect_uri=f"{url}/")["flow_id"]
    step = send("POST", path, username=asked["username"], password=asked["password"])
    if step["type"] == "form":
        send("DELETE", path)
        return DONE if step["step_id"] in ("mfa", "select_mfa_module") else NO
    return DONE if step["type"] in ("create_entry", "blocked") else NO


def set_password(config, asked):
    if len(asked["password"].encode()) > MAX_PASSWORD_BYTES:
        print(f"The password must have at most {MAX_PASSWORD_BYTES} bytes.")
        return NO
    WebSocket(config["url"], config["token"]).call(
        "config/auth_provider/homeassistant/admin_change_password",
        user_id=asked["id"],
        password=asked["password"],
    )
    return DONE


def main(verb):
    config = json.loads(Path(__file__).with_name("home_assistant.json").read_bytes())
    config["url"] = config["url"].rstrip("/")
    if verb == "list":
        return list_accounts(config)
    return {"check": check_password, "set": set_password}[verb](config, json.load(sys.stdin))


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1]))
    except Exception as error:  # Python would exit with 1, which means "no".
        print(f"{type(error).__name__}: {error}", file=sys.stderr)
        sys.exit(OUTAGE)
