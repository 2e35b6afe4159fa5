"""Reads delivery reports from an IMAP mailbox. It only reads, so people may use that mailbox too."""

import asyncio
import imaplib
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, ClassVar

import msgspec

from sparekey.core import dsn
from sparekey.core.errors import Unavailable
from sparekey.core.times import DAY
from sparekey.core.values import Origin
from sparekey.flows.bounces import record_bounce
from sparekey.mail.oauth import AccessTokens
from sparekey.services import Services
from sparekey.settings import Settings
from sparekey.settings.relay import Tls

BATCH = 50
FIRST_READ_SECONDS = 7 * DAY  # How far back a mailbox is read the first time.
MAX_WAIT_SECONDS = 600  # After failures, so that a wrong password does not get the mailbox locked.


class ImapCursor(msgspec.Struct):
    """The last message that was read from the bounce mailbox."""

    stored_as: ClassVar[str] = "ImapCursor"

    mailbox: str = ""  # With its UIDVALIDITY, which changes when its UIDs start anew.
    uid: int = 0


class Imap:
    """A read-only connection to the bounce mailbox. A failure closes it, and raises Unavailable."""

    def __init__(self, settings: Settings) -> None:
        assert settings.bounce_mailbox
        self._mailbox, self._timeout = settings.bounce_mailbox, settings.smtp_timeout_seconds
        self._tls = ssl.create_default_context()
        if settings.smtp_ca_file:
            self._tls.load_verify_locations(settings.smtp_ca_file)
        oauth = settings.relay and settings.relay.oauth
        self._tokens = AccessTokens(oauth, self._tls, self._timeout) if oauth else None
        self._token = ""  # The access token that the connection has signed in with.
        self._client: Any = None

    def examine(self) -> str:
        """Signs in if need be, and opens the folder read-only. Returns its name with its UIDVALIDITY."""
        box = self._mailbox
        with self._guarded():
            self._client = self._client or self._signed_in()
            _ok(self._client.select(_quoted(box.folder), readonly=True))
            return f"{box.username} {box.host} {box.folder} {self._client.response('UIDVALIDITY')[1]}"

    def uids_after(self, uid: int) -> list[int]:
        """Returns the UIDs above this one, in order. For 0, it returns those of the last week."""
        since = imaplib.Time2Internaldate(time.time() - FIRST_READ_SECONDS).strip('" ').split()[0]
        with self._guarded():
            found = _ok(self._client.uid("SEARCH", *(("UID", f"{uid + 1}:*") if uid else ("SINCE", since))))
            return sorted(each for each in map(int, (found[0] or b"").split()) if each > uid)

    def fetch(self, uid: int) -> bytes:
        """Returns the start of a message, up to `dsn.MAX_BYTES`, without marking it as seen."""
        with self._guarded():
            parts = _ok(self._client.uid("FETCH", str(uid), f"(BODY.PEEK[]<0.{dsn.MAX_BYTES}>)"))
        return next((part[1] for part in parts if isinstance(part, tuple)), b"")

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(OSError):
                client.shutdown()

    def _signed_in(self) -> imaplib.IMAP4:
        box = self._mailbox
        if box.tls is Tls.IMPLICIT:
            self._client = imaplib.IMAP4_SSL(box.host, box.port, ssl_context=self._tls, timeout=self._timeout)
        else:
            self._client = imaplib.IMAP4(box.host, box.port, self._timeout)
        client: imaplib.IMAP4 = self._client
        if box.tls is Tls.STARTTLS:
            client.starttls(self._tls)
        if box.password is None and self._tokens:
            self._token = asyncio.run(self._tokens.get())
            responses = iter([f"user={box.username}\1auth=Bearer {self._token}\1\1".encode()])
            client.authenticate("XOAUTH2", lambda _: next(responses, b""))
        elif f"{box.username}{box.password}".isascii():
            client.login(_quoted(box.username), box.password or "")
        else:
            client.authenticate("PLAIN", lambda _: f"\0{box.username}\0{box.password}".encode())
        return client

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, imaplib.IMAP4.error, Unavailable) as error:
            self.close()
            # Not only at sign-in: Microsoft takes a token that lacks the mailbox, and refuses what follows.
            if self._tokens and isinstance(error, imaplib.IMAP4.error):
                self._tokens.discard(self._token)
            said = (
                error.args[0].decode(errors="replace")
                if error.args and isinstance(error.args[0], bytes)
                else error
            )
            raise Unavailable(
                f"Cannot read bounces at {self._mailbox.host}:{self._mailbox.port}: {said}"
            ) from None


class BounceReader:
    """Records the bounces that arrive in the mailbox.

    Every worker has one. They share the cursor, and a report that two of them read counts once.
    """

    def __init__(self, services: Services) -> None:
        self._services, self._imap = services, Imap(services.settings)
        self._wait = self._retry_at = 0.0

    def read_new(self) -> bool:
        """Reads a batch of new messages and records their bounces. Returns whether there may be more."""
        if time.monotonic() < self._retry_at:
            return False
        try:
            return self._read_batch()
        except Exception:  # While no bounce is read, jobs count bounced mail as sent.
            self._services.metrics.add("bounce_reads_failed")
            raise

    def _read_batch(self) -> bool:
        self._wait = min(2 * self._wait or 5, MAX_WAIT_SECONDS)
        self._retry_at = time.monotonic() + self._wait
        mailbox, cursor = self._imap.examine(), self._services.shared.get(ImapCursor)
        self._wait = self._retry_at = 0
        uids = self._imap.uids_after(cursor.uid if cursor.mailbox == mailbox else 0)
        for uid in uids[:BATCH]:
            if bounce := dsn.read_bounce(self._imap.fetch(uid)):
                record_bounce(self._services, Origin(f"imap-{uid}", "sparekey"), bounce)
        if uids:
            with self._services.shared.changing(ImapCursor) as cursor:
                cursor.mailbox, cursor.uid = mailbox, uids[:BATCH][-1]
        return len(uids) > BATCH


def _ok(answer: tuple[str, list[Any]]) -> list[Any]:
    if answer[0] != "OK":
        raise imaplib.IMAP4.error(answer[1][0])
    return answer[1]


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
