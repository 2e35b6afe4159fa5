"""Extracts the account from a line of a leak's combo list, or from recipients pasted from a mail program.

The rest of such a line may be a password.
"""

import re

from sparekey.lists.cells import trimmed
from sparekey.lists.vocabulary import IDENTIFYING, field_of

_IN_A_NAME = r"""[^\s@,;|:<>"()\[\]\\/]"""
ADDRESS = rf"""{_IN_A_NAME}++@[^\s@,;|:<>"'()\[\]\\/]+"""

# A line may be a million characters long, so no pattern here goes over the same text again and again.
_ANY_ADDRESS = re.compile(rf"(?<!{_IN_A_NAME}){ADDRESS}")
_ONLY_ADDRESSES = re.compile(rf"""(?:[\s,;|/&<>"']*+(?:and\s++)?{ADDRESS})++[\s,;|>"']*+""")
_URL = re.compile(
    r"(?:\w+://[^\s:|;,]*+|[\w-]+(?:\.[\w-]+)+(?=/|:\d{2,5}/|[:|\s].+[:|]))"
    r"(?::\d{2,5}(?=[/:|\s]))?(?:/[^\s:|]*)?[:|;,\s]+(?=\S)"
)
_FIELD_END = re.compile(r"[:;|,\t]")
_STARTS_WITH_ADDRESS = re.compile(rf"""["'<]?({ADDRESS})(?![^\s:;|,"'>])""")
_MAILBOX = re.compile(
    rf"""\s*+(?:(?:"[^"]*"|[^<>@:]*+|'?({ADDRESS})'?)\s*+<(?:mailto:)?({ADDRESS})>|({ADDRESS}))\s*(?:[;,]|$)"""
)
_HEADER_OF_A_MAIL = re.compile(r"(?:to|cc|bcc|an|à|para)\s*:\s++(?=.*@)", re.IGNORECASE)


def who(text: str) -> str:
    """Returns the name or the address in `address:password`, `URL:name:password` and the like."""
    text = trimmed(text)
    if not re.search(r"[:;|,\t]|^[^@]*+@.*\s", text):
        return text
    if url := _URL.match(text):
        text = text[url.end() :]
    if address := _STARTS_WITH_ADDRESS.match(text):
        return address[1]
    first, *others = map(trimmed, _FIELD_END.split(text))
    if others and field_of(first) in IDENTIFYING and ": " in text:  # As in "Login: ada".
        return who(others[0])
    # The last field may be a password that looks like an address.
    later = next((each for each in others[:-1] if re.fullmatch(ADDRESS, each)), None)
    return later or (address[0] if (address := _ANY_ADDRESS.search(first)) else first)


def is_combo(text: str) -> bool:
    """Whether the text joins an account to something else, as `address:password` does."""
    return bool(re.search(r"[:|]|^[^@]*+@.*[\s;,]", text)) and who(text) != text


def further_addresses(cells: list[str]) -> list[str]:
    """Returns what looks like an address in these cells, apart from the first and its repeats."""
    if (text := " ".join(cells)).count("@") < 2:
        return []
    return list(dict.fromkeys(found.lstrip("'") for found in _ANY_ADDRESS.findall(text)))[1:]


def is_only_addresses(text: str) -> bool:
    return _ONLY_ADDRESSES.fullmatch(text) is not None


def pasted(line: str) -> list[str] | None:
    """Returns the addresses in a line that holds nothing but recipients, and None for any other line."""
    text, found, at = trimmed(line), [], 0
    if header := _HEADER_OF_A_MAIL.match(text):
        at = header.end()
    while at < len(text) and (mailbox := _MAILBOX.match(text, at, at + 1000)):
        shown, address = mailbox[1], mailbox[2] or mailbox[3]
        if shown and shown.lower() != address.lower():  # It is no display name, and must not vanish.
            return None
        found.append(address)
        at = mailbox.end()
    return found if found and at == len(text) else None
