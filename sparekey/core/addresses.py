"""Mail addresses: which are valid, which are the same, and how they go on the wire."""

import email.utils
import re
import secrets
import unicodedata
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from email_validator import ValidatedEmail

MAX_LENGTH = 254  # RFC 5321

# Nearly every address matches this, which is a hundred times cheaper than the full check.
_PLAIN = re.compile(
    r"(?=[^@]{1,64}@)[\w+'-]+(?:\.[\w+'-]+)*@(?:(?=[^.]{1,63}\.)[^\W_]+(?:-[^\W_]+)*\.)+[A-Za-z]{2,63}",
    re.ASCII,
)


class BadAddress(ValueError):
    """The text is not a valid mail address. The message says why."""


def checked(text: str) -> str:
    """Returns the address without outer spaces, or raises BadAddress with the reason."""
    address = text.strip()
    if not _is_plain(address):
        _parse(address)
    return address


def on_the_wire(text: str) -> str:
    """Returns the address for SMTP, with its domain in IDNA 2008.

    If it is still not ASCII, it needs SMTPUTF8.
    """
    address = text.strip()
    if _is_plain(address):
        return address
    return f"{address.rpartition('@')[0]}@{_parse(address).ascii_domain}"


def split_mailbox(text: str) -> tuple[str, str]:
    """Splits `Name <address>` into the name and the address.

    Unlike in a header, the name may hold commas, colons and @ unquoted.
    """
    if named := re.fullmatch(r"(.*)<([^<>]*)>", text.strip(), re.DOTALL):
        name = named[1].strip()
        return (email.utils.unquote(name) if name.startswith('"') else name), named[2].strip()
    return email.utils.parseaddr(text) if "(" in text else ("", text.strip())


def key(text: str) -> str:
    """Returns a normal form by which two spellings of one address compare equal.

    Text that is no address is only trimmed and put in lower case.
    """
    address = text.strip().lower()
    if address.isascii():
        return address
    try:
        return on_the_wire(unicodedata.normalize("NFC", address))
    except BadAddress:
        return address


def of_nobody() -> str:
    """Returns a new address that no mail can reach, for an app that demands a unique one of each account."""
    return f"{secrets.token_hex(8)}@unclaimed.invalid"


def masked(text: str) -> str:
    """Returns enough of an address for its owner to know it, and too little to carry a message."""
    name, _, domain = text.rpartition("@")
    return f"{name[:1]}***@{domain[:1]}***.{domain.rpartition('.')[2][:6]}"


def spellings(text: str) -> set[str]:
    """Returns the forms in which an app may have stored this address, apart from ASCII letter case."""
    address = text.strip()
    if address.isascii() and "xn--" not in address.lower():
        return {address.lower()}
    forms = {address, address.lower(), key(address)}
    try:
        return forms | {_parse(address).normalized.lower()}
    except BadAddress:
        return forms


def _is_plain(address: str) -> bool:
    return len(address) <= MAX_LENGTH and _PLAIN.fullmatch(address) is not None


def _parse(address: str) -> "ValidatedEmail":
    import email_validator

    if len(address) > MAX_LENGTH:
        raise BadAddress(f"An address has at most {MAX_LENGTH} characters.")
    # The library's documented way to allow intranet names such as corp.local.
    email_validator.SPECIAL_USE_DOMAIN_NAMES.clear()
    try:
        return email_validator.validate_email(address, check_deliverability=False, globally_deliverable=False)
    except email_validator.EmailNotValidError as error:
        raise BadAddress(str(error)) from None
