"""The pydantic types and validators of settings. No error repeats the value, which may be a secret."""

import base64
import json
import re
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field

from sparekey.core import addresses
from sparekey.settings import broker


def origin_of(url: str) -> str:
    """Returns the URL's origin as a browser writes it: in lower case, and without a default port."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.lower()}".removesuffix(
        ":443" if parts.scheme == "https" else ":80"
    )


def rate(text: str) -> tuple[int, int]:
    """Parses a rate limit such as 30/minute into its count and its period in seconds."""
    found = re.fullmatch(
        r"([1-9]\d{0,11}) *(?:/|per) *([1-9]\d{0,5})? *(second|minute|hour|day)s?", text.strip()
    )
    if not found:
        raise ValueError("write it like 30/minute or 100/5 minutes")
    return int(found[1]), int(found[2] or 1) * {"second": 1, "minute": 60, "hour": 3600, "day": 86400}[
        found[3]
    ]


def webhook_key(secret: str) -> bytes:
    """Returns the key that signs webhooks.

    A secret in the form of Standard Webhooks, whsec_ and base64, is decoded. Any other text is the key as
    it stands.
    """
    if secret.startswith("whsec_"):
        if not re.fullmatch(r"whsec_[A-Za-z0-9+/]+=*", secret) or len(secret.rstrip("=")[6:]) % 4 == 1:
            raise ValueError("what follows whsec_ must be base64")
        return base64.b64decode(secret.removeprefix("whsec_") + "==")
    return secret.encode()


def _url(*schemes: str, several_hosts: bool = False) -> AfterValidator:
    def check(url: str) -> str:
        if not url.startswith(schemes):
            raise ValueError(f"it must start with {' or '.join(schemes)}")
        try:
            parts = urlsplit(url)
            for host in (
                re.split("[,;]", parts.netloc.rpartition("@")[2]) if several_hosts else [parts.netloc]
            ):
                urlsplit(f"//{host}").port  # noqa: B018 (reading it is what checks it)
        except ValueError:
            raise ValueError("its host or port is malformed; percent-encode the password") from None
        if url.startswith("http") and (not parts.hostname or re.search(r'[^!-~]|["<>\\]', url)):
            raise ValueError("it must name a host, in ASCII and without spaces")
        if url.startswith("http") and "@" in parts.netloc:
            raise ValueError("it must have no credentials")
        return url

    return AfterValidator(check)


def _site(url: str) -> str:
    if "?" in url:
        raise ValueError("it must have no query")
    return url.rstrip("/")


def _address(text: str) -> str:
    if not text.isprintable():
        raise ValueError("it must be one line")
    addresses.checked(addresses.split_mailbox(text)[1])
    return text


def _matching(pattern: str, advice: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(advice)
        return text

    return AfterValidator(check)


def _list(given: Any) -> Any:
    """Parses a list from JSON, or from text with commas or spaces. A list from YAML passes through."""
    if not isinstance(given, str):
        return given
    return json.loads(given) if given.startswith("[") else given.replace(",", " ").split()


def _rates(given: Any) -> Any:
    """Parses a list of rate limits, each of which may hold spaces, as in `100/5 minutes`."""
    if isinstance(given, str) and not given.startswith("["):
        return re.split(r"\s*[,;]\s*|(?<=[a-z])(?<!per)\s+(?=\d)", given.strip())
    return _list(given)


def _pairs(given: Any) -> Any:
    """Parses a mapping from JSON, or from text such as a=b,c=d. A mapping from YAML passes through."""
    if not isinstance(given, str):
        return given
    return (
        json.loads(given)
        if given.startswith("{")
        else dict(pair.partition("=")[::2] for pair in _list(given))
    )


def _file_or_mapping(given: Any) -> Any:
    return json.loads(given) if isinstance(given, str) and given.startswith("{") else given


AnyCase = BeforeValidator(lambda given: given.lower() if isinstance(given, str) else given)
Listed = BeforeValidator(_list)
Pairs = Annotated[dict[str, str], BeforeValidator(_pairs)]
FileOrMapping = Annotated[Path | dict[str, Any], BeforeValidator(_file_or_mapping)]
CookiePrefix = Annotated[str, _matching(r"[A-Za-z0-9_.-]{0,40}", "write it like sparekey_")]
WebUrl = Annotated[str, _url("https://", "http://")]
SiteUrl = Annotated[WebUrl, AfterValidator(_site)]
DatabaseUrl = Annotated[str, _url("sqlite:///", "postgresql://", "postgres://", several_hosts=True)]
BrokerUrl = Annotated[
    str,
    _url("redis://", "rediss://", "sentinel://", several_hosts=True),
    AfterValidator(lambda url: broker.BrokerUrl.parse(url) and url),
]
Mailbox = Annotated[str, AfterValidator(_address)]
Address = Annotated[str, AfterValidator(addresses.checked)]
Rate = Annotated[str, AfterValidator(lambda text: rate(text) and text)]
Rates = Annotated[tuple[Rate, ...], BeforeValidator(_rates)]
ImapUrl = Annotated[str, _url("imaps://", "imap://")]
HostName = Annotated[str, _matching(r"[\w.:\[\]-]{1,253}", "it must be a host name or an IP address")]
WebhookSecret = Annotated[str, AfterValidator(lambda text: webhook_key(text) and text), Field(min_length=16)]
Key = Annotated[str, Field(min_length=16)]
Line = Annotated[str, _matching(r"[^\x00-\x1f\x7f]{1,100}", "it must be one line of at most 100 characters")]
Colour = Annotated[str, _matching(r"#([0-9a-fA-F]{3}){1,2}", "write it like #1f5fd6")]
Hook = Annotated[str, _matching(r"[\w.]+:[\w.]+", "write it like package.module:function")]
