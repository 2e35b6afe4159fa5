"""A relay that limits and refuses as providers do. Tests and benchmarks share it."""

import asyncio
import time
from collections import deque

from tests.rig.inbox import Inbox, Mail

TOO_FAST = "454 Throttling failure: Maximum sending rate exceeded."
CROWDED = "432 4.3.2 Concurrent connections limit exceeded"


class Provider(Inbox):
    """`refuse` takes a step (MAIL, RCPT or content) and the recipient, and may return a reply."""

    def __init__(self, *, rate=None, too_fast=TOO_FAST, at_once=None, per_connection=None, **options):
        super().__init__(**options)
        self.rate, self.too_fast, self.at_once, self.per_connection = rate, too_fast, at_once, per_connection
        self.refuse = lambda step, recipient: None
        self.accepted = "250 Kept"
        self.taken, self.refused = [], []  # the times
        self.connections, self.names = {}, set()  # the mails on each, and the names given to EHLO
        self._busy, self._window = 0, deque()

    def taken_at(self, address):
        return next(
            (at for at, mail in zip(self.taken, self.mails, strict=False) if address in mail.recipients), None
        )

    async def handle_EHLO(self, server, session, envelope, hostname, responses):
        session.host_name = hostname
        self.names.add(hostname)
        self.connections.setdefault(session, 0)
        return [responses[0], "250-PIPELINING", *responses[1:]]

    async def handle_MAIL(self, server, session, envelope, address, options):
        envelope.mail_from = None if (reply := self._noted(self.refuse("MAIL", ""))) else address
        return reply or "250 OK"

    async def handle_RCPT(self, server, session, envelope, address, options):
        if reply := self._noted(self.refuse("RCPT", address)):
            return reply
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if reply := self._noted(self.refuse("content", envelope.rcpt_tos[0]) or self._over_a_limit(session)):
            return reply
        self._window.append(time.monotonic())
        self.connections[session] += 1
        self.mails.append(Mail(envelope.rcpt_tos, envelope.original_content))
        self.taken.append(time.monotonic())
        self._busy += 1
        try:
            await asyncio.sleep(self.delay)
        finally:
            self._busy -= 1
        return self.accepted

    def _over_a_limit(self, session):
        while self._window and self._window[0] < time.monotonic() - 1:
            self._window.popleft()
        if self.rate and len(self._window) >= self.rate:
            return self.too_fast
        if self.at_once and self._busy >= self.at_once:
            return CROWDED
        if self.per_connection and self.connections[session] >= self.per_connection:
            return "451 4.3.0 Please come back later"
        return None

    def _noted(self, reply):
        if reply:
            self.refused.append(time.monotonic())
        return reply
