"""Parses the settings of the SMTP relay, of its OAuth client, and of the IMAP mailbox for bounces."""

import re
import ssl
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from urllib.parse import SplitResult, unquote, urlsplit

from sparekey.core.hosts import as_ip, is_loopback

_HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?", re.ASCII)
_ENCODE_HINT = "Percent-encode any @ : / ? # [ ] % in the user name and password."


class Tls(Enum):
    """How a connection is encrypted: not at all, after STARTTLS, or from the first byte."""

    OFF = "off"
    STARTTLS = "starttls"
    IMPLICIT = "implicit"


DEFAULT_PORTS = {Tls.OFF: 25, Tls.STARTTLS: 587, Tls.IMPLICIT: 465}  # RFC 5321, 6409 and 8314


@dataclass(frozen=True)
class OAuthClient:
    """The OAuth 2 client that fetches access tokens. With no refresh token, it uses client credentials."""

    token_url: str
    client_id: str
    client_secret: str | None = field(default=None, repr=False)
    refresh_token: str | None = field(default=None, repr=False)
    scope: str | None = None

    def __post_init__(self) -> None:
        url = _split(self.token_url, "The token URL is not a valid URL.")
        if not url.hostname or url.username is not None:
            raise ValueError("The token URL needs a host, and takes no user name or password.")
        if url.scheme != "https" and not (url.scheme == "http" and is_loopback(url.hostname)):
            raise ValueError("The token URL must start with https://, except on loopback.")
        if not (self.client_secret or self.refresh_token):
            raise ValueError("OAuth needs a client secret, a refresh token or both.")


@dataclass(frozen=True)
class Relay:
    """The SMTP server that takes our mail, and how to connect and sign in to it."""

    host: str
    port: int
    tls: Tls
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    oauth: OAuthClient | None = None
    ca_file: Path | None = None
    timeout: float = 30
    helo_name: str = "localhost"
    mails_per_connection: int | None = None

    @classmethod
    def from_url(
        cls,
        url: str,
        *,
        ca_file: Path | None = None,
        oauth: OAuthClient | None = None,
        timeout: float = 30,
        helo_name: str = "localhost",
        mails_per_connection: int | None = None,
    ) -> "Relay":
        """Parses an smtp:// or smtps:// URL, or raises ValueError.

        The error quotes no part of the URL, since a mistyped password can land in any of them.
        """
        parts = _split(url.strip(), f"The host or port is not valid. {_ENCODE_HINT}")
        if parts.scheme not in ("smtp", "smtps"):
            raise ValueError("The URL must start with smtp:// or smtps://.")
        if parts.path not in ("", "/") or parts.fragment:
            raise ValueError(f"The URL takes no path or fragment. {_ENCODE_HINT}")
        host = parts.hostname or ""
        if not (as_ip(host) or _HOST_NAME.fullmatch(host)):
            raise ValueError("The URL needs a host name in ASCII, as in smtp://mail.example.com:587.")
        if parts.port == 0:
            raise ValueError("The port must be from 1 to 65535.")
        if not timeout > 0:
            raise ValueError("The timeout must be above zero.")
        tls = _tls(parts, plain_by_default=is_loopback(host) and ca_file is None)
        username, password = _credentials(parts, oauth)
        port = parts.port or DEFAULT_PORTS[tls]
        relay = cls(
            host,
            port,
            tls,
            username,
            password,
            oauth,
            ca_file,
            timeout,
            _helo(helo_name),
            mails_per_connection,
        )
        if ca_file:
            try:
                relay.tls_context()
            except OSError as error:
                raise ValueError(f"The CA file {ca_file} cannot be read as PEM: {error}") from None
        return relay

    def tls_context(self) -> ssl.SSLContext:
        """Returns a TLS context that trusts the CA file and the system's authorities.

        It needs both, since it is also used for the OAuth token endpoint.
        """
        context = ssl.create_default_context()
        if self.ca_file:
            context.load_verify_locations(self.ca_file)
        return context

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Mailbox:
    """The IMAP folder in which bounces arrive, and how to sign in to it."""

    host: str
    port: int
    tls: Tls
    username: str
    password: str | None = field(repr=False)  # With none, the relay's OAuth client signs in.
    folder: str

    @classmethod
    def from_url(cls, url: str, has_oauth: bool) -> "Mailbox":
        parts = _split(url, f"The host or port is not valid. {_ENCODE_HINT}")
        username, password = unquote(parts.username or ""), unquote(parts.password or "") or None
        folder = unquote(parts.path).strip("/") or "INBOX"
        if not (parts.hostname and username and (password or has_oauth)) or parts.fragment:
            raise ValueError(f"Write it like imaps://USER:PASSWORD@HOST/FOLDER. {_ENCODE_HINT}")
        if parts.query not in ("", "tls=off") or not (folder.isascii() and folder.isprintable()):
            raise ValueError("The only option is ?tls=off, and the folder's name must be in ASCII.")
        plain = parts.query or is_loopback(parts.hostname)
        tls = Tls.IMPLICIT if parts.scheme == "imaps" else Tls.OFF if plain else Tls.STARTTLS
        return cls(
            parts.hostname,
            parts.port or (993 if tls is Tls.IMPLICIT else 143),
            tls,
            username,
            password,
            folder,
        )


def _split(url: str, complaint: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        _ = parts.port  # checked only when it is read
    except ValueError:
        raise ValueError(complaint) from None  # urllib's own text quotes the URL
    return parts


def _tls(parts: SplitResult, *, plain_by_default: bool) -> Tls:
    match parts.scheme, parts.query:
        case "smtps", "":
            return Tls.IMPLICIT
        case "smtp", "":
            return Tls.OFF if plain_by_default else Tls.STARTTLS
        case "smtp", "tls=off":
            return Tls.OFF
        case "smtp", "tls=starttls":
            return Tls.STARTTLS
    raise ValueError(f"The only options are ?tls=off and ?tls=starttls, on smtp://. {_ENCODE_HINT}")


def _credentials(parts: SplitResult, oauth: OAuthClient | None) -> tuple[str | None, str | None]:
    try:
        username = unquote(parts.username or "", errors="strict") or None
        password = unquote(parts.password or "", errors="strict") or None
    except UnicodeDecodeError:
        raise ValueError(f"The user name or password is not UTF-8. {_ENCODE_HINT}") from None
    if oauth and (password or not username):
        raise ValueError("With OAuth the URL holds the mailbox and no password: smtp://me%40example.com@host")
    if not oauth and bool(username) != bool(password):
        raise ValueError("The URL needs both a user name and a password, or neither.")
    return username, password


def _helo(name: str) -> str:
    """Checks the name to give in EHLO and returns it, an IP address as an address literal in brackets."""
    if ip := as_ip(name.strip("[]").removeprefix("IPv6:")):
        return f"[{ip}]" if ip.version == 4 else f"[IPv6:{ip}]"
    if not _HOST_NAME.fullmatch(name):
        raise ValueError("The HELO name must be a host name in ASCII or an IP address.")
    return name
