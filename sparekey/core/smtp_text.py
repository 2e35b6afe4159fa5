"""Comparing the replies of a mail server."""

import re


def fingerprint(reply: str) -> str:
    """Returns an SMTP reply's codes and first words, without ids or addresses.

    Two refusals for the same cause have the same fingerprint.
    """
    words = without_addresses(reply).lower().split()
    codes = [word for word in words[:2] if re.fullmatch(r"[\d.]+", word)]
    return " ".join([*codes, *(word for word in words if not re.search(r"\d|/", word))][:8])


def without_addresses(text: str) -> str:
    """Removes mail addresses from an SMTP reply.

    Relays quote the recipient, whose spelling must not be able to pause all mail.
    """
    return re.sub(r"(?<!\S)\S*@\S*", "", text)
