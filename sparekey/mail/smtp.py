"""Hands mail to the relay, and tells a mail that failed from a relay that did."""

import re
import ssl
from dataclasses import dataclass, field
from functools import cached_property

import aiosmtplib

from sparekey.core.errors import Unavailable
from sparekey.mail.oauth import AccessTokens
from sparekey.mail.session import BROKEN, Answer, Envelope, SmtpSession, Step
from sparekey.settings.relay import Relay, Tls

MAX_REPLY_LENGTH = 500  # a reply is stored with its delivery and shown in reports
CLOSING = 421  # the relay hangs up, most often because it has too many connections or too much mail
SIGN_IN_CODES = {432, 530, 534, 535, 538}  # RFC 4954

# Relays hold back many complaints about us until RCPT or the content, and use the codes of a refused
# recipient for them. Only the enhanced status (RFC 3463) or the wording tells the two apart.
_ABOUT_MAILBOX = re.compile(r"(?:[45]\.1\.[1-46]|[45]\.2\.[1-3]|4\.2\.0)\b")  # 4.2.0 is greylisting.
_ABOUT_US = re.compile(
    r"""
      ^[45]\.(?: 1\.[78] | 7\.(?:8|9|57|60|64) | 4\.5 )\b
    | relay(?:ing)?\ (?:access\ )?(?:is\ )?(?:denied|prohibited|disallowed|not\ (?:permitted|allowed))
    | (?:unable\ to|not\ (?:permitted|allowed)\ to|do\ not|don't|cannot)\ relay | rcpthosts
    | authentication\ (?:is\ )?required | not\ authenticated | (?:must|please)\ authenticate
    | must\ issue\ a\ starttls
    | (?:sender(?:\ address)?|client\ host|helo\ command)\ (?:rejected|refused) | client\ host\ \S+\ blocked
    | sender\ verify\ failed | verified\ sender | send\ ?as\ ?denied
    | (?:daily|sending)\ (?:\w+\ )?(?:quota|limit)
    """,
    re.IGNORECASE | re.VERBOSE,
)
_UNPRINTABLE = re.compile(r"[\s\x00-\x1f\x7f-\x9f\ud800-\udfff]+")


@dataclass(frozen=True)
class Mail:
    """Both addresses are as addresses.on_the_wire gives them. The content has CRLF lines."""

    sender: str
    recipient: str
    content: bytes = field(repr=False)  # it holds a link

    @cached_property
    def envelope(self) -> Envelope:
        return _envelope(self)


@dataclass(frozen=True)
class Sent:
    reply: str


@dataclass(frozen=True)
class Rejected:
    """This mail will never be taken."""

    reply: str


@dataclass(frozen=True)
class Deferred:
    """This mail may be taken later. If the connection broke, it may have been taken already."""

    reply: str


class RelayDown(Exception):
    """The relay is down or misconfigured, which is no fault of any mail."""

    def __init__(self, cause: str, crowded: bool = False) -> None:
        super().__init__(_one_line(cause))
        self.crowded = crowded


class Connector:
    """What all connections to a relay share."""

    def __init__(self, relay: Relay) -> None:
        self.relay = relay

    def connection(self) -> "Connection":
        return Connection(self)

    async def check(self) -> None:
        """Connects, signs in and quits, or raises RelayDown."""
        await (await self.connect()).close()

    async def connect(self) -> SmtpSession:
        try:
            try:
                return await self._handshake()
            except aiosmtplib.SMTPAuthenticationError as refusal:
                if self._tokens is None or refusal.code == CLOSING:
                    raise
            return await self._handshake()  # with a new token, as the refused one was discarded
        except (OSError, aiosmtplib.SMTPException, Unavailable) as error:
            crowded = isinstance(error, aiosmtplib.SMTPResponseException) and error.code == CLOSING
            raise RelayDown(f"Cannot send through {self.relay}: {_cause(error)}", crowded) from None

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        return self.relay.tls_context()

    @cached_property
    def _tokens(self) -> AccessTokens | None:
        return AccessTokens(self.relay.oauth, self._tls, self.relay.timeout) if self.relay.oauth else None

    async def _handshake(self) -> SmtpSession:
        relay = self.relay
        client = aiosmtplib.SMTP(
            hostname=relay.host,
            port=relay.port,
            local_hostname=relay.helo_name,
            timeout=relay.timeout,
            use_tls=relay.tls is Tls.IMPLICIT,
            start_tls=relay.tls is Tls.STARTTLS,
            tls_context=None if relay.tls is Tls.OFF else self._tls,
        )
        try:
            await client.connect()
            try:
                await client.ehlo()
            except aiosmtplib.SMTPHeloError as refusal:
                if refusal.code < 500:
                    raise
                await client.helo()
            if relay.username:
                await self._sign_in(client, relay.username)
            return SmtpSession(client, relay.timeout)
        except BaseException:
            client.close()
            raise

    async def _sign_in(self, client: aiosmtplib.SMTP, username: str) -> None:
        # SMTP.login() tries a wrong password with every mechanism, which hastens a lock-out.
        offered, password = client.server_auth_methods, self.relay.password
        if self._tokens and "xoauth2" in offered:
            token = await self._tokens.get()
            try:
                await client.auth_xoauth2(username, token)
            except aiosmtplib.SMTPAuthenticationError as refusal:
                if refusal.code != CLOSING:
                    self._tokens.discard(token)
                raise
        elif password and "plain" in offered:
            await client.auth_plain(username, password)
        elif password and "login" in offered:
            await client.auth_login(username, password)
        else:
            wanted = "XOAUTH2" if self._tokens else "PLAIN or LOGIN"
            raise Unavailable(f"it offers no AUTH {wanted}, which some relays do only over TLS")


