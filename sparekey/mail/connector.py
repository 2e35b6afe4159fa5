"""Opens SMTP connections to the relay and signs in on them."""

import asyncio
import ssl
import time
from functools import cached_property

import aiosmtplib
from aiosmtplib.auth import auth_plain_encode, auth_xoauth2_encode

from sparekey.core.errors import Unavailable
from sparekey.mail.oauth import AccessTokens
from sparekey.mail.replies import CLOSING, one_line
from sparekey.mail.session import Envelope, SmtpSession
from sparekey.settings.relay import Relay, Tls

MAX_COMMAND_BYTES = 512  # RFC 4954: a longer response must follow a 334.
WRONG_CREDENTIALS = 535
# Providers lock an account that keeps sending a wrong password. The wait triples at each refusal.
FIRST_SIGN_IN_WAIT_SECONDS, MAX_SIGN_IN_WAIT_SECONDS = 5, 600


class RelayDown(Exception):
    """The relay is down, misconfigured or throttling us, which is no fault of any mail."""

    def __init__(self, cause: str, crowded: bool = False, temporary: bool = False) -> None:
        super().__init__(one_line(cause))
        self.crowded = crowded  # Fewer connections may do better.
        self.temporary = temporary  # It answered a mail with 4xx, so a lower rate may do better.


class Connector:
    """Opens connections to one relay, and holds the state that they share, such as the sign-in backoff."""

    def __init__(self, relay: Relay) -> None:
        self.relay = relay
        self.last_accepted: Envelope | None = None
        self.has_failed = False  # Whether the last attempt to connect failed.
        self.exchange_seconds = 0.0  # How long the relay took to accept the last mail.
        self._mechanisms = ["plain", "login"]
        self._unproven, self._one_sign_in = bool(relay.password), asyncio.Lock()
        self._refusal, self._wait, self._refused_until = "", 0, 0.0

    async def check(self) -> None:
        """Connects, signs in and quits, or raises RelayDown."""
        await (await self.connect()).close()

    async def connect(self) -> SmtpSession:
        """Returns a new session, signed in if the relay has credentials, or raises RelayDown.

        Until the relay has accepted the password, only one connection tries it at a time. After a refusal,
        calls fail at once until the backoff has passed.
        """
        if self._unproven:
            async with self._one_sign_in:
                if time.monotonic() < self._refused_until:
                    raise RelayDown(self._refusal)
                if self._unproven:
                    return await self._connect()
        return await self._connect()

    async def _connect(self) -> SmtpSession:
        try:
            try:
                return await self._handshake()
            except aiosmtplib.SMTPAuthenticationError as refusal:
                if self._tokens is None or refusal.code == CLOSING:
                    raise
            return await self._handshake()  # With a new token, as the refused one was discarded.
        except (OSError, aiosmtplib.SMTPException, Unavailable) as error:
            self.has_failed = True
            code = error.code if isinstance(error, aiosmtplib.SMTPResponseException) else 0
            cause = f"Cannot send through {self.relay}: {self._cause(error)}"
            if isinstance(error, aiosmtplib.SMTPAuthenticationError) and code >= 500 and self.relay.password:
                self._wait = min(3 * self._wait or FIRST_SIGN_IN_WAIT_SECONDS, MAX_SIGN_IN_WAIT_SECONDS)
                self._unproven, self._refusal, self._refused_until = (
                    True,
                    cause,
                    time.monotonic() + self._wait,
                )
            raise RelayDown(cause, crowded=400 <= code < 500) from None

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
            greeting = await client.connect()
            try:
                await client.ehlo()
            except aiosmtplib.SMTPHeloError as refusal:
                if refusal.code < 500:
                    raise
                await client.helo()
            if relay.username:
                await self._sign_in(client, relay.username)
            self._unproven, self._wait, self.has_failed = False, 0, False
            return SmtpSession(client, relay.timeout, greeting.message)
        except BaseException:
            client.close()
            raise

    async def _sign_in(self, client: aiosmtplib.SMTP, username: str) -> None:
        """Authenticates with XOAUTH2, PLAIN or LOGIN.

        It avoids aiosmtplib's SMTP.login(), which tries a wrong password with every mechanism.
        """
        if self._tokens and "xoauth2" in client.server_auth_methods:
            token = await self._tokens.get()
            try:
                return await _authenticate(client, b"XOAUTH2", auth_xoauth2_encode(username, token))
            except aiosmtplib.SMTPAuthenticationError as refusal:
                if refusal.code != CLOSING:
                    self._tokens.discard(token)
                raise
        offered = [name for name in self._mechanisms if name in client.server_auth_methods]
        if not (offered and (password := self.relay.password)):
            wanted = "XOAUTH2" if self._tokens else "PLAIN or LOGIN"
            raise Unavailable(f"it offers no AUTH {wanted}, which some relays do only over TLS")
        if offered[0] == "plain":
            try:
                return await _authenticate(client, b"PLAIN", auth_plain_encode(username, password))
            except aiosmtplib.SMTPAuthenticationError as refusal:
                if refusal.code < 500 or refusal.code == WRONG_CREDENTIALS or "login" not in offered:
                    raise
            self._mechanisms = ["login", "plain"]  # Some relays offer PLAIN and do not take it.
        await client.auth_login(username, password)
        return None

    def _cause(self, error: BaseException) -> str:
        """Returns why connecting failed, in words for the operator, with the likely fix if there is one."""
        # aiosmtplib wraps a TLS fault on smtps://, and lets it through as it is after STARTTLS.
        for fault in (error, error.__cause__):
            if isinstance(fault, ssl.SSLCertVerificationError):
                advice = "Check the host or set a CA file"
                return f"its certificate is not trusted ({fault.verify_message}). {advice}"
            if isinstance(fault, ssl.SSLError):
                return (
                    f"TLS failed ({fault.reason}). If this port starts in the clear, as 587 does, use smtp://"
                )
        if isinstance(error, aiosmtplib.SMTPAuthenticationError):
            return f"it refused the credentials: {error.code} {error.message}"
        if isinstance(error, aiosmtplib.SMTPResponseException):
            return f"it answered {error.code} {error.message}" if error.code > 0 else error.message
        connected = isinstance(
            error.__cause__, aiosmtplib.SMTPReadTimeoutError | aiosmtplib.SMTPServerDisconnected
        )
        if (
            isinstance(error, aiosmtplib.SMTPConnectError)
            and connected
            and self.relay.tls is not Tls.IMPLICIT
        ):
            return "it sent no greeting. If this port speaks TLS from the start, as 465 does, use smtps://"
        if isinstance(error, aiosmtplib.SMTPConnectError) and self.relay.tls is Tls.IMPLICIT:
            return f"{error}. If this port starts in the clear, as 587 does, use smtp://"
        return str(error) or type(error).__name__


async def _authenticate(client: aiosmtplib.SMTP, mechanism: bytes, response: bytes) -> None:
    """Runs one AUTH exchange, and raises SMTPAuthenticationError unless it succeeds."""
    fits = len(b"AUTH %b %b\r\n" % (mechanism, response)) <= MAX_COMMAND_BYTES
    reply = await client.execute_command(b"AUTH", mechanism, *[response] * fits)
    if reply.code == 334 and not (fits and reply.message):
        reply = await client.execute_command(response)
    if reply.code == 334:  # XOAUTH2 gives its reason as a challenge, and then waits for an empty line.
        reply = await client.execute_command(b"")
    if reply.code != 235:
        raise aiosmtplib.SMTPAuthenticationError(reply.code, reply.message)
