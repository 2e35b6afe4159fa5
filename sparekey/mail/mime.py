"""Builds the MIME message for a rendered mail. The parts that all mails share are encoded only once."""

import base64
import binascii
import email.utils
import re
import textwrap
from functools import lru_cache

from sparekey.core import addresses
from sparekey.core.dsn import DELIVERY_HEADER
from sparekey.core.errors import Problem
from sparekey.mail.dkim import Signer
from sparekey.mail.smtp import Mail
from sparekey.settings.branding import Logo

# RFC 2047 allows a line 76 characters, and the longest header name that gets free text takes 10.
TEXT_WIDTH = 66
ENCODED_WORD_BYTES = 39  # 64 characters, in base64 and with its markers
MAX_KNOWN_LINES = 5000  # several times all our mails in all languages

# Neither quoted-printable nor base64 can hold "=_", so no content can forge a boundary.
_ALTERNATIVE = "=_alternative"
_RELATED = "=_related"

_BREAKS = re.compile(r"[\x00-\x20\x7f-\x9f\u2028\u2029\ud800-\udfff]+")
_ID = re.compile(r"[\w+=-]+(?:\.[\w+=-]+)*", re.ASCII)
_LANGUAGE = re.compile(r"[A-Za-z]{1,8}(?:[-_][A-Za-z0-9]{1,8})*")


class Composer:
    """Builds the messages of one sender, as text and HTML, with an optional logo and DKIM signature.

    The constructor raises Problem for a sender or reply address that it cannot use.
    """

    def __init__(
        self,
        sender: str,
        *,
        reply_to: str | None = None,
        dkim: Signer | None = None,
        logo: Logo | None = None,
    ) -> None:
        self._dkim = dkim
        self._sender, mailbox = _mailbox(sender)
        self._domain = self._sender.rpartition("@")[2]
        self._from = f"From: {mailbox}\r\n"
        if reply_to:
            address, mailbox = _mailbox(reply_to)
            if not address.isascii():
                raise Problem(f"The reply address {address} needs ASCII before the @ to reach every client.")
            self._from += f"Reply-To: {mailbox}\r\n"
        self._before_text, self._before_html, self._end = _frame(logo)
        self._known_lines: dict[str, bytes] = {}

    def expect(self, *texts: str) -> None:
        """Caches the quoted-printable form of each line of these texts, since many mails will share them."""
        known = self._known_lines if len(self._known_lines) < MAX_KNOWN_LINES else {}
        self._known_lines = known | {line: _encoded(line) for text in texts for line in _lines(text)}

    def _body(self, text: str) -> bytes:
        known = self._known_lines
        return b"\r\n".join([known.get(line) or _encoded(line) for line in _lines(text)])

    def compose(
        self,
        *,
        recipient: str,
        subject: str,
        text: str,
        html: str,
        message_id: str,
        date: float,
        language: str,
    ) -> Mail:
        """Returns the message, ready for SMTP. Raises addresses.BadAddress for a bad recipient.

        `message_id` is the part of the Message-ID before the @.
        """
        recipient = addresses.on_the_wire(recipient)
        if not (_ID.fullmatch(message_id) and _LANGUAGE.fullmatch(language)):
            raise ValueError(f"The message id {message_id!r} or language {language!r} cannot be a header.")
        headers = (
            f"{self._from}"
            f"To: {recipient}\r\n"
            f"Subject: {_subject(subject)}\r\n"
            f"Date: {_date(int(date))}\r\n"
            f"Message-ID: <{message_id}@{self._domain}>\r\n"
            f"{DELIVERY_HEADER}: {message_id}\r\n"
            f"Content-Language: {language.replace('_', '-')}\r\n"
        )
        content = b"".join(
            (
                headers.encode(),
                self._before_text,
                self._body(text),
                self._before_html,
                self._body(html),
                self._end,
            )
        )
        return Mail(self._sender, recipient, self._dkim.signed(content) if self._dkim else content)


