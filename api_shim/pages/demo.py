"""The demo's stand-in for a mail server and a mail client. It keeps mail in memory only."""

import asyncio
import email
import email.policy
import re
import socket
from collections import deque
from email.message import EmailMessage
from typing import NamedTuple

from aiosmtpd.smtp import SMTP, Envelope
from fastapi import APIRouter, Depends, FastAPI, Response
from fastapi.responses import HTMLResponse

from api_shim.http.context import Context
from api_shim.http.errors import HttpError
from api_shim.http.responses import page
from api_shim.http.route_classes import PageRoute
from sparekey.core.hosts import is_loopback

KEPT = 100
_MAIL_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src 'self'; frame-ancestors 'none'"


class Received(NamedTuple):
    """A mail in the demo's inbox."""

    number: int
    to: str
    subject: str
    link: str | None
    text: str
    html: str


class Inbox:
    """An aiosmtpd handler that keeps the latest mails, newest first."""

    def __init__(self) -> None:
        self.mails: deque[Received] = deque(maxlen=KEPT)

    async def handle_DATA(self, server: SMTP, session: object, envelope: Envelope) -> str:
        message = email.message_from_bytes(envelope.original_content or b"", policy=email.policy.default)
        text, html = (_part(message, kind) for kind in ("plain", "html"))
        link = re.search(r"^http\S+", text, re.MULTILINE)
        number = self.mails[0].number + 1 if self.mails else 1
        self.mails.appendleft(
            Received(number, envelope.rcpt_tos[0], message["Subject"], link and link[0], text, html)
        )
        return "250 Kept in the demo inbox"


async def receive_mail(app: FastAPI, listener: socket.socket) -> asyncio.Server:
    """Starts an SMTP server on `listener` that puts its mail into `app.state.inbox`."""
    inbox = app.state.inbox = Inbox()
    loop = asyncio.get_running_loop()
    return await loop.create_server(lambda: SMTP(inbox, hostname="demo", enable_SMTPUTF8=True), sock=listener)


async def _only_by_loopback_name(ctx: Context) -> None:
    """Raises 403 unless the Host header is a loopback name or address.

    Otherwise a site could point its own name at this machine (DNS rebinding), and read the links.
    """
    if not is_loopback(ctx.url.hostname or ""):
        raise HttpError(403, "The demo inbox answers only on a loopback address.")


router = APIRouter(
    prefix="/demo",
    route_class=PageRoute,
    include_in_schema=False,
    dependencies=[Depends(_only_by_loopback_name)],
)


@router.get("/inbox")
async def inbox(ctx: Context) -> Response:
    return page(ctx, "inbox.html", mails=ctx.app.state.inbox.mails)


@router.get("/inbox/{number}")
async def mail(ctx: Context, number: int) -> Response:
    for received in ctx.app.state.inbox.mails:
        if received.number == number:
            html = received.html.replace("cid:logo", "/static/logo")
            return HTMLResponse(html, headers={"Content-Security-Policy": _MAIL_POLICY})
    raise HttpError(404, "The inbox has no such mail.")


def _part(message: EmailMessage, kind: str) -> str:
    part = message.get_body((kind,))
    return part.get_content() if part else ""
