"""A real SMTP server on loopback that keeps what it receives, and misbehaves on request."""

import asyncio
import email
import email.policy
import re
import socket
from functools import cached_property

from aiosmtpd.controller import Controller

from tests.rig.waiting import wait_until


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Mail:
    def __init__(self, recipients, raw):
        self.recipients, self.raw = recipients, raw

    @cached_property
    def message(self):
        return email.message_from_bytes(self.raw, policy=email.policy.default)

    @property
    def subject(self):
        return str(self.message["Subject"])

    @property
    def text(self):
        return self.message.get_body(("plain",)).get_content()

    @property
    def html(self):
        return self.message.get_body(("html",)).get_content()

    @property
    def link(self):
        found = re.search(r"^http\S+[/=][\w-]{32}(?=\s)", self.text, re.MULTILINE)
        return found and found[0]

    @property
    def code(self):
        found = re.search(r"^\d{8}(?=\s)", self.text, re.MULTILINE)
        return found and found[0]

    @property
    def token(self):
        return self.link[-32:]


class Inbox:
    """`replies` maps a recipient to the replies that its next RCPTs get. `delay` slows every mail."""

    def __init__(self, **options):
        self.port, self.mails, self.replies, self.delay = free_port(), [], {}, 0
        self.url = f"smtp://127.0.0.1:{self.port}"
        self._options, self._server, self._read = options, None, set()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._server = Controller(self, "127.0.0.1", self.port, server_hostname="inbox", **self._options)
        self._server.start()

    def stop(self):
        if self._server:
            self._server.stop()
            self._server = None

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self.replies.get(address):
            return self.replies[address].pop(0)
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(Mail(envelope.rcpt_tos, envelope.original_content))
        await asyncio.sleep(self.delay)
        return "250 Kept"

    def to(self, address):
        return [mail for mail in self.mails if address in mail.recipients]

    def wait_for(self, address, subject="", seconds=20):
        """The oldest mail to this address, with this in its subject, that was not waited for before."""

        def unread():
            return next((m for m in self.to(address) if m not in self._read and subject in m.subject), None)

        self._read.add(mail := wait_until(unread, seconds, f"a mail to {address} about {subject!r}"))
        return mail
