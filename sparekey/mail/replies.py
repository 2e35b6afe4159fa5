"""Classifies a relay's refusal by its SMTP reply code and its wording.

Relays use the same codes for a bad recipient as for a client that they distrust or throttle, and every
provider has words of its own. So these patterns settle only the plain cases. The sender judges the
rest by what happens to other mail: see `sparekey.delivery.relay_refusals`.
"""

import re

from sparekey.core.smtp_text import without_addresses
from sparekey.mail.session import Answer, Step

MAX_REPLY_LENGTH = 500  # A reply is stored with its delivery and shown in reports.
CLOSING = 421  # The relay hangs up, most often because it has too many connections or too much mail.
SIGN_IN_CODES = {432, 530, 534, 535, 538}  # RFC 4954


def _wording(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE | re.VERBOSE)


# The enhanced status codes are those of RFC 3463, 7505 and 6531.
_NO_MAILBOX = _wording(r"^(?: [45]\.1\.(?:[1-46]|10) | 4\.2\.[0-3] | 5\.6\.7 )\b")
# After the content, Microsoft 365 uses these codes for the sender's own mailbox.
_MAILBOX_AT_RCPT = _wording(r"^(?: 5\.2\.[1-3] | 5\.4\.1\ recipient )\b")
_MAILBOX_WORDS = _wording(
    r"""
      no\ such\ (?:user|mailbox|recipient|address|person) | (?:unknown|invalid)\ (?:user|mailbox|recipient)\b
    | (?:user|mailbox|recipient|address)\ (?:is\ )?(?:unknown|not\ found|does\ not\ exist)
    | unroute?able\ address | gr[ae]ylist
    """
)
_OUR_ACCOUNT = _wording(r"STOREDRV\.Submission | relay\ limit | sender\ throttled")
_ABOUT_US = _wording(
    r"""
      ^[45]\.(?: 1\.[78] | 1\.90 | 7\.(?:8|9|57|60|64|23[236]) | 4\.5 )\b
    | relay(?:ing)?\ (?:access\ )?(?:is\ )?(?:denied|prohibited|disallowed|not\ (?:permitted|allowed))
    | (?:unable\ to|not\ (?:permitted|allowed)\ to|do\ not|don't|cannot)\ relay | rcpthosts
    | authentication\ (?:is\ )?required | not\ authenticated | (?:must|please)\ authenticate
    | must\ issue\ a\ starttls | sending\ (?:is\ )?(?:paused|suspended) | not\ authorized\ to\ perform
    | (?:sender(?:\ address)?|client\ host|helo\ command)\ (?:rejected|refused) | client\ host\ \S+\ blocked
    | sender\ verify\ failed | verified\ sender | send\ ?as\ ?denied
    | (?:daily|sending)\ (?:\w+\ )?(?:quota|limit)
    """
)
_TOO_FAST = _wording(
    r"throttl | \brate\b | too\ (?:fast|much\ mail|many\ (?:messages|mails|emails)) | slow\ down"
)
_TOO_MANY_CONNECTIONS = _wording(
    r"^4\.3\.2\b | concurrent | simultaneous | too\ many\ (?:connections|sessions)"
)
_UNPRINTABLE = re.compile(r"[\s\x00-\x1f\x7f-\x9f\ud800-\udfff]+")


def one_line(text: str) -> str:
    """Returns the text as one line without control characters, cut to MAX_REPLY_LENGTH."""
    return _UNPRINTABLE.sub(" ", text).strip()[:MAX_REPLY_LENGTH]


def names_mailbox_fault(answer: Answer) -> bool:
    """Whether the refusal is plainly about the recipient, such as an unknown user or a full mailbox."""
    if answer.step is Step.MAIL or _OUR_ACCOUNT.search(text := without_addresses(answer.text)):
        return False
    at_rcpt = answer.step is Step.RCPT and _MAILBOX_AT_RCPT.match(text)
    return bool(
        _NO_MAILBOX.match(text) or at_rcpt or (_MAILBOX_WORDS.search(text) and not _ABOUT_US.search(text))
    )


def blames_relay(answer: Answer) -> bool:
    """Whether the failure lies with the relay or our account there, so that any mail would meet it."""
    if answer.step is Step.MAIL or answer.code in SIGN_IN_CODES or is_crowded(answer):
        return True
    if answer.code == CLOSING or answer.code < 400:
        # Once the content is out it may be the cause, and one such mail must not stop all others.
        return answer.step is not Step.CONTENT
    text = without_addresses(answer.text)
    too_fast = answer.code < 500 and _TOO_FAST.search(text)
    return bool(_ABOUT_US.search(text) or _OUR_ACCOUNT.search(text) or too_fast) and not names_mailbox_fault(
        answer
    )


def is_crowded(answer: Answer) -> bool:
    """Whether the reply suggests that we have too many connections open to the relay."""
    if answer.code == CLOSING and answer.step is not Step.CONTENT:
        return True
    return (
        400 <= answer.code < 500 and _TOO_MANY_CONNECTIONS.search(without_addresses(answer.text)) is not None
    )
