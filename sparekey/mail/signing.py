"""DKIM signatures, by the optional dkimpy."""

import base64
import re

from sparekey.core.errors import Problem

# A header that a mail lacks is signed as absent, and one named twice cannot be given a second value.
SIGNED_HEADERS = (
    *(b"from", b"to", b"subject", b"reply-to") * 2,
    *(b"date", b"message-id", b"mime-version", b"content-type", b"content-language", b"auto-submitted"),
)

_DNS_NAME = re.compile(r"[\w-]+(?:\.[\w-]+)*", re.ASCII)
_PEM_ARMOUR = re.compile(rb"-----[A-Z ]+-----")
_ED25519_SEED_BYTES = 32
_ED25519_PKCS8_PREFIX = bytes.fromhex("302e020100300506032b657004220420")  # RFC 8410


class Signer:
    """The key is RSA or Ed25519 in PEM, or an Ed25519 seed in base64 as dknewkey writes it."""

    def __init__(self, domain: str, selector: str, private_key: bytes) -> None:
        try:
            import dkim
        except ImportError:
            raise Problem("DKIM needs dkimpy. Install Sparekey with its `dkim` extra.") from None
        if not (_DNS_NAME.fullmatch(domain) and _DNS_NAME.fullmatch(selector)):
            raise Problem("The DKIM domain and selector must be DNS names in ASCII, such as example.com.")
        self._sign = dkim.sign
        self._domain, self._selector = domain.encode(), selector.encode()
        try:
            self._algorithm, self._key = _read_key(private_key)
            self.signed(b"From: trial@example.com\r\n\r\n")
        # dkimpy's parser fails on a damaged key with whatever error it runs into.
        except Exception:
            raise Problem("The DKIM key is unreadable. Give an unencrypted RSA or Ed25519 PEM key.") from None

    def signed(self, content: bytes) -> bytes:
        header: bytes = self._sign(
            content,
            self._selector,
            self._domain,
            self._key,
            canonicalize=(b"relaxed", b"relaxed"),
            signature_algorithm=self._algorithm,
            include_headers=SIGNED_HEADERS,
        )
        return header + content


def _read_key(key: bytes) -> tuple[bytes, bytes]:
    """The algorithm, and the key in the one form that dkimpy reads for it."""
    seed = base64.b64decode(_PEM_ARMOUR.sub(b"", key)).removeprefix(_ED25519_PKCS8_PREFIX)
    if len(seed) == _ED25519_SEED_BYTES:
        return b"ed25519-sha256", base64.b64encode(seed)
    return b"rsa-sha256", key.replace(b"\r\n", b"\n")
