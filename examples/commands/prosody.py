#!/usr/bin/env python3
"""Prosody's accounts, for `sparekey attach --command`. It needs only Python 3.9 or later.

It talks to the running server as `prosodyctl shell` does, so Prosody needs mod_admin_shell, which is on by
default. A new password disconnects the account's clients. A username is a whole JID, such as ada@example.com.

An optional prosody.json, in the folder where it stands, names another socket, and gives addresses:

    {"socket": "/var/lib/prosody/prosody.sock", "emails": {"ada@chat.example.com": "ada@example.com"}}
"""

import json
import socket
import sys
from pathlib import Path
from xml.etree.ElementTree import XMLPullParser
from xml.sax.saxutils import escape

DONE, NO, OUTAGE = 0, 1, 2
SECONDS = 10
SOCKET = "/var/lib/prosody/prosody.sock"
OPENING = "<stream:stream xmlns='xmpp:prosody.im/admin' xmlns:stream='http://etherx.jabber.org/streams'>"

# Each is Lua that the server runs, with `users` for its user manager. It returns one text.
LIST = """
local found = {}
for name, host in pairs(prosody.hosts) do
    if host.type == "local" and host.users.name ~= "anonymous" then
        for user in users.users(name) do found[#found + 1] = user .. "@" .. name end
    end
end
return table.concat(found, " ")
"""
CHECK = """
local exists = prosody.hosts[host] and users.user_exists(user, host)
return exists and users.test_password(user, host, password) and "yes" or "no"
"""
SET = """
if not require("util.encodings").stringprep.saslprep(password) then return "no" end
assert(users.user_exists(user, host), "no such user")
assert(users.set_password(user, password, host))
return "yes"
"""


def run(config, code, **texts):
    """Runs Lua in the server and returns its result. The texts go as escaped bytes, so none can be code."""
    escaped = {name: "".join(f"\\{byte:03}" for byte in text.encode()) for name, text in texts.items()}
    names = "".join(f'local {name} = "{text}" ' for name, text in escaped.items())
    line = f'> local users = require("core.usermanager") {names} return pcall(function() {code} end)'
    with socket.socket(socket.AF_UNIX) as server:
        server.settimeout(SECONDS)
        server.connect(config.get("socket", SOCKET))
        server.sendall(f"{OPENING}<repl-input>{escape(line)}</repl-input>".encode())
        parser = XMLPullParser()
        while data := server.recv(65536):
            parser.feed(data)
            getattr(parser, "flush", lambda: None)()  # A newer parser waits for more input otherwise.
            for _, element in parser.read_events():
                if element.tag.endswith("repl-result"):
                    if not element.text.startswith("OK:"):
                        raise OSError(f"Prosody said: {element.text}")
                    return element.text.removeprefix("OK:").strip()
    raise OSError("Prosody closed the connection")


def main(verb):
    path = Path(__file__).with_name("prosody.json")
    config = json.loads(path.read_bytes()) if path.exists() else {}
    if verb == "list":
        for jid in sorted(run(config, LIST).split()):
            print(json.dumps({"id": jid, "username": jid, "email": config.get("emails", {}).get(jid)}))
        return DONE
    code, asked = {"check": CHECK, "set": SET}[verb], json.load(sys.stdin)
    user, _, host = asked["username"].rpartition("@")
    if run(config, code, user=user, host=host, password=asked["password"]) == "yes":
        return DONE
    if verb == "set":
        print("The password has a character that XMPP does not allow.")
    return NO


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1]))
    except Exception as error:  # Python would exit with 1, which means "no".
        print(f"{type(error).__name__}: {error}", file=sys.stderr)
        sys.exit(OUTAGE)
