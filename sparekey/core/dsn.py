"""Reading a delivery status notification (RFC 3464): a mail server's report that it could not deliver.

Anyone can mail us one. The time that Python's parser takes grows with the square of a header's length, and
with the number of lines times the depth of the parts, so it is given only a bounded amount of each.
"""

import re
from collections.abc import Iterator
from email.feedparser import BytesFeedParser
from email.message import Message
from email.parser import HeaderParser
from itertools import islice

from sparekey.core.values import Value

MAX_BYTES = 1024 * 1024  # How much of a report is read. What we need precedes the returned mail's body.
MAX_LINES = 5000  # Microsoft's reports, which are long, explain themselves in about a thousand.
MAX_PARTS = 32  # A report that returns a whole mail of ours has about 15.
MAX_HEADER_LENGTH = 2000  # With its continuation lines.
MAX_REASON_LENGTH = 400
DELIVERY_HEADER = "X-Sparekey-Delivery"  # It repeats the Message-ID, which Amazon SES replaces.

_OUR_ID = re.compile(
    rf"^(?:Message-ID|In-Reply-To|References|{DELIVERY_HEADER}):\s*+<?([0-9a-f]{{32}})\b", re.I | re.M
)
_STATUS = re.compile(r"[45]\.[0-9]{1,3}\.[0-9]{1,3}")
_LINK = re.compile(
    r"(?:https?:|www\.)\S*|(?<!\S)\S*/(?:reset|activate)\S*|\b\d{8}\b|[A-Za-z0-9]{20,}", re.IGNORECASE
)


class Bounce(Value, frozen=True, tag="Bounce"):
    """A report that a mail of ours could not be delivered, and why."""

    message_ids: list[str]  # The part before the @ of each id of ours that the report quotes.
    reason: str
    status: str = ""  # The enhanced status code (RFC 3463), which the reason need not repeat.


def read_bounce(data: bytes) -> Bounce | None:
    """Parses a mail as a bounce of one of ours.

    Returns None for anything else, such as a report of a delay or of success, or an automatic reply.
    """
    data = data[:MAX_BYTES]
    try:
        if (failure := _failure(report := _parse(data))) is None:
            return None
        # The raw text too, since the returned mail may lie beyond what was parsed.
        texts = [*map(_as_text, report.walk()), data.decode(errors="replace")]
    except (ValueError, TypeError):  # How Python's parser fails on a malformed parameter (RFC 2231).
        return None
    if not (ids := list(dict.fromkeys(each.lower() for each in _OUR_ID.findall("\n".join(texts))))):
        return None
    reason, status = failure
    printable = "".join(letter if letter.isprintable() else " " for letter in reason)
    return Bounce(ids[:20], _LINK.sub("***", " ".join(printable.split()))[:MAX_REASON_LENGTH], status)


class _Part(Message):
    """A MIME part whose headers are cut to MAX_HEADER_LENGTH as they are parsed."""

    def set_raw(self, name: str, value: str) -> None:
        super().set_raw(name, value[:MAX_HEADER_LENGTH])


def _parse(data: bytes) -> Message:
    """Parses the start of a mail, up to MAX_LINES or MAX_PARTS."""
    parts: list[Message] = []

    def new_part() -> Message:
        parts.append(_Part())
        return parts[-1]

    parser = BytesFeedParser(new_part)
    for line in data.splitlines(keepends=True)[:MAX_LINES]:
        parser.feed(line)
        if len(parts) > MAX_PARTS:
            break
    return parser.close()


def _failure(report: Message) -> tuple[str, str] | None:
    """Returns the reason and the status code of the first recipient that failed, if one has."""
    recipients = [block for block in islice(_status_blocks(report), MAX_PARTS) if block["Action"]]
    for block in recipients:
        if str(block["Action"]).strip().lower().startswith("failed"):
            said = re.sub(r"^\s*[\w-]+\s*;", "", str(block["Diagnostic-Code"] or ""))
            code = _STATUS.search(str(block["Status"]))
            return said.strip() or f"Status {block['Status'] or 'unknown'}", code[0] if code else ""
    if not recipients and report["X-Failed-Recipients"]:  # Exim before RFC 3464, and those that copy it.
        return str(report["Subject"] or "No reason was given."), ""
    return None


def _status_blocks(report: Message) -> Iterator[Message]:
    for part in report.walk():
        if part.get_content_type() in ("message/delivery-status", "message/global-delivery-status"):
            text = "\n\n".join(map(_as_text, part.walk())).replace("\r\n", "\n")
            for block in filter(None, map(str.strip, text.split("\n\n", MAX_LINES))):
                yield HeaderParser(_Part).parsestr(block[: 2 * MAX_HEADER_LENGTH])


def _as_text(part: Message) -> str:
    """Returns a MIME part's own headers and decoded text, without the parts within it."""
    headers = "".join(f"{name}: {text}\n" for name, text in part.items())
    body = part.get_payload(decode=True)
    return f"{headers}\n{body.decode(errors='replace') if isinstance(body, bytes) else ''}"