class Connection:
    """Connects when needed and stays connected. For one task at a time."""

    def __init__(self, connector: Connector) -> None:
        self._connector = connector
        self._session: SmtpSession | None = None

    @property
    def is_open(self) -> bool:
        return self._session is not None

    async def send(self, mail: Mail, following: Mail | None = None) -> Sent | Rejected | Deferred:
        """Raises RelayDown. After naming `following`, the caller must send that next, or close."""
        try:
            if self._session and self._session.can_send(mail.envelope):
                answer = await self._exchange(self._session, mail, following)
                if not _needs_new_connection(answer, mail):
                    return self._outcome(answer, mail)
            self._drop()
            self._session = await self._connector.connect()
            return self._outcome(await self._exchange(self._session, mail, following), mail)
        except BaseException:
            self._drop()
            raise

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            await session.close()

    async def _exchange(self, session: SmtpSession, mail: Mail, following: Mail | None) -> Answer:
        if _needs_utf8(mail) and not session.offers_utf8:
            step, whose = (Step.RCPT, "recipient") if mail.sender.isascii() else (Step.MAIL, "sender")
            return Answer(step, 553, f"5.6.7 The {whose}'s address needs SMTPUTF8, which the relay lacks")
        announce = following and (session.offers_utf8 or not _needs_utf8(following))
        next_envelope = following.envelope if following and announce else None
        return await session.exchange(mail.envelope, mail.content, next_envelope)

    def _outcome(self, answer: Answer, mail: Mail) -> Sent | Rejected | Deferred:
        reply = _one_line(answer.text if answer.code == BROKEN else f"{answer.code} {answer.text}")
        if answer.good:
            return Sent(reply)
        if _blames_relay(answer, mail):
            if answer.step is Step.MAIL and answer.code not in (BROKEN, CLOSING):
                reply = f"it refused the sender {mail.sender}: {reply}"
            raise RelayDown(f"Cannot send through {self._connector.relay}: {reply}", answer.code == CLOSING)
        if answer.code == CLOSING or answer.code < 400:
            self._drop()
        return Rejected(reply) if 500 <= answer.code < 600 else Deferred(reply)

    def _drop(self) -> None:
        session, self._session = self._session, None
        if session:
            session.drop()


def _blames_relay(answer: Answer, mail: Mail) -> bool:
    if answer.step is Step.MAIL or answer.code in SIGN_IN_CODES:
        return True
    if answer.code == CLOSING or answer.code < 400:
        # Once the content is out it may be the cause, and one such mail must not stop all others.
        return answer.step is not Step.CONTENT
    if _ABOUT_MAILBOX.match(answer.text):
        return False
    # Relays quote the recipient, whose spelling must not be able to pause all mail.
    wording = re.sub(re.escape(mail.recipient), "", answer.text, flags=re.IGNORECASE)
    return _ABOUT_US.search(wording) is not None


def _needs_new_connection(answer: Answer, mail: Mail) -> bool:
    """Whether a new connection might do better: after a drop, a lapsed sign-in or a message limit."""
    if answer.good:
        return False
    if _blames_relay(answer, mail):
        return True
    return answer.step is not Step.CONTENT and answer.code < 500 and not _ABOUT_MAILBOX.match(answer.text)


def _needs_utf8(mail: Mail) -> bool:
    return not (mail.sender.isascii() and mail.recipient.isascii())


def _envelope(mail: Mail) -> Envelope:
    both = mail.sender + mail.recipient
    if "\r" in both or "\n" in both:
        raise ValueError("An address holds a line break. Pass it through addresses.on_the_wire.")
    options = " SMTPUTF8" if _needs_utf8(mail) else ""
    return f"MAIL FROM:<{mail.sender}>{options}".encode(), f"RCPT TO:<{mail.recipient}>".encode(), b"DATA"


def _cause(error: BaseException) -> str:
    # aiosmtplib wraps a TLS fault on smtps://, and lets it through as it is after STARTTLS.
    for fault in (error, error.__cause__):
        if isinstance(fault, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({fault.verify_message}). Check the host or set a CA file"
        if isinstance(fault, ssl.SSLError):
            return f"TLS failed ({fault.reason}). Port 465 takes smtps://, and 587 takes smtp://"
    if isinstance(error, aiosmtplib.SMTPAuthenticationError):
        return f"it refused the credentials: {error.code} {error.message}"
    if isinstance(error, aiosmtplib.SMTPResponseException):
        return f"it answered {error.code} {error.message}" if error.code > 0 else error.message
    return str(error) or type(error).__name__


def _one_line(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text).strip()[:MAX_REPLY_LENGTH]
