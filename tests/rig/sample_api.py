"""A sample app with an HTTP API, on loopback. A test can make it slow, or have it fail in any way."""

import json
import secrets
import sys
import threading
import time
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from tests.rig.service import PASSWORD

TOKEN = "sample-admin-token-0123456789"
ADMIN, ADMIN_PASSWORD = "sample-admin", "sample-admin-password"
RULE = "It must be 100% free of the word banana."
PAGING = {
    "none": {"pick": "body.users"},
    "page": {"query": {"page": "{page}"}, "pick": "body.users", "total": "body.total"},
    "offset": {"query": {"offset": "{offset}"}, "pick": "body.users"},
    "cursor": {"query": {"offset": "{cursor}"}, "pick": "body.users", "next": "body.next"},
}


class Call(NamedTuple):
    method: str
    path: str
    query: dict
    headers: dict
    body: bytes

    @property
    def kind(self):
        """Which of the preset's requests it is."""
        if self.path.startswith("/users/"):
            return "get" if self.method == "GET" else "sign_out" if self.method == "DELETE" else "set"
        return {"/users": "list", "/search": "find"}.get(self.path, self.path.strip("/"))


class SampleApi:
    """`fault` takes each call, and returns None or what to answer instead: a status, a body, and headers."""

    def __init__(self, paging="none", page_size=3, delay=0, *, newest_last=True, partial=False, tls=None):
        self.paging, self.page_size, self.delay = paging, page_size, delay
        self.newest_last, self.partial = newest_last, partial
        self.users, self.passwords, self.sessions = {}, {}, {}
        self.calls, self.fault, self.at_once, self.most_at_once = [], lambda call: None, 0, 0
        self._ids, self._names, self._lock = count(1), {}, threading.Lock()
        self.add(ADMIN, password=ADMIN_PASSWORD, admin=True)
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.app = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.005], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def preset(self, **changes):
        api = {
            "recognised_by": {"request": "GET /about", "ok": "body.app == 'Sample App'"},
            "token": {"headers": {"Authorization": "Bearer {token}"}},
            "user": {
                "login": {
                    "request": "POST /login",
                    "json": {"name": "{admin}", "password": "{admin_password}"},
                },
                "headers": {"Authorization": "Bearer {session.body.session}"},
                "logout": {"request": "POST /logout"},
            },
            "list": {"request": "GET /users", **PAGING[self.paging], "partial": self.partial},
            "get": {"request": "GET /users/{id}"},
            "find": {"request": "GET /search", "query": {"q": "{text}"}},
            "fields": {"id": "id", "username": "name", "email": "mail", "identity": "uuid"}
            | {"active": "!banned", "admin": "admin", "sso": "sso", "skip": "bot"},
            "check": [
                {
                    "request": "POST /login",
                    "json": {"name": "{username}", "password": "{password}"},
                    "wrong": 401,
                    "second_factor": "body.needs == 'otp'",
                    "blocked": 423,
                    "as": "signed_in",
                },
                {"request": "POST /logout", "headers": {"Authorization": "Bearer {signed_in.body.session}"}},
            ],
            "set": {
                "request": "PUT /users/{id}",
                "json": "{merge(account, {password: password})}",
                "refused": 422,
            },
            "sign_out": {"request": "DELETE /users/{id}/sessions"},
            "remains": [],
        }
        return {"title": "Sample App", "api": {k: v for k, v in (api | changes).items() if v is not None}}

    def settings(self, **changes):
        return {"accounts_url": self.url, "accounts_preset": self.preset(**changes), "accounts_token": TOKEN}

    def add(self, name, mail=..., password=PASSWORD, **fields):
        """Returns the new record, or False if the name is taken."""
        with self._lock:
            if name in self._names:
                return False
            key, mail = next(self._ids), f"{name}@example.com" if mail is ... else mail
            self.users[key] = {"id": key, "name": name, "mail": mail, "uuid": secrets.token_hex(8), **fields}
            self.passwords[key], self._names[name] = password, key
            return self.users[key]

    def user(self, name):
        return self.users[self._names[name]]

    def password_of(self, name):
        return self.passwords[self._names[name]]

    def remove(self, name):
        del self.users[self._names.pop(name)]

    def kinds_since(self, mark):
        return Counter(call.kind for call in self.calls[mark:])

    def serve(self, call):
        with self._lock:
            self.calls.append(call)
            self.at_once += 1
            self.most_at_once = max(self.most_at_once, self.at_once)
        try:
            time.sleep(self.delay)
            return self.fault(call) or self.answer(call)
        finally:
            with self._lock:
                self.at_once -= 1

    def answer(self, call):
        """What the app says on a good day."""
        bearer = call.headers.get("authorization", "").removeprefix("Bearer ")
        with self._lock:
            if call.kind == "about":
                return 200, {"app": "Sample App"}
            if (call.method, call.kind) == ("POST", "login"):
                return self._login(**json.loads(call.body))
            if call.kind == "logout":
                return (204, b"") if self.sessions.pop(bearer, None) else (401, {})
            if call.kind not in ("list", "find", "get", "set", "sign_out"):
                return 404, {"message": "No such path"}
            if bearer != TOKEN and not self.users.get(self.sessions.get(bearer), {}).get("admin"):
                return 401, {"message": "Sign in first"}
            if call.kind == "list":
                return self._list(call.query)
            if call.kind == "find":
                text = call.query["q"].lower()
                found = (u for u in self.users.values() if text in f"{u['name']} {u['mail']}".lower())
                return 200, [self._listed(user) for user in found][: self.page_size]
            key = unquote(call.path.split("/")[2])
            if (user := self.users.get(int(key) if key.isdecimal() else None)) is None:
                return 404, {"message": "No such user"}
            return (200, user) if call.kind == "get" else self._change(user, call)

    def _login(self, name, password):
        if (key := self._names.get(name)) is None or self.passwords[key] != password:
            return 401, {"message": "Wrong name or password"}
        if self.users[key].get("locked"):
            return 423, {"message": "Locked"}
        if self.users[key].get("otp"):
            return 200, {"needs": "otp"}
        self.sessions[session := secrets.token_hex(8)] = key
        return 200, {"session": session}, ("Set-Cookie", f"session={session}; Path=/")

    def _listed(self, user):
        return user | {"mail": None} if self.partial else user

    def _list(self, query):
        users = list(self.users.values())
        users = users if self.newest_last else sorted(users, key=lambda user: user["name"])
        size = len(users) if self.paging == "none" else self.page_size
        start = int(query.get("offset", 0)) + (int(query.get("page", 1)) - 1) * size
        more = {"next": str(start + size)} if start + size < len(users) else {}
        return 200, {
            "users": list(map(self._listed, users[start : start + size])),
            "total": len(users),
            **more,
        }

    def _change(self, user, call):
        if call.kind == "sign_out":
            self.sessions = {session: key for session, key in self.sessions.items() if key != user["id"]}
            return 204, b""
        record = json.loads(call.body)
        if "banana" in record["password"]:
            return 422, {"message": RULE}
        self.passwords[user["id"]] = record.pop("password")
        self.users[user["id"]] = record  # Like some real apps, it drops every field that is not sent.
        return 200, record


class _Server(ThreadingHTTPServer):
    request_queue_size = 64

    def handle_error(self, request, address):
        if not isinstance(sys.exception(), OSError):  # A client that has given up is no error.
            super().handle_error(request, address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        url, headers = urlsplit(self.path), {name.lower(): text for name, text in self.headers.items()}
        sent = self.rfile.read(int(headers.get("content-length", 0)))
        call = Call(self.command, url.path, dict(parse_qsl(url.query)), headers, sent)
        status, body, *more = self.server.app.serve(call)
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for header in ({"Content-Length": len(content)} | dict(more)).items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_PUT = do_DELETE = do_GET

    def log_message(self, *_):
        pass
