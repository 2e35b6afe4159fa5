"""The uses of the secret key: deriving mailed tokens, and sealing calls and old password hashes."""

import base64
import hashlib
import hmac
import secrets
from collections.abc import Iterator, Sequence

from nacl.exceptions import CryptoError
from nacl.secret import SecretBox

_TOKEN_BYTES = 24  # These make 32 characters, which hold 190 bits as letters and digits.


def random_token() -> str:
    return _spelled(secrets.token_bytes(_TOKEN_BYTES))


def _spelled(data: bytes) -> str:
    """Encodes bytes as a token of letters and digits. Mail clients leave - and _ off the end of a link."""
    return base64.b64encode(data[:_TOKEN_BYTES], altchars=b"xy").decode()


class WrongKey(Exception):
    """The data was sealed with a secret key that this process does not have."""


class Keyring:
    """Derives tokens and encrypts with the first secret key. The others are old ones, which still read."""

    def __init__(self, keys: Sequence[str]) -> None:
        self._keys = [key.encode() for key in keys]
        self._link_keys = [hmac.digest(key, b"links", "sha256") for key in self._keys]
        self._boxes = [SecretBox(hmac.digest(key, b"broker", "sha256")) for key in self._keys]
        # By an id that is stored beside the sealed data, the newest first.
        self.storage_boxes = {
            hmac.digest(key, b"id", "sha256")[:4].hex(): SecretBox(hmac.digest(key, b"storage", "sha256"))
            for key in self._keys
        }

    def token(self, nonce: str) -> str:
        """Returns the token that the present key derives from this nonce."""
        return next(self.tokens(nonce))

    def tokens(self, nonce: str) -> Iterator[str]:
        """Yields the token that each key derives from this nonce, the newest key's first."""
        for key in self._link_keys:
            yield _spelled(hashlib.blake2b(nonce.encode(), key=key).digest())

    def code(self, token: str) -> str:
        """Returns the eight-digit code that stands for a mailed token."""
        return f"{int(self.blind(f'digits {token}'), 16) % 10**8:08}"

    def blind(self, text: str) -> str:
        """Returns a keyed digest of the text, so that typed text can be counted without being stored."""
        return hmac.digest(self._keys[0], b"blind:" + text.encode(), "sha256")[:16].hex()

    def seal(self, data: bytes) -> bytes:
        """Encrypts data that is to cross the broker."""
        return bytes(self._boxes[0].encrypt(data))

    def unseal(self, data: bytes) -> bytes:
        """Decrypts what `seal` made under any of the keys, or raises WrongKey."""
        for box in self._boxes:
            try:
                return box.decrypt(data)
            except CryptoError:
                continue
        raise WrongKey("The shim and the worker have different values of SECRET_KEY.")
