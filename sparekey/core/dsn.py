"""Reading a delivery status notification (RFC 3464): a mail server's report that it could not deliver."""

import email
import re
from collections.abc import Iterator
from email.message import Message

from sparekey.core.values import Value

MAX_BYTES = 1024 * 1024  # How much of a report is read. What we need precedes the returned mail's body.
MAX_REASON_LENGTH = 400
DELIVERY_HEADER = "X-Sparekey-Delivery"  # It repeats the Message-ID, which Amazon SES replaces.

_OUR_ID = re.compile(
    rf"^(?:Message-ID|In-Reply-To|References|{DELIVERY_HEADER}):\s*<?([0-9a-f]{{32}})\b", re.I | re.M
)
_LINK = re.compile(
    r"(?:https?:|www\.)\S*|\S*/(?:reset|activate)\S*|\b\d{8}\b|[A-Za-z0-9]{20,}", re.IGNORECASE
)


class Bounce(Value, frozen=True, tag="Bounce"):
    """A report that a mail of ours could not be delivered, and why."""

    message_ids: list[str]  # The part before the @ of each id of ours that the report quotes.
    reason: str


def read_bounce(data: bytes) -> Bounce | None:
    """Parses a mail as a bounce of one of ours.

    Returns None for anything else, such as a report of a delay or of success, or an automatic reply.
    """
    try:
        report = email.message_from_bytes(data[:MAX_BYTES])
        reason, ids = _reason(report), _OUR_ID.findall("\n".join(_texts(report)))
    except RecursionError:
        return None
    if reason is None or not ids:
        return None
    printable = "".join(letter if letter.isprintable() else " " for letter in reason)
    return Bounce(
        [each.lower() for each in ids[:20]], _LINK.sub("***", " ".join(printable.split()))[:MAX_REASON_LENGTH]
    )


def _reason(report: Message) -> str | None:
    recipients = [block for block in _status_blocks(report) if block["Action"]]
    for block in recipients:
        if str(block["Action"]).strip().lower().startswith("failed"):
            said = re.sub(r"^\s*[\w-]+\s*;", "", str(block["Diagnostic-Code"] or ""))
            return said.strip() or f"Status {block['Status'] or 'unknown'}"
    if not recipients and report["X-Failed-Recipients"]:  # Exim before RFC 3464, and those that copy it.
        return str(report["Subject"] or "No reason was given.")
    return None


def _status_blocks(report: Message) -> Iterator[Message]:
    for part in report.walk():
        if part.get_content_type() in ("message/delivery-status", "message/global-delivery-status"):
            text = "\n\n".join(map(_as_text, part.walk())).replace("\r\n", "\n")
            yield from (email.message_from_string(block.strip()) for block in text.split("\n\n"))


def _texts(report: Message) -> Iterator[str]:
    return map(_as_text, report.walk())


def _as_text(part: Message) -> str:
    """Returns a MIME part's own headers and decoded text, without the parts within it."""
    headers = "".join(f"{name}: {text}\n" for name, text in part.items())
    body = part.get_payload(decode=True)
    return f"{headers}\n{body.decode(errors='replace') if isinstance(body, bytes) else ''}"
