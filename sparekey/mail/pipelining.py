"""One mail's exchange with the relay: in one round trip (RFC 2920), or else command by command.

Both wires only report what the relay answered. What that means is for smtp.py to say.
"""

import asyncio
from abc import ABC, abstractmethod
from contextlib import suppress
from enum import Enum
from typing import NamedTuple, cast

import aiosmtplib

BROKEN = 0  # in place of a reply code, when no reply came
MAX_REPLY_BYTES = 32 * 1024  # bounds what a relay that never ends its reply can make us hold
QUIT_SECONDS = 2  # a goodbye is not worth holding up a shutdown

_FAULTS = (OSError, aiosmtplib.SMTPException)


class Step(Enum):
    """Each step, with the reply codes that let a mail go on."""

    MAIL = ("MAIL", 250)
    RCPT = ("RCPT", 250, 251)
    DATA = ("DATA", 354)
    CONTENT = ("content", 250)

    def __init__(self, label: str, *good_codes: int) -> None:
        self.label = label
        self.good_codes = good_codes


class Answer(NamedTuple):
    step: Step
    code: int
    text: str

    @property
    def good(self) -> bool:
        return self.code in self.step.good_codes


Envelope = tuple[bytes, bytes, bytes]  # the commands for these steps, without line ends
_ENVELOPE_STEPS = (Step.MAIL, Step.RCPT, Step.DATA)


class SmtpSession(ABC):
    """A connection that is past its handshake."""

    def __init__(self, client: aiosmtplib.SMTP, timeout: float) -> None:
        self.offers_utf8 = client.supports_extension("smtputf8")
        self._transport = cast(asyncio.Transport, client.transport)
        self._timeout = timeout
        self._open = True
        self._announced: Envelope | None = None

    def can_send(self, envelope: Envelope) -> bool:
        """Not if the relay was told of another mail, whose recipient would get this one's content."""
        return self._open and self._announced in (None, envelope)

    async def exchange(self, envelope: Envelope, content: bytes, following: Envelope | None) -> Answer:
        """The answer that settles the mail: the first that is not good, or else the last."""
        answer = await self._send_envelope(envelope)
        if answer.good:
            return await self._send_content(_dot_stuffed(content), following)
        if self._open and not (await self._command(Step.MAIL, b"RSET")).good:
            self.drop()
        return answer

    async def close(self) -> None:
        try:
            # After an announced DATA, the relay would read QUIT as a line of the message.
            if self._open and self._announced is None:
                with suppress(TimeoutError):
                    async with asyncio.timeout(QUIT_SECONDS):
                        await self._command(Step.MAIL, b"QUIT")
        finally:
            self.drop()

    def drop(self) -> None:
        self._open = False
        if not self._transport.is_closing():
            self._transport.abort()

    def _broken(self, step: Step, cause: object) -> Answer:
        self.drop()
        what = "timed out" if isinstance(cause, TimeoutError) else "broke"
        if isinstance(cause, aiosmtplib.SMTPResponseException):
            what = "got a reply that is not SMTP"
        return Answer(step, BROKEN, f"the connection {what} at the {step.label} step")

    @abstractmethod
    async def _command(self, step: Step, command: bytes) -> Answer: ...

    @abstractmethod
    async def _send_envelope(self, envelope: Envelope) -> Answer: ...

    @abstractmethod
    async def _send_content(self, content: bytes, following: Envelope | None) -> Answer: ...


