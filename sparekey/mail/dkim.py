"""DKIM signatures (RFC 6376 and 8463)."""

import base64
import hashlib
import re
import time
from collections.abc import Callable

from sparekey.core.errors import Problem

MIN_RSA_BITS = 1024  # RFC 8301: a verifier must not accept less.

# A header that a mail lacks is signed as absent. Those listed twice are oversigned, so that nobody can
# add a second one.
SIGNED_HEADERS = (
    *(b"from", b"to", b"subject", b"reply-to") * 2,
    *(b"date", b"message-id", b"mime-version", b"content-type", b"content-language", b"auto-submitted"),
)

_DNS_NAME = re.compile(r"[\w-]+(?:\.[\w-]+)*", re.ASCII)
_FIELD_END = re.compile(rb"\r\n(?![ \t])")
_SPACES = re.compile(rb"\t[ \t]*| [ \t]+")


class Signer:
    """Signs mail with DKIM for one domain and selector.

    The key is RSA or Ed25519 in PEM, or an Ed25519 seed in base64 as dknewkey writes it.
    """

    def __init__(self, domain: str, selector: str, private_key: bytes) -> None:
        if not (_DNS_NAME.fullmatch(domain) and _DNS_NAME.fullmatch(selector)):
            raise Problem("The DKIM domain and selector must be DNS names in ASCII, such as example.com.")
        self.rsa_bits, self._sign = _read_key(private_key)
        algorithm, names = "rsa" if self.rsa_bits else "ed25519", b":".join(SIGNED_HEADERS).decode()
        folded = names.replace(":date:", ":date:\r\n ")
        self._tags = (
            f"v=1; a={algorithm}-sha256; c=relaxed/relaxed;\r\n d={domain}; s={selector};\r\n "
            f"h={folded};\r\n "
        ).encode()

    def signed(self, content: bytes) -> bytes:
        """Returns the message with a DKIM-Signature header in front."""
        head, _, body = content.partition(b"\r\n\r\n")
        fields = {name.lower(): text for name, _, text in (f.partition(b":") for f in _FIELD_END.split(head))}
        body = _SPACES.sub(b" ", body).replace(b" \r\n", b"\r\n").rstrip(b"\r\n") + b"\r\n"
        tags = b"%bt=%d; bh=%b;\r\n b=" % (
            self._tags,
            time.time(),
            base64.b64encode(hashlib.sha256(body).digest()),
        )
        covered = [_relaxed(name, fields.pop(name)) for name in SIGNED_HEADERS if name in fields]
        signature = self._sign(b"\r\n".join([*covered, _relaxed(b"dkim-signature", tags)]))
        return b"DKIM-Signature: %b%b\r\n%b" % (
            tags,
            b"\r\n ".join(base64.encodebytes(signature).split()),
            content,
        )


def _relaxed(name: bytes, text: bytes) -> bytes:
    """Returns a header in DKIM's relaxed canonical form. `name` must be in lower case."""
    return name + b":" + b" ".join(text.split())


def _read_key(text: bytes) -> tuple[int | None, Callable[[bytes], bytes]]:
    """Parses a private key. Returns its size in bits (None for Ed25519) and a function that signs."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ed25519, padding, rsa

    try:
        if b"-----" in text:
            key = serialization.load_pem_private_key(text, None)
        else:
            key = ed25519.Ed25519PrivateKey.from_private_bytes(base64.b64decode(text))
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if isinstance(key, rsa.RSAPrivateKey):
        return key.key_size, lambda data: key.sign(data, padding.PKCS1v15(), hashes.SHA256())
    if isinstance(key, ed25519.Ed25519PrivateKey):
        return None, lambda data: key.sign(hashlib.sha256(data).digest())
    raise Problem("The DKIM key is unreadable. Give an unencrypted RSA or Ed25519 PEM key.")
