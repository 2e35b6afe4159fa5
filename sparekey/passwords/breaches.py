"""Looks a password up by the Pwned Passwords range API. Only five hex digits of its SHA-1 are sent."""

import hashlib
import re

from sparekey.core import web

TIMEOUT_SECONDS = 3  # Someone is waiting at a form.
WELL_KNOWN = "password"  # Every list of breached passwords has it.

_LINE = re.compile(rb"[0-9A-F]{35}:[0-9]+")


def is_breached(url: str, password: str) -> bool:
    """Returns whether the password is listed as breached, or raises HttpFailure on a doubtful answer."""
    counts, end = _range(url, password)
    if not counts and not _range(url, WELL_KNOWN)[0]:  # A short self-hosted list has empty ranges.
        raise web.HttpFailure("The answer is empty. Check BREACH_CHECK_URL.")
    return int(counts.get(end, 0)) > 0  # Padding has a count of 0.


def _range(url: str, password: str) -> tuple[dict[bytes, bytes], bytes]:
    digest = hashlib.sha1(password.encode(), usedforsecurity=False).hexdigest().upper()
    answer = web.request(
        "GET", f"{url}/{digest[:5]}", headers={"Add-Padding": "true"}, timeout=TIMEOUT_SECONDS
    )
    lines = answer.raise_for_status().body.removeprefix(b"\xef\xbb\xbf").upper().split()
    if not all(map(_LINE.fullmatch, lines)):
        raise web.HttpFailure("The answer is no list of digests, or is cut short. Check BREACH_CHECK_URL.")
    return dict(line.partition(b":")[::2] for line in lines), digest[5:].encode()