class Lockstep(SmtpSession):
    """Four round trips a mail."""

    def __init__(self, client: aiosmtplib.SMTP, timeout: float) -> None:
        super().__init__(client, timeout)
        self._client = client

    async def _command(self, step: Step, command: bytes) -> Answer:
        try:
            return Answer(step, *await self._client.execute_command(command))
        except _FAULTS as error:
            return self._broken(step, error)

    async def _send_envelope(self, envelope: Envelope) -> Answer:
        for step, command in zip(_ENVELOPE_STEPS, envelope, strict=True):
            answer = await self._command(step, command)
            if not answer.good:
                break
        return answer

    async def _send_content(self, content: bytes, following: Envelope | None) -> Answer:
        # SMTP.data() fails alike before and after it has written the content, and we must know which.
        protocol = self._client.protocol
        if protocol is None or not protocol.is_connected:
            return self._broken(Step.DATA, None)
        try:
            protocol.write(content)
            return Answer(Step.CONTENT, *await protocol.read_response(self._timeout))
        except _FAULTS as error:
            return self._broken(Step.CONTENT, error)


class Pipeline(SmtpSession, asyncio.Protocol):
    """One round trip a mail: its content goes out together with the next mail's envelope.

    It takes the transport over from aiosmtplib, which throws away replies that it is not waiting for.
    """

    def __init__(self, client: aiosmtplib.SMTP, timeout: float) -> None:
        super().__init__(client, timeout)
        self._unread = bytearray()
        self._news = asyncio.Event()
        self._now = asyncio.get_running_loop().time
        self._transport.set_protocol(self)

    def data_received(self, data: bytes) -> None:
        self._unread += data
        if len(self._unread) > MAX_REPLY_BYTES:
            self.drop()
        self._news.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._open = False
        self._news.set()

    async def _command(self, step: Step, command: bytes) -> Answer:
        self._write(command + b"\r\n")
        return await self._answer(step)

    async def _send_envelope(self, envelope: Envelope) -> Answer:
        if self._announced is None:
            self._write(_lines(envelope))
        self._announced = None
        mail, rcpt, data = [await self._answer(step) for step in _ENVELOPE_STEPS]
        if mail.good and rcpt.good:
            return data
        if data.good:
            self.drop()  # the only way out of DATA that does not complete an empty message
        return rcpt if mail.good else mail

    async def _send_content(self, content: bytes, following: Envelope | None) -> Answer:
        if self._unread or not self._open:  # the relay gave up waiting for an announced mail
            return self._broken(Step.DATA, None)
        self._announced = following
        self._write(content + _lines(following) if following else content)
        return await self._answer(Step.CONTENT)

    def _write(self, data: bytes) -> None:
        if self._open and not self._transport.is_closing():
            self._transport.write(data)

    async def _answer(self, step: Step) -> Answer:
        deadline = self._now() + self._timeout
        try:
            lines = [await self._line(deadline)]
            while lines[-1][3:4] == b"-":
                lines.append(await self._line(deadline))
                if sum(map(len, lines)) > MAX_REPLY_BYTES:
                    raise ConnectionError
        except _FAULTS as error:
            return self._broken(step, error)
        text = b"\n".join(line[4:].strip() for line in lines)
        return Answer(step, int(lines[-1][:3]), text.decode(errors="surrogateescape"))

    async def _line(self, deadline: float) -> bytearray:
        while not (end := self._unread.find(b"\n") + 1):
            if not self._open:
                raise ConnectionError
            self._news.clear()
            async with asyncio.timeout_at(deadline):
                await self._news.wait()
        line = self._unread[:end]
        del self._unread[:end]
        if not line[:3].isdigit():
            raise aiosmtplib.SMTPResponseException(BROKEN, "malformed reply")
        return line


def take_over(client: aiosmtplib.SMTP, timeout: float) -> SmtpSession:
    if not client.is_connected:
        raise aiosmtplib.SMTPServerDisconnected("Connection lost")
    return (Pipeline if client.supports_extension("pipelining") else Lockstep)(client, timeout)


def _lines(envelope: Envelope) -> bytes:
    return b"%b\r\n%b\r\n%b\r\n" % envelope


def _dot_stuffed(content: bytes) -> bytes:
    start = b"." if content.startswith(b".") else b""
    end = b".\r\n" if content.endswith(b"\r\n") else b"\r\n.\r\n"
    return start + content.replace(b"\n.", b"\n..") + end
