"""A scriptable SMTP relay and a token endpoint, both on loopback."""

import asyncio
import base64
import json
import ssl
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Any
from urllib.parse import parse_qsl

import trustme
from aiosmtpd.smtp import MISSING, SMTP, AuthResult

from sparekey.mail.connector import Connector
from sparekey.mail.smtp import Mail
from sparekey.settings.relay import OAuthClient, Relay

SENDER = "no-reply@example.com"
HANG_UP = "hang up"
STALL = "stall"


def mail_to(name: str) -> Mail:
    return Mail(SENDER, f"{name}@example.com", f"Subject: hello\r\n\r\nFor {name}\r\n".encode())


def certificate(authority: trustme.CA, name: str = "127.0.0.1") -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(name).configure_cert(context)
    return context


@dataclass
class ScriptedRelay:
    """`script` maps a step, or a step and the local part of a recipient, to a reply, HANG_UP or STALL.

    The steps are greeting, EHLO, a mechanism of AUTH, MAIL, RCPT, DATA and content.
    """

    script: dict[str, str] = field(default_factory=dict)
    pipelining: bool = True
    utf8: bool = True
    starttls: ssl.SSLContext | None = None
    implicit_tls: ssl.SSLContext | None = None
    mechanisms: tuple[str, ...] = ("PLAIN", "LOGIN", "XOAUTH2")
    accepts: Callable[[str, str], bool] = lambda user, secret: True
    limit: tuple[int, str, str] | None = None  # after so many mails on a connection, this step says this
    data_without_recipient: bool = False

    port: int = 0
    received: list[Mail] = field(default_factory=list)
    sign_ins: list[tuple[str, str, str]] = field(default_factory=list)
    sessions: list["_Session"] = field(default_factory=list)

    def connector(self, url: str = "smtp://{}", **options: Any) -> Connector:
        return Connector(Relay.from_url(url.format(f"127.0.0.1:{self.port}"), **options))

    async def all_closed(self) -> None:
        async with asyncio.timeout(5):
            for session in self.sessions:
                await session.closed.wait()

    async def hang_up(self, farewell: bytes = b"") -> None:
        for session in self.sessions:
            if session.transport:
                session.transport.write(farewell)
                session.transport.close()
        await self.all_closed()

    @asynccontextmanager
    async def running(self) -> AsyncIterator["ScriptedRelay"]:
        loop = asyncio.get_running_loop()
        server = await loop.create_server(lambda: _Session(self), "127.0.0.1", 0, ssl=self.implicit_tls)
        self.port = server.sockets[0].getsockname()[1]
        try:
            yield self
        finally:
            server.close()
            for session in self.sessions:
                if session.transport:
                    session.transport.abort()


class _Session(SMTP):
    def __init__(self, relay: ScriptedRelay) -> None:
        super().__init__(
            self,
            hostname="relay.test",
            enable_SMTPUTF8=relay.utf8,
            tls_context=relay.starttls,
            authenticator=self._check_password,
            auth_require_tls=False,
            auth_exclude_mechanism={"PLAIN", "LOGIN", "XOAUTH2"} - set(relay.mechanisms),
            loop=asyncio.get_running_loop(),
        )
        self.relay = relay
        self.writes: list[bytes] = []  # what the client sent, as it arrived
        self.mails = 0
        self.closed = asyncio.Event()
        relay.sessions.append(self)

    def data_received(self, data: bytes) -> None:
        self.writes.append(bytes(data))
        super().data_received(data)

    def connection_lost(self, error: Exception | None) -> None:
        super().connection_lost(error)
        self.closed.set()

    async def push(self, status: Any) -> None:
        if status[:14] == "220 relay.test":
            status = self.relay.script.get("greeting", status)
        if status == STALL:
            await self.closed.wait()
        elif status != HANG_UP:
            await super().push(status)
        if status == HANG_UP or status[:3] == "421":
            self.transport.close()
            await self.closed.wait()

    def _scripted(self, step: str, recipient: str = "") -> str | None:
        if self.relay.limit and self.mails >= self.relay.limit[0] and step == self.relay.limit[1]:
            return self.relay.limit[2]
        return self.relay.script.get(f"{step} {recipient.partition('@')[0]}") or self.relay.script.get(step)

    def _sign_in(self, mechanism: str, user: str, secret: str) -> AuthResult:
        self.relay.sign_ins.append((mechanism, user, secret))
        if reply := self._scripted(mechanism):
            return AuthResult(success=False, handled=False, message=reply)
        return AuthResult(success=self.relay.accepts(user, secret), handled=False)

    def _check_password(self, server, session, envelope, mechanism, given) -> AuthResult:
        return self._sign_in(mechanism, given.login.decode(), given.password.decode())

    async def auth_XOAUTH2(self, server, args) -> AuthResult:
        response = base64.b64decode(args[1]) if args[1:] else await self.challenge_auth("")
        user, bearer, *_ = response.decode().split("\x01")
        result = self._sign_in("XOAUTH2", user.removeprefix("user="), bearer.removeprefix("auth=Bearer "))
        if not result.success:
            await self.challenge_auth('{"status":"401"}')
        return result

    async def handle_EHLO(self, server, session, envelope, hostname, responses):
        if reply := self._scripted("EHLO"):
            return [reply]
        session.host_name = hostname
        return [responses[0], *["250-PIPELINING"] * self.relay.pipelining, *responses[1:]]

    async def handle_MAIL(self, server, session, envelope, address, options):
        return self._scripted("MAIL") or MISSING

    async def handle_RCPT(self, server, session, envelope, address, options):
        return self._scripted("RCPT", address) or MISSING

    async def smtp_DATA(self, arg: str) -> None:
        if self.relay.data_without_recipient and not self.envelope.rcpt_tos:
            self.envelope.rcpt_tos.append("nobody")
        if self.envelope.rcpt_tos and (reply := self._scripted("DATA", self.envelope.rcpt_tos[0])):
            await self.push(reply)
        else:
            await super().smtp_DATA(arg)

    async def handle_DATA(self, server, session, envelope):
        [recipient] = envelope.rcpt_tos
        if reply := self._scripted("content", recipient):
            return reply
        if not recipient.isascii() and not envelope.smtp_utf8:
            return "553 5.6.7 SMTPUTF8 was not asked for"
        self.mails += 1
        self.relay.received.append(Mail(envelope.mail_from, recipient, envelope.content))
        return "250 queued"


@dataclass
class TokenEndpoint:
    """Hands out access-1, access-2 and so on, each with a new refresh token."""

    status: int = 200
    body: bytes | None = None
    url: str = ""
    requests: list[dict[str, str]] = field(default_factory=list)

    def client(self, refresh_token: str | None = "refresh-0") -> OAuthClient:
        return OAuthClient(self.url, "client", "client-secret", refresh_token, "mail")

    @contextmanager
    def running(self) -> Iterator["TokenEndpoint"]:
        endpoint = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
                endpoint.requests.append(dict(parse_qsl(form)))
                n = len(endpoint.requests)
                answer = {"access_token": f"access-{n}", "refresh_token": f"refresh-{n}", "expires_in": 3600}
                self.send_response(endpoint.status)
                self.send_header("Location", f"{endpoint.url}/elsewhere")
                self.end_headers()
                self.wfile.write(endpoint.body or json.dumps(answer).encode())

            do_GET = do_POST

            def log_message(self, *args: object) -> None:
                pass

        with HTTPServer(("127.0.0.1", 0), Handler) as server:
            self.url = f"http://127.0.0.1:{server.server_port}/token"
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            try:
                yield self
            finally:
                server.shutdown()
