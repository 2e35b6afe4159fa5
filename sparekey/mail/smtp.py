"""Sends mail to the relay, and tells the failure of one mail from a failure of the relay."""

import re
import time
from dataclasses import dataclass, field, replace
from functools import cached_property

from sparekey.core.times import Clock
from sparekey.mail import replies
from sparekey.mail.connector import Connector, RelayDown
from sparekey.mail.replies import CLOSING
from sparekey.mail.session import BROKEN, Answer, Envelope, SmtpSession, Step

# Exim takes more mails on a connection, but leaves them in its queue until its next run, often half an
# hour later (smtp_accept_queue_per_connection).
EXIM_MAILS = 10
RETEST_SECONDS = 60  # After this long, a connection may try to go past a limit that was learned.

_EXIM_ACCEPTS = re.compile(r"OK id=\w{6}-\w{6,11}-\w{2,4}\b")


@dataclass(frozen=True)
class Mail:
    """A message that is ready to send, with its envelope sender and recipient.

    Both addresses are as addresses.on_the_wire returns them. The content has CRLF line ends.
    """

    sender: str
    recipient: str
    content: bytes = field(repr=False)  # it holds a link

    @cached_property
    def envelope(self) -> Envelope:
        return _envelope(self)


@dataclass(frozen=True)
class Sent:
    """The outcome of a mail that the relay accepted."""

    reply: str


@dataclass(frozen=True)
class Rejected:
    """The outcome of a mail that the relay refused for good, with a 5xx.

    It is `doubtful` if the reply names no fault of the mailbox, and so may be about our account.
    """

    reply: str
    doubtful: bool = field(default=False, compare=False)
    # Whether the relay accepted another recipient right afterwards, which points to this one as the cause.
    singled_out: bool = field(default=False, compare=False)


@dataclass(frozen=True)
class Deferred:
    """The outcome of a mail to retry: it got a 4xx, or the connection broke when the relay may have had it.

    See Rejected for `doubtful`.
    """

    reply: str
    doubtful: bool = field(default=False, compare=False)


class MailsPerConnection:
    """The number of mails that the relay takes on one connection.

    It comes from the settings, or else is learned from the relay's replies. All connections share it.
    """

    def __init__(self, known: int | None, clock: Clock = time.monotonic) -> None:
        self._known, self._clock = known, clock
        self._learned: int | None = None
        self._most_taken, self._retest_at = 0, 0.0

    def allows(self, count: int) -> bool:
        """Whether a connection that has carried this many may take another."""
        if self._known is not None:
            return count < self._known
        if count == self._learned and self._clock() > self._retest_at:
            self._learned = None
        return self._learned is None or count < self._learned

    def note_accepted(self, session: SmtpSession, reply: str) -> None:
        """Records how many mails the session has carried, and adopts Exim's limit if the relay is Exim."""
        self._most_taken = max(self._most_taken, session.mails)
        if (
            self._known is None
            and session.mails == 1
            and ("Exim" in session.greeting or _EXIM_ACCEPTS.match(reply))
        ):
            self._known = EXIM_MAILS

    def may_explain(self, count: int) -> bool:
        """Whether a refusal after this many mails may be the limit: no connection has got further."""
        return count >= self._most_taken > 0

    def learn(self, count: int) -> None:
        """Takes `count` as the limit, to be tested again after RETEST_SECONDS."""
        self._learned, self._retest_at = count, self._clock() + RETEST_SECONDS


