"""What the text in a file's password field means, in the spellings of Apache, nginx and Dovecot."""

import re

from sparekey.core.hash_shapes import is_hash
from sparekey.passwords.algorithms import to_base64

DES = re.compile(r"[./A-Za-z0-9]{12}[.26AEIMQUYcgkosw]")  # The oldest crypt. Its last letter has 4 bits.
_PLAINTEXT = re.compile(r"(?i:\{(?:PLAIN|CLEAR|CLEARTEXT)\})(.*)", re.DOTALL)
_LABELLED = re.compile(r"\{([\w-]+?)(?:\.(HEX|B64|BASE64))?\}(.*)", re.IGNORECASE)
_DISABLED = re.compile(r"(?:\{[\w.-]+\})?(?:\*LK\*|\*LOCKED\*|[!*]+)(.*)|x")
# Dovecot's other names for the hashes that LDAP has.
_SAME_AS = {"SHA1": "SHA", "LDAP-MD5": "MD5", "PLAIN-MD5": "MD5", "DES-CRYPT": "CRYPT"}


def plaintext(stored: str) -> str | None:
    """Returns the password itself, if the field says that it holds one."""
    return found[1] if (found := _PLAINTEXT.fullmatch(stored)) else None


def may_be_a_password(stored: str) -> bool:
    """Returns whether the text is, or may be, a password itself and no hash."""
    return plaintext(stored) is not None or not (is_hash(stored) or DES.fullmatch(stored))


def is_disabled(stored: str) -> bool:
    """Returns whether an admin has switched the account off, with ! or * before its hash or in its place."""
    found = _DISABLED.fullmatch(stored)
    return found is not None and not (found[1] and may_be_a_password(found[1]))


def usual_spelling(stored: str) -> str:
    """Returns a hash as `passwords.formats` spells its format."""
    if DES.fullmatch(stored):
        return "{CRYPT}" + stored
    if not (found := _LABELLED.fullmatch(stored)):
        return stored
    label, encoding, rest = found[1].upper(), (found[2] or "").upper(), found[3]
    if not encoding and label not in _SAME_AS:
        return stored
    if (encoding == "HEX" or label == "PLAIN-MD5") and re.fullmatch("(?:[0-9a-fA-F]{2})+", rest):
        rest = to_base64(bytes.fromhex(rest))
    return f"{{{_SAME_AS.get(label, label)}}}{rest}"