def _frame(logo: Logo | None) -> tuple[bytes, bytes, bytes]:
    """Returns the MIME headers and boundaries that go before the text, before the HTML, and at the end."""
    part = "Content-Type: text/{}; charset=utf-8\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n"
    before_text = (
        "Auto-Submitted: auto-generated\r\n"
        "X-Auto-Response-Suppress: All\r\n"
        "MIME-Version: 1.0\r\n"
        f'Content-Type: multipart/alternative; boundary="{_ALTERNATIVE}"\r\n'
        f"\r\n--{_ALTERNATIVE}\r\n{part.format('plain')}"
    )
    before_html = part.format("html")
    end = f"\r\n--{_ALTERNATIVE}--\r\n"
    if logo is not None:
        before_html = (
            f'Content-Type: multipart/related; type="text/html"; boundary="{_RELATED}"\r\n'
            f"\r\n--{_RELATED}\r\n{before_html}"
        )
        end = f"\r\n--{_RELATED}\r\n{_logo_part(logo)}--{_RELATED}--\r\n{end}"
    return before_text.encode(), f"\r\n--{_ALTERNATIVE}\r\n{before_html}".encode(), end.encode()


def _logo_part(logo: Logo) -> str:
    kind = logo.media_type.removeprefix("image/")
    return (
        f"Content-Type: image/{kind}\r\n"
        "Content-Transfer-Encoding: base64\r\n"
        "Content-ID: <logo>\r\n"
        f'Content-Disposition: inline; filename="logo.{kind}"\r\n\r\n'
    ) + base64.encodebytes(logo.data).decode().replace("\n", "\r\n")


def _lines(text: str) -> list[str]:
    if "\r" in text:  # binascii would let a bare CR through
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.split("\n")


def _encoded(line: str) -> bytes:
    return binascii.b2a_qp(line.encode(errors="replace")).replace(b"\n", b"\r\n")


def _mailbox(text: str) -> tuple[str, str]:
    """Parses `Name <address>`, and returns the bare address and the encoded header value."""
    name, address = addresses.split_mailbox(text)
    try:
        address = addresses.on_the_wire(address)
    except addresses.BadAddress as error:
        raise Problem(f"{text!r} is not like 'Name <name@example.com>': {error}") from None
    if not (name := _one_line(name)):
        return address, address
    quoted = f'"{email.utils.quote(name)}"'
    phrase = quoted if _is_literal(name) and len(quoted) <= TEXT_WIDTH else _encoded_words(name)
    space = " " if len(f"{phrase} <{address}>") <= TEXT_WIDTH else "\r\n "
    return address, f"{phrase}{space}<{address}>"


@lru_cache(maxsize=256)  # a few mails in a few languages
def _subject(text: str) -> str:
    text = _one_line(text)
    lines = textwrap.wrap(text, TEXT_WIDTH, break_long_words=False, break_on_hyphens=False)
    if _is_literal(text) and all(len(line) <= TEXT_WIDTH for line in lines):
        return "\r\n ".join(lines)
    return _encoded_words(text)


@lru_cache(maxsize=16)  # a batch spans a few seconds
def _date(second: int) -> str:
    return email.utils.formatdate(second, usegmt=True).replace("GMT", "+0000")


def _one_line(text: str) -> str:
    return _BREAKS.sub(" ", text).strip(" ")


def _is_literal(text: str) -> bool:
    """Whether the text can go in a header unencoded: it is ASCII, and nothing looks like an encoded word."""
    return text.isascii() and "=?" not in text


def _encoded_words(text: str) -> str:
    """Returns the text as RFC 2047 encoded words, one to a line."""
    words = [b""]
    for character in map(str.encode, text):  # no word may end inside a character
        if len(words[-1]) + len(character) > ENCODED_WORD_BYTES:
            words.append(b"")
        words[-1] += character
    return "\r\n ".join(f"=?utf-8?b?{base64.b64encode(word).decode()}?=" for word in words)