class Connection:
    """A connection to the relay that opens when needed and stays open. One task may use it at a time."""

    def __init__(self, connector: Connector, limit: MailsPerConnection | None = None) -> None:
        self._connector, self._limit = (
            connector,
            limit or MailsPerConnection(connector.relay.mails_per_connection),
        )
        self._session: SmtpSession | None = None

    @property
    def is_open(self) -> bool:
        return self._session is not None

    @property
    def live_session(self) -> SmtpSession | None:
        """The current session, or None if it is closed or the relay is waiting for an announced mail."""
        return self._session if self._session and self._session.can_send(None) else None

    async def reopen(self) -> SmtpSession:
        await self.close()
        self._session = await self._connector.connect()
        return self._session

    async def send(self, mail: Mail, following: Mail | None = None) -> Sent | Rejected | Deferred:
        """Sends a mail and returns its outcome. Raises RelayDown if the fault is the relay's.

        The envelope of `following` may be pipelined with it, so the caller must send that mail next, or
        close the connection.
        """
        try:
            outcome = self._outcome(answer := await self._try(mail, following), mail)
            if isinstance(outcome, Rejected) and outcome.doubtful and answer.step is Step.RCPT:
                return replace(outcome, singled_out=await self._takes_another(mail))
            return outcome
        except RelayDown as down:
            if down.crowded or not down.temporary:  # Signing in again for each throttled mail would not help.
                self._drop()
            raise
        except BaseException:
            self._drop()
            raise

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            await session.close()

    async def _try(self, mail: Mail, following: Mail | None) -> Answer:
        """Sends on the open connection, or on a new one if that is stale or has met the relay's limit."""
        limit_met_at, session = None, self._session
        if session and session.can_send(mail.envelope) and self._limit.allows(session.mails):
            carried, answer = session.mails, await self._exchange(session, mail, following)
            if answer.good or replies.names_mailbox_fault(answer):
                return answer
            if 400 <= answer.code < 600 and self._limit.may_explain(carried):
                limit_met_at = carried
            elif not _is_stale(answer):
                return answer
        answer = await self._exchange(await self.reopen(), mail, following)
        if answer.good and limit_met_at:
            self._limit.learn(limit_met_at)
        return answer

    async def _takes_another(self, refused: Mail) -> bool:
        """Whether the relay still accepts the last recipient that it took.

        If it refuses that one too, the fault is ours and not the recipient's.
        """
        session, other = self._session, self._connector.last_accepted
        if not (session and other) or other == refused.envelope:
            return False
        return await session.takes(other)

    async def _exchange(self, session: SmtpSession, mail: Mail, following: Mail | None) -> Answer:
        if _needs_utf8(mail) and not session.offers_utf8:
            step, whose = (Step.RCPT, "recipient") if mail.sender.isascii() else (Step.MAIL, "sender")
            return Answer(step, 553, f"5.6.7 The {whose}'s address needs SMTPUTF8, which the relay lacks")
        goes_next = following and (session.offers_utf8 or not _needs_utf8(following))
        announced = (
            following.envelope if following and goes_next and self._limit.allows(session.mails + 1) else None
        )
        start = time.monotonic()
        answer = await session.exchange(mail.envelope, mail.content, announced)
        if answer.good:
            self._connector.exchange_seconds = time.monotonic() - start
            self._limit.note_accepted(session, answer.text)
            self._connector.last_accepted = mail.envelope
        return answer

    def _outcome(self, answer: Answer, mail: Mail) -> Sent | Rejected | Deferred:
        reply = replies.one_line(answer.text if answer.code == BROKEN else f"{answer.code} {answer.text}")
        if answer.good:
            return Sent(reply)
        if answer.code == CLOSING or answer.code < 400:
            self._drop()
        if replies.blames_relay(answer):
            if answer.step is Step.MAIL and answer.code >= 500:
                reply = f"it refused the sender {mail.sender}: {reply}"
            cause = f"Cannot send through {self._connector.relay}: {reply}"
            raise RelayDown(cause, replies.is_crowded(answer), temporary=400 <= answer.code < 500)
        doubtful = answer.code >= 400 and not replies.names_mailbox_fault(answer)
        return (Rejected if 500 <= answer.code < 600 else Deferred)(reply, doubtful)

    def _drop(self) -> None:
        session, self._session = self._session, None
        if session:
            session.drop()


def _is_stale(answer: Answer) -> bool:
    """Whether a new connection should do better: the old one was dropped, or its sign-in has lapsed."""
    if answer.code in (BROKEN, CLOSING):
        return answer.step is not Step.CONTENT
    return answer.code >= 500 and replies.blames_relay(answer)


def _needs_utf8(mail: Mail) -> bool:
    return not (mail.sender.isascii() and mail.recipient.isascii())


def _envelope(mail: Mail) -> Envelope:
    both = mail.sender + mail.recipient
    if "\r" in both or "\n" in both:
        raise ValueError("An address holds a line break. Pass it through addresses.on_the_wire.")
    options = " SMTPUTF8" if _needs_utf8(mail) else ""
    return f"MAIL FROM:<{mail.sender}>{options}".encode(), f"RCPT TO:<{mail.recipient}>".encode(), b"DATA"
