"""Runs SMTP transactions: one round trip a mail with PIPELINING (RFC 2920), or else command by command.

It only reports what the relay answered. What that means is for smtp.py to say.
"""

import asyncio
import re
from contextlib import suppress
from enum import Enum
from typing import NamedTuple, cast

import aiosmtplib

BROKEN = 0  # in place of a reply code, when no reply came
MAX_REPLY_BYTES = 32 * 1024  # bounds what a relay that never ends its reply can make us hold
QUIT_SECONDS = 2  # A slow answer to QUIT must not hold up a shutdown.

_REPLY = re.compile(rb"(?:\d{3}-.*\n)*+(\d{3}).*\n")
_NO_REPLY = re.compile(rb"^(?!\d{3}).*\n", re.MULTILINE)


class Step(Enum):
    """A step of an SMTP transaction, with the reply codes that let the mail go on."""

    MAIL = ("MAIL", 250)
    RCPT = ("RCPT", 250, 251)
    DATA = ("DATA", 354)
    CONTENT = ("content", 250)

    def __init__(self, label: str, *good_codes: int) -> None:
        self.label = label
        self.good_codes = good_codes


class Answer(NamedTuple):
    """The relay's reply at one step. Its code is BROKEN if no reply came."""

    step: Step
    code: int
    text: str

    @property
    def good(self) -> bool:
        return self.code in self.step.good_codes


Envelope = tuple[bytes, bytes, bytes]  # the MAIL, RCPT and DATA commands, without line ends
_ENVELOPE_STEPS = (Step.MAIL, Step.RCPT, Step.DATA)


class SmtpSession(asyncio.Protocol):
    """An SMTP connection that is past its handshake and ready for mail.

    With PIPELINING, a mail's content is written together with the next mail's envelope, which is then said
    to be announced. The session takes the transport over from aiosmtplib, which throws away replies that it
    is not waiting for.
    """

    def __init__(self, client: aiosmtplib.SMTP, timeout: float, greeting: str) -> None:
        if not client.is_connected:
            raise aiosmtplib.SMTPServerDisconnected("Connection lost")
        self.offers_utf8, self._pipelines = map(client.supports_extension, ("smtputf8", "pipelining"))
        self._transport, self._timeout, self._open = cast(asyncio.Transport, client.transport), timeout, True
        self.greeting, self.mails = greeting, 0  # `mails` counts those whose content was sent.
        self.noops = 0
        self._announced: Envelope | None = None
        self._unread, self._loop = b"", asyncio.get_running_loop()
        self._news: asyncio.Future[None] | None = None
        self._transport.set_protocol(self)

    def can_send(self, envelope: Envelope | None) -> bool:
        """Whether the connection is open and has announced no envelope other than this one.

        Otherwise the announced recipient would get this mail's content.
        """
        return self._open and self._announced in (None, envelope)

    async def exchange(self, envelope: Envelope, content: bytes, following: Envelope | None) -> Answer:
        """Sends one mail, and returns the first reply that is not good, or else the reply to the content.

        With PIPELINING, it also announces `following`, the envelope of the next mail.
        """
        answer = await self._send_envelope(envelope)
        if not answer.good:
            if self._open and not (await self._command(Step.MAIL, b"RSET")).good:
                self.drop()
            return answer
        if self._unread or not self._open:  # The relay gave up waiting for an announced mail.
            return self._broken(Step.DATA)
        self.mails += 1
        self._announced = following if self._pipelines else None
        self._write(_dot_stuffed(content) + (_lines(self._announced) if self._announced else b""))
        return await self._answer(Step.CONTENT)

    async def takes(self, envelope: Envelope) -> bool:
        """Asks with MAIL, RCPT and RSET whether the relay accepts this recipient. No mail is sent."""
        commands = zip((Step.MAIL, Step.RCPT, Step.MAIL), (*envelope[:2], b"RSET"), strict=True)
        answers = [await self._command(step, command) for step, command in commands]
        if not answers[-1].good:
            self.drop()
        return all(answer.good for answer in answers)

    async def noop(self) -> None:
        self.noops += 1
        if not (await self._command(Step.MAIL, b"NOOP")).good:
            self.drop()

    async def close(self) -> None:
        """Closes the connection, after a QUIT if one can be sent."""
        try:
            # After an announced DATA, the relay would read QUIT as a line of the message.
            if self._open and self._announced is None:
                with suppress(TimeoutError):
                    async with asyncio.timeout(QUIT_SECONDS):
                        await self._command(Step.MAIL, b"QUIT")
        finally:
            self.drop()

    def drop(self) -> None:
        """Aborts the connection, without a QUIT."""
        self._open = False
        if not self._transport.is_closing():
            self._transport.abort()

    def _broken(self, step: Step, what: str = "broke") -> Answer:
        self.drop()
        return Answer(step, BROKEN, f"the connection {what} at the {step.label} step")

    def data_received(self, data: bytes) -> None:
        self._unread += data
        if len(self._unread) > MAX_REPLY_BYTES:
            self._unread = b""
            self.drop()
        self._wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self._open = False
        self._wake()

    def _wake(self) -> None:
        if self._news and not self._news.done():
            self._news.set_result(None)

    async def _command(self, step: Step, command: bytes) -> Answer:
        self._write(command + b"\r\n")
        return await self._answer(step)

    async def _send_envelope(self, envelope: Envelope) -> Answer:
        if not self._pipelines:
            for step, command in zip(_ENVELOPE_STEPS, envelope, strict=True):
                if not (answer := await self._command(step, command)).good:
                    break
            return answer
        if self._announced is None:
            self._write(_lines(envelope))
        self._announced = None
        mail, rcpt, data = [await self._answer(step) for step in _ENVELOPE_STEPS]
        if mail.good and rcpt.good:
            return data
        if data.good:
            self.drop()  # the only way out of DATA that does not complete an empty message
        return rcpt if mail.good else mail

    def _write(self, data: bytes) -> None:
        if self._open and not self._transport.is_closing():
            self._transport.write(data)

    async def _answer(self, step: Step) -> Answer:
        deadline = None
        while not (reply := _REPLY.match(self._unread)):
            if _NO_REPLY.search(self._unread):
                return self._broken(step, "got a reply that is not SMTP")
            if not self._open:
                return self._broken(step)
            deadline = deadline or self._loop.time() + self._timeout
            if self._loop.time() >= deadline:
                return self._broken(step, "timed out")
            # A bare future and timer: an Event under asyncio.timeout costs as much as the exchange.
            self._news, timer = self._loop.create_future(), self._loop.call_at(deadline, self._wake)
            try:
                await self._news
            finally:
                timer.cancel()
        self._unread = self._unread[reply.end() :]
        text = b"\n".join([line[4:].strip() for line in reply[0][:-1].split(b"\n")])
        return Answer(step, int(reply[1]), text.decode(errors="surrogateescape"))


def _lines(envelope: Envelope) -> bytes:
    return b"%b\r\n%b\r\n%b\r\n" % envelope


def _dot_stuffed(content: bytes) -> bytes:
    start = b"." if content.startswith(b".") else b""
    end = b".\r\n" if content.endswith(b"\r\n") else b"\r\n.\r\n"
    return start + content.replace(b"\n.", b"\n..") + end
