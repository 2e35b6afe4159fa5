"""The base of the stand-ins for apps that the tests cannot run: a server on loopback with a few accounts."""

import base64
import json
import secrets
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

from tests.rig.service import PASSWORD


class Call:
    """A request. Its `route` is the method and the parts of the path, for a `match`."""

    def __init__(self, handler):
        url, self.headers = urlsplit(handler.path), handler.headers
        self.route = [handler.command, *map(unquote, url.path.split("/")[1:])]
        text = handler.rfile.read(int(self.headers.get("content-length", 0))).decode()
        self.json = json.loads(text) if self.headers.get_content_type() == "application/json" else {}
        self.query, self.form = dict(parse_qsl(url.query)), {} if self.json else dict(parse_qsl(text))
        scheme, _, secret = self.headers.get("authorization", "").partition(" ")
        self.bearer = secret if scheme == "Bearer" else None
        self.basic = base64.b64decode(secret).decode().split(":", 1) if scheme == "Basic" else ["", ""]


class StandIn:
    """A subclass has `record`, which makes the record of an account, and `answer`, which takes a `Call`.

    `answer` returns a status, a body and maybe headers, or None for a path that the app does not have.
    """

    admin, admin_password, token = "installer@example.org", PASSWORD, "sample-token"
    path = ""  # Below which it is attached.
    keeps_sessions = True

    def __init__(self):
        self.records, self.names, self.passwords, self.sessions = {}, {}, {}, {}
        self.admin_id = self.add(self.admin, is_admin=True)

    def __enter__(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.app, self.url = self, f"http://127.0.0.1:{self._server.server_port}{self.path}"
        threading.Thread(target=self._server.serve_forever, args=[0.005], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def add(self, name, *, is_admin=False):
        """Makes an account whose name is its address too, and whose password is PASSWORD. Returns its id."""
        key = self.new_id(name)
        self.records[key], self.names[name] = self.record(key, name, is_admin), key
        self.passwords[key] = PASSWORD
        return key

    def new_id(self, name):
        return str(len(self.records) + 1)

    def sign_in(self, name, password):
        """Returns a new session, or None."""
        if name not in self.names or self.passwords[self.names[name]] != password:
            return None
        self.sessions[session := secrets.token_hex()] = self.names[name]
        return session

    def is_admins(self, session):
        return self.sessions.get(session) == self.admin_id

    def end_sessions(self, key):
        self.sessions = {session: owner for session, owner in self.sessions.items() if owner != key}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, body, *headers = self.server.app.answer(Call(self)) or (404, "Not Found")
        self.send_response(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    do_POST = do_PUT = do_PATCH = do_DELETE = do_GET

    def log_message(self, *_):
        pass
